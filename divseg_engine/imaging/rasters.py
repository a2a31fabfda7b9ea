"""Reading and writing the raw samples of label images, with no colour management."""

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.image_file import open_image, upright


@dataclass(frozen=True)
class BinarisingParameters:
    """The tuned numbers for telling a blurred binary mask from one with real greys.

    Where no reason is given, the value was set by hand.
    """

    # How far compression may move black or white, as a fraction of the full scale.
    compression_noise: float = 1 / 8
    # An anti-aliased edge has at least this many greys. A trimap has one.
    min_edge_levels: int = 3


_PARAMS = BinarisingParameters()


@dataclass(frozen=True)
class Raster:
    """An image's upright samples, with no colour management."""

    samples: np.ndarray  # (H, W) greys or (H, W, 3) colours; all-grey colours are greys
    alpha: np.ndarray | None = None  # (H, W) uint8; None if all is opaque
    indices: np.ndarray | None = None  # (H, W), for a palette image
    palette: np.ndarray | None = None  # (256, 3)
    lossy: bool = False
    no_data: float | None = None  # a GeoTIFF's value for pixels that have none

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples.shape[0], self.samples.shape[1]

    @property
    def grey(self) -> bool:
        return self.samples.ndim == 2


def read_raster(source: Path | bytes, name: str = "") -> Raster:
    """Read an image's samples as they are stored, turned upright."""
    with open_image(source, name) as file:
        orientation = file.pending_orientation
        indices = palette = None
        if file.depth:
            samples = file.deep_samples()
        elif (image := file.picture()).mode in ("1", "L") and not image.has_transparency_data:
            samples = np.asarray(image.convert("L"))
        else:
            samples = np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
            if image.mode == "P":
                indices = upright(np.asarray(image), orientation)
                palette = np.zeros((256, 3), np.uint8)
                entries = (image.getpalette() or [])[:768]
                palette.flat[: len(entries)] = entries
        samples, alpha = split_alpha(upright(samples, orientation))
        lossy = file.format in ("JPEG", "MPO")
        return Raster(
            samples, alpha, indices, palette, lossy, file.tiff.no_data if file.tiff else None
        )


def require_shape(path: Path, found: tuple[int, ...], shape: tuple[int, ...]) -> None:
    """Refuse a file that does not cover the photo pixel for pixel."""
    if found[:2] != shape[:2]:
        raise InputError(
            f"{path}: its size is {found[1]}x{found[0]}, but the photo's is {shape[1]}x{shape[0]}"
        )


def full_scale(samples: np.ndarray) -> int:
    """Return the value of white in integer samples. 0 and 255 are common in 16-bit files too."""
    return 255 if samples.max() <= 255 else 65535


def to_bytes(samples: np.ndarray) -> np.ndarray:
    """Scale integer samples to uint8."""
    return (samples if full_scale(samples) == 255 else samples // 257).astype(np.uint8, copy=False)


def binarise(raster: Raster) -> np.ndarray | None:
    """Return where a black-and-white image is white, or None if its greys are real values."""
    levels = to_bytes(raster.samples)
    present = np.flatnonzero(np.bincount(levels.ravel()))
    if np.isin(present, (0, 255)).all():
        return levels > 127
    between = (levels > 255 * _PARAMS.compression_noise) & (
        levels < 255 * (1 - _PARAMS.compression_noise)
    )
    blended = np.unique(levels[between]).size >= _PARAMS.min_edge_levels or raster.lossy
    if not blended or present[-1] < 255 * (1 - 2 * _PARAMS.compression_noise):
        return None
    # Blurred edges are gradients. Flat patches of grey were put there on purpose.
    if np.count_nonzero(flat_pixels(levels) & between) > np.count_nonzero(between) / 10:
        return None
    return levels > 127


def flat_pixels(values: np.ndarray) -> np.ndarray:
    """Return where a pixel equals all eight of its neighbours."""
    import cv2

    values = values if values.dtype == np.uint8 else values.astype(np.float32)
    return cv2.morphologyEx(values, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) == 0


def border_pixels(pixels: np.ndarray) -> np.ndarray:
    """Return the outermost pixels, which usually show the background."""
    return np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])


def encode_png(pixels: np.ndarray, palette: np.ndarray | None = None) -> bytes:
    """Encode grey, RGB or RGBA pixels as a PNG. With a (256, 3) palette, they are indices."""
    image = Image.fromarray(pixels)
    if palette is not None:
        image.putpalette(palette.tobytes())
    buffer = BytesIO()
    # Harder compression of a photo takes several times as long, for a tenth of the size.
    image.save(buffer, "PNG", compress_level=6 if pixels.ndim == 2 else 2)
    return buffer.getvalue()


def encode_mask(mask: np.ndarray) -> bytes:
    """Encode a boolean mask as a grey PNG with the values 0 and 255."""
    return encode_png(np.multiply(mask, 255, dtype=np.uint8))


def split_alpha(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the `samples` and the `alpha` of a `Raster`."""
    if samples.ndim == 2:
        return samples, None
    if samples.shape[2] == 2:
        samples = samples[..., [0, 0, 0, 1]]
    alpha = None
    if samples.shape[2] == 4 and samples.dtype.kind == "u":
        alpha = (samples[..., 3] // (np.iinfo(samples.dtype).max // 255)).astype(np.uint8)
        alpha = None if alpha.min() == 255 else alpha
    colours = samples[..., :3]
    if alpha is not None:
        colours = colours * (alpha > 0)[..., None]  # transparent pixels hold arbitrary colours
    red, green, blue = np.moveaxis(colours, 2, 0)
    is_grey = np.array_equal(red, green) and np.array_equal(red, blue)
    return np.ascontiguousarray(red if is_grey else colours), alpha
