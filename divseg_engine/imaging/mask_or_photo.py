"""Telling a mask from a photo by its pixels."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.rasters import flat_pixels, read_raster, to_bytes


@dataclass(frozen=True)
class MaskDetectionParameters:
    """The tuned numbers for telling a mask from a photo.

    Where no reason is given, the value was set by hand.
    """

    # A PNG under this size is a mask. No photo compresses so well without loss.
    max_bytes_per_pixel: float = 0.04
    # The fraction of a lossless mask's pixels that equal all their neighbours.
    min_flat_fraction: float = 0.75
    # In a JPEG mask, the fraction `min_jpeg_fraction` of the pixels is near this many greys.
    jpeg_shades: int = 4
    min_jpeg_fraction: float = 0.9
    # The 8-bit levels by which JPEG's ringing changes a flat region.
    jpeg_ringing: int = 6


_PARAMS = MaskDetectionParameters()


def looks_like_mask(path: Path, *, in_colour: bool) -> bool:
    """Return whether the image consists of flat regions. Only `in_colour` allows RGB images."""
    try:
        with open_image(path) as file:
            mode = file.pillow.mode if file.pillow else ""
            if not in_colour and mode in ("RGB", "RGBA"):
                return False
            bytes_per_pixel = path.stat().st_size / (file.size[0] * file.size[1])
            if file.format == "PNG" and bytes_per_pixel < _PARAMS.max_bytes_per_pixel:
                return True
        raster = read_raster(path)
    except InputError:
        return False  # It is listed as a photo, so that the user sees its error.
    samples = raster.samples if raster.grey else raster.samples.sum(axis=2, dtype=np.float32)
    if not raster.lossy:
        return bool(flat_pixels(samples).mean() > _PARAMS.min_flat_fraction)
    levels = to_bytes(raster.samples)
    if not raster.grey:
        import cv2

        levels = cv2.cvtColor(levels, cv2.COLOR_RGB2GRAY)
    counts = np.bincount(levels.ravel(), minlength=256)
    for _ in range(_PARAMS.jpeg_shades):
        peak = int(counts.argmax())
        counts[max(0, peak - _PARAMS.jpeg_ringing) : peak + _PARAMS.jpeg_ringing + 1] = 0
    return bool(
        counts.sum() < (1 - _PARAMS.min_jpeg_fraction) * levels.size
        and flat_pixels(levels).mean() > 0.5
    )
