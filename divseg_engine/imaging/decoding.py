"""Decoding an open image file to 8-bit sRGB pixels, with the settings of a `Display`."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from PIL import Image

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import revision
from divseg_engine.core.files.planes import plane_path
from divseg_engine.imaging.colour_spaces import ColourSpace, srgb_conversion
from divseg_engine.imaging.display import BandChoice, Display
from divseg_engine.imaging.image_file import ImageFile, open_image
from divseg_engine.imaging.tone_mapping import ToneMapper, ToneStatistics, strips

TRANSPARENCY_GREY = 128  # the grey level that shows through transparency


@dataclass(frozen=True)
class StackContrastParameters:
    """Which planes set a stack's contrast. Reading all would make a long stack slow to open."""

    # This many planes are read, evenly spaced. Most volumes have fewer, and so lose no value.
    planes: int = 201
    # Fewer are read if they would hold more samples than this, which bounds time and memory.
    samples: int = 40_000_000


_PARAMS = StackContrastParameters()


@dataclass(frozen=True)
class DecodedImage:
    """The bands that are shown, at their own depth and in the file's stored orientation."""

    tone_mapper: ToneMapper
    # For each of red, green and blue, whether it is switched off.
    off: tuple[bool, ...] = ()
    # The last three are only for samples of over 8 bits. Others are in sRGB already.
    alpha: np.ndarray | None = None
    premultiplied: bool = False
    space: ColourSpace = None

    def render(self, display: Display, side: int | None = None) -> np.ndarray:
        """Return (H, W, 3) uint8 pixels. With `side`, subsample so that no side is longer."""
        step = math.ceil(max(self.tone_mapper.values.shape[:2]) / side) if side else 1
        levels = self.tone_mapper.to_bytes(display, step)
        if self.alpha is not None or self.space is not None:
            alpha = None if self.alpha is None else self.alpha[::step, ::step]
            return _levels_to_srgb(levels, self.space, alpha, premultiplied=self.premultiplied)
        if levels.shape[2] == 1:
            import cv2

            return cv2.cvtColor(levels, cv2.COLOR_GRAY2RGB)
        return levels * ~np.array(self.off) if any(self.off) else levels


def decode(file: ImageFile, bands: BandChoice = ()) -> DecodedImage:
    """Decode the chosen bands. If the file lacks one of them, decode its default bands.

    All planes of a stack get the same contrast.
    """
    decoded = _decode_bands(file, bands)
    if file.plane is None:
        return decoded
    stack, size = file.plane.stack, decoded.tone_mapper.values.size
    shared = partial(_stack_statistics, stack, revision(stack), file.stack_shape, bands, size)
    return replace(decoded, tone_mapper=replace(decoded.tone_mapper, shared=shared))


@lru_cache(maxsize=16)
def _stack_statistics(
    stack: Path, revision: object, shape: tuple[int, ...], bands: BandChoice, plane_size: int
) -> ToneStatistics:
    total = math.prod(shape)
    count = min(total, _PARAMS.planes, _PARAMS.samples // plane_size | 1)
    indices = np.linspace(0, total - 1, count).round().astype(int) if count > 1 else [total // 2]
    mappers = []
    for path in (plane_path(stack, shape, index) for index in indices):
        with suppress(InputError), open_image(path) as file:  # It is reported when it is opened.
            mappers.append(_decode_bands(file, bands).tone_mapper)
    if not mappers:
        raise InputError(f"{stack}: the stack is damaged or cut off")
    values = np.concatenate([mapper.values for mapper in mappers])
    return replace(mappers[0], values=values, absent=None).statistics


def _decode_bands(file: ImageFile, bands: BandChoice) -> DecodedImage:
    if not bands or bands == file.default_bands or not Display(bands).fits(len(file.band_names)):
        return _decode_default_bands(file)
    used = [band for band in bands if band is not None]
    picked = [next(iter(used), 0) if band is None else band for band in bands]
    off = tuple(band is None for band in bands)
    if file.tiff and file.tiff.has_bands:
        return DecodedImage(_tone_mapper(file, file.tiff.samples(picked), linked=False), off)
    return DecodedImage(
        ToneMapper(_decode_default_bands(file).tone_mapper.values[..., picked], linked=False), off
    )


def shrink(pixels: np.ndarray, side: int) -> np.ndarray:
    """Scale an image down, if its longer side is over `side` pixels."""
    height, width = pixels.shape[:2]
    scale = side / max(height, width)
    if scale >= 1:
        return pixels
    import cv2

    size = max(1, round(width * scale)), max(1, round(height * scale))
    return cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)


def _decode_default_bands(file: ImageFile) -> DecodedImage:
    if (colours := file.rgb_samples()) is not None:
        return DecodedImage(
            ToneMapper(_levels_to_srgb(np.ascontiguousarray(colours), file.colour_space))
        )
    if not file.depth:
        return DecodedImage(ToneMapper(_picture_to_srgb(file.picture(), file.colour_space)))
    samples, alpha = np.atleast_3d(file.deep_samples()), None
    if samples.shape[2] in (2, 4):
        samples, alpha = samples[..., :-1], _opacity(samples[..., -1])
    premultiplied = bool(file.tiff and file.tiff.premultiplied)
    tone_mapper = _tone_mapper(file, samples, linked=True)
    if file.tiff and alpha is not None and alpha.max() < 255:
        alpha = None  # tifffile declares any fourth band as alpha, even near infrared.
    if alpha is not None and not (premultiplied or alpha.all()):
        tone_mapper = replace(tone_mapper, absent=alpha == 0)
    return DecodedImage(tone_mapper, (), alpha, premultiplied, file.colour_space)


def _tone_mapper(file: ImageFile, samples: np.ndarray, *, linked: bool) -> ToneMapper:
    """Wrap the samples, with a TIFF's tags for inverted greys and for missing pixels."""
    if (tiff := file.tiff) is None:
        return ToneMapper(samples, linked)
    if not file.depth:
        return ToneMapper(samples, linked, tiff.inverted)
    # Where a no-data value is declared, the absent pixels already hold it.
    absent = tiff.absent() if tiff.no_data is None else None
    return ToneMapper(samples, linked, tiff.inverted, tiff.no_data, absent)


def _opacity(alpha: np.ndarray) -> np.ndarray:
    """Scale an alpha band of any depth to uint8."""
    # GIS programs write an alpha of 255 beside bands of any depth.
    own = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 1.0
    opaque = 255 if alpha.max() == 255 else own
    result = np.empty(alpha.shape, np.uint8)
    for rows in strips(alpha):
        result[rows] = np.rint(np.nan_to_num(alpha[rows] / opaque).clip(0, 1) * 255)
    return result


def _picture_to_srgb(image: Image.Image, space: ColourSpace) -> np.ndarray:
    """Return (H, W, 3) uint8 pixels in sRGB, with grey behind any transparency."""
    pixels = np.empty((image.height, image.width, 3), np.uint8)
    for rows in strips(pixels):
        strip = image.crop((0, rows.start, image.width, rows.stop))
        pixels[rows] = np.asarray(_to_srgb(strip, space))
    return pixels


def _levels_to_srgb(
    levels: np.ndarray,
    space: ColourSpace,
    alpha: np.ndarray | None = None,
    *,
    premultiplied: bool = False,
) -> np.ndarray:
    """Return sRGB pixels for (H, W, 1 or 3) uint8 levels. Three bands are converted in place."""
    is_grey = levels.shape[2] == 1
    if not is_grey and alpha is None and not srgb_conversion(space, "RGB"):
        return levels
    pixels = np.empty((*levels.shape[:2], 3), np.uint8) if is_grey else levels
    mode = ("L" if is_grey else "RGB") + ("" if alpha is None else "a" if premultiplied else "A")
    for rows in strips(pixels):
        strip = levels[rows] if alpha is None else np.dstack([levels[rows], alpha[rows]])
        image = Image.frombytes(mode, strip.shape[1::-1], np.ascontiguousarray(strip))
        pixels[rows] = np.asarray(_to_srgb(image.convert(mode.upper()), space))
    return pixels


def _to_srgb(image: Image.Image, space: ColourSpace) -> Image.Image:
    alpha = None
    grey = image.mode in ("1", "L", "LA")
    if image.has_transparency_data:
        image = image.convert("RGBA")
        alpha = image.getchannel("A")
        alpha = None if alpha.getextrema() == (255, 255) else alpha
    if image.mode not in ("CMYK", "L" if grey else "RGB"):
        image = image.convert("L" if grey else "RGB")
    convert = srgb_conversion(space, image.mode)
    if convert:
        image = convert(image)
    elif image.mode != "RGB":
        image = image.convert("RGB")
    if alpha is None:
        return image
    return Image.composite(image, Image.new("RGB", image.size, (TRANSPARENCY_GREY,) * 3), alpha)
