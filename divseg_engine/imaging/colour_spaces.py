"""Converting to sRGB from an ICC profile, or from the code points of ITU-T H.273."""

from collections.abc import Callable
from functools import lru_cache, partial
from io import BytesIO

import numpy as np
from PIL import Image

# An ICC profile, or the numbers of (primaries, transfer curve) that nclx and cICP hold.
ColourSpace = bytes | tuple[int, int] | None
Conversion = Callable[[Image.Image], Image.Image]

_D65, _C = (0.3127, 0.3290), (0.310, 0.316)
_P3 = (0.680, 0.320), (0.265, 0.690), (0.150, 0.060)
_SMPTE_C = (0.630, 0.340), (0.310, 0.595), (0.155, 0.070), _D65
# The x and y of red, green, blue and white.
_PRIMARIES = {
    1: ((0.640, 0.330), (0.300, 0.600), (0.150, 0.060), _D65),
    4: ((0.670, 0.330), (0.210, 0.710), (0.140, 0.080), _C),
    5: ((0.640, 0.330), (0.290, 0.600), (0.150, 0.060), _D65),
    6: _SMPTE_C,
    7: _SMPTE_C,
    8: ((0.681, 0.319), (0.243, 0.692), (0.145, 0.049), _C),
    9: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046), _D65),
    11: (*_P3, (0.314, 0.351)),
    12: (*_P3, _D65),
    22: ((0.630, 0.340), (0.295, 0.605), (0.155, 0.077), _D65),
}
_SRGB_PRIMARIES = 1
_GAMMAS = {4: 2.2, 5: 2.8, 8: 1.0}
_PQ, _HLG = 16, 18
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_PAPER_WHITE = 203  # cd/m², by ITU-R BT.2408
_HLG_PEAK, _HLG_GAMMA = 1000, 1.2  # of the reference display of ITU-R BT.2100, in cd/m²
_LUMINANCE = np.array([[0.2126, 0.7152, 0.0722]])  # of linear sRGB
_KNEE = 0.7  # the fraction of paper white above which HDR highlights are compressed
_LINEAR_STEPS = 65535


@lru_cache(maxsize=8)
def srgb_conversion(space: ColourSpace, mode: str) -> Conversion | None:
    """Return a function that converts Pillow images of this mode to sRGB.

    Return None if that would change no colour by more than one level, or if the profile is
    unusable, in which case viewers ignore it too.
    """
    if space is None:
        return None
    convert = _from_profile(space, mode) if isinstance(space, bytes) else _from_codes(*space)
    if convert is None:
        return None
    colours = np.mgrid[0:256:51, 0:256:51, 0:256:51].reshape(3, 1, -1).T.astype(np.uint8)
    probe = Image.fromarray(colours).convert(mode)
    change = np.asarray(convert(probe), int) - np.asarray(probe.convert("RGB"))
    return convert if np.abs(change).max() > 1 else None


def _from_profile(profile: bytes, mode: str) -> Conversion | None:
    from PIL import ImageCms

    try:
        srgb = ImageCms.createProfile("sRGB")
        return ImageCms.buildTransform(BytesIO(profile), srgb, mode, "RGB").apply
    except ImageCms.PyCMSError:
        return None


def _from_codes(primaries: int, transfer: int) -> Conversion:
    known = primaries if primaries in _PRIMARIES else _SRGB_PRIMARIES
    matrix = np.linalg.solve(_rgb_to_lms(_SRGB_PRIMARIES), _rgb_to_lms(known))
    light = _linearise(np.linspace(0, 1, 256), transfer).astype(np.float32)
    linear = np.linspace(0, 1, _LINEAR_STEPS + 1)
    curve = np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    encoded = np.rint(curve * 255).astype(np.uint8)
    return partial(_convert, light, matrix, encoded, transfer)


def _convert(
    light: np.ndarray, matrix: np.ndarray, encoded: np.ndarray, transfer: int, image: Image.Image
) -> Image.Image:
    """Linearise an image, change its primaries, tone-map any HDR, and apply sRGB's curve."""
    import cv2

    linear = cv2.transform(cv2.LUT(np.asarray(image.convert("RGB")), light), matrix)
    if transfer == _HLG:
        # Its gamma acts on the luminance. On each channel, it would oversaturate colours.
        luminance = cv2.transform(linear, _LUMINANCE).clip(0)
        linear *= (_HLG_PEAK / _PAPER_WHITE * luminance ** (_HLG_GAMMA - 1))[..., None]
    if transfer in (_PQ, _HLG):
        over = np.maximum(linear - _KNEE, 0)
        linear += over / (1 + over / (1 - _KNEE)) - over
    return Image.fromarray(encoded[(linear.clip(0, 1) * _LINEAR_STEPS + 0.5).astype(np.uint16)])


def _rgb_to_lms(primaries: int) -> np.ndarray:
    """Return the matrix from linear RGB to Bradford's cone responses, with white at 1."""
    xyz = np.array([(x / y, 1, (1 - x - y) / y) for x, y in _PRIMARIES[primaries]]).T
    colours, white = xyz[:, :3], xyz[:, 3]
    return _BRADFORD @ (colours * np.linalg.solve(colours, white)) / (_BRADFORD @ white)[:, None]


def _linearise(signal: np.ndarray, transfer: int) -> np.ndarray:
    """Return linear light, with paper white at 1. For HLG it is scene light, with a peak of 1."""
    if transfer in _GAMMAS:
        return signal ** _GAMMAS[transfer]
    if transfer == _PQ:
        root = signal ** (32 / 2523)
        share = np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)
        return 10_000 * share ** (8192 / 1305) / _PAPER_WHITE
    if transfer == _HLG:
        upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        return np.where(signal <= 0.5, signal**2 / 3, upper)
    # The curves of video differ little from sRGB's, and browsers show them with it.
    return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)
