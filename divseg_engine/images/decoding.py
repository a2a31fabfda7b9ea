"""From an open image file to 8-bit sRGB pixels."""

from functools import lru_cache
from io import BytesIO

import cv2
import numpy as np
from PIL import Image, ImageCms

from divseg_engine.images.image_file import ImageFile

NEUTRAL_GROUND = 128  # the grey level that shows through transparency
_STRIP_PIXELS = 1 << 21  # converted at a time, so that a huge photo needs no huge temporaries
_SENSOR_PEAK = 1 << 14  # raw data of 10 to 14 bits stays below this in a 16-bit file


def shrink(pixels: np.ndarray, side: int) -> np.ndarray:
    """Scale an image down, if its longer side is over `side` pixels."""
    height, width = pixels.shape[:2]
    scale = side / max(height, width)
    if scale >= 1:
        return pixels
    size = max(1, round(width * scale)), max(1, round(height * scale))
    return cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)


def changes_colours(image: Image.Image) -> bool:
    """Whether a reader that ignores the image's ICC profile would see other colours."""
    profile = image.info.get("icc_profile")
    return isinstance(profile, bytes) and _srgb_transform(profile, image.mode) is not None


def decode(file: ImageFile) -> np.ndarray:
    """sRGB pixels in the file's stored orientation."""
    profile = file.pillow.info.get("icc_profile") if file.pillow else None
    if file.pillow is None or file.deep:
        image = Image.fromarray(_stretch(file.deep_samples()))
    else:
        image = file.pillow
        image.load()
    pixels = np.empty((image.height, image.width, 3), np.uint8)
    rows = max(1, _STRIP_PIXELS // image.width)
    for top in range(0, image.height, rows):
        strip = image.crop((0, top, image.width, min(top + rows, image.height)))
        pixels[top : top + rows] = np.asarray(_to_srgb(strip, profile))
    return pixels


def _to_srgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    alpha = None
    grey = image.mode in ("1", "L", "LA")
    if image.has_transparency_data:
        image = image.convert("RGBA")
        alpha = image.getchannel("A")
        alpha = None if alpha.getextrema() == (255, 255) else alpha
    if image.mode != "CMYK":
        image = image.convert("L" if grey else "RGB")
    transform = _srgb_transform(profile, image.mode) if isinstance(profile, bytes) else None
    image = transform.apply(image) if transform else image.convert("RGB")
    if alpha is None:
        return image
    return Image.composite(image, Image.new("RGB", image.size, (NEUTRAL_GROUND,) * 3), alpha)


@lru_cache(maxsize=8)
def _srgb_transform(profile: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    """None if the profile changes nothing, or is unusable, in which case viewers ignore it."""
    try:
        transform = ImageCms.buildTransform(
            BytesIO(profile), ImageCms.createProfile("sRGB"), mode, "RGB"
        )
    except ImageCms.PyCMSError:
        return None
    colours = np.mgrid[0:256:51, 0:256:51, 0:256:51].reshape(3, 1, -1).T.astype(np.uint8)
    probe = Image.fromarray(colours).convert(mode)
    change = np.asarray(transform.apply(probe), int) - np.asarray(probe.convert("RGB"))
    return transform if np.abs(change).max() > 1 else None


def _stretch(samples: np.ndarray) -> np.ndarray:
    """Map deep samples to 8 bits. Colour channels share one range, so hues stay."""
    samples = np.atleast_3d(samples)
    low, high = _shown_range(samples[..., :3])
    opaque = np.iinfo(samples.dtype).max if samples.dtype.kind in "iu" else 1.0
    result: np.ndarray = np.empty(samples.shape, np.uint8)
    rows = max(1, _STRIP_PIXELS // samples.shape[1])
    for top in range(0, len(samples), rows):
        with np.errstate(over="ignore", invalid="ignore"):
            strip = samples[top : top + rows].astype(np.float64)
            strip[..., :3] = (strip[..., :3] - low) / (high - low)
        strip[..., 3:] /= opaque
        result[top : top + rows] = np.rint(np.nan_to_num(strip).clip(0, 1) * 255)
    return result[..., 0] if result.shape[-1] == 1 else result


def _shown_range(samples: np.ndarray) -> tuple[float, float]:
    """The values that become black and white."""
    if samples.dtype.kind == "f":
        valid = samples[np.isfinite(samples)]
    else:
        # A few saturated pixels must not turn the rest of 12-bit data black.
        full = np.iinfo(samples.dtype).max
        valid = samples[samples != full]
        if valid.size == 0:
            return 0, full
        if valid.max() >= _SENSOR_PEAK or valid.min() == valid.max():
            valid = samples
    low, high = (float(valid.min()), float(valid.max())) if valid.size else (0.0, 1.0)
    if low == high:
        margin = max(1.0, abs(low))
        return low - margin, high + margin
    return low, high
