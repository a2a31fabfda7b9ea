"""Telling a mask from a photo by what it shows."""

from pathlib import Path

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.rasters import flat_pixels, read_raster, to_bytes

_PACKED_BYTES = 0.04  # a pixel, in a PNG. No photo is packed this tightly without loss.
_FLAT_SHARE = 0.75  # of a mask's pixels equal their neighbours,
_FEW_SHADES, _FEW_SHADES_SHARE = 4, 0.9  # or, after JPEG, are near one of a few shades
_RINGING = 6  # levels by which JPEG roughens a flat region


def looks_like_mask(path: Path, *, in_colour: bool) -> bool:
    """Whether the image is flat regions. Unless `in_colour`, it must be of one channel too."""
    try:
        with open_image(path) as file:
            mode = file.pillow.mode if file.pillow else ""
            if not in_colour and mode in ("RGB", "RGBA"):
                return False
            packing = path.stat().st_size / (file.size[0] * file.size[1])
            if file.format == "PNG" and packing < _PACKED_BYTES:
                return True
        raster = read_raster(path)
    except InputError:
        return False  # listed, so that its fault is shown
    samples = raster.samples if raster.grey else raster.samples.sum(axis=2, dtype=np.float32)
    if not raster.lossy:
        return bool(flat_pixels(samples).mean() > _FLAT_SHARE)
    levels = to_bytes(raster.samples)
    if not raster.grey:
        import cv2

        levels = cv2.cvtColor(levels, cv2.COLOR_RGB2GRAY)
    counts = np.bincount(levels.ravel(), minlength=256)
    for _ in range(_FEW_SHADES):
        peak = int(counts.argmax())
        counts[max(0, peak - _RINGING) : peak + _RINGING + 1] = 0
    return bool(
        counts.sum() < (1 - _FEW_SHADES_SHARE) * levels.size and flat_pixels(levels).mean() > 0.5
    )
