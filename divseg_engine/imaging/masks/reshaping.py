"""Growing, shrinking and smoothing a mask. The photo's edge never counts as its outline."""

import math

import numpy as np

from divseg_engine.core.regions import grow, region_shape
from divseg_engine.imaging.masks.mask import Mask

# One step of smoothing averages over this share of the mask's thickness, to each side. The
# thickness is twice the area over the outline's length, so thin masks are smoothed gently.
_SMOOTHING_SHARE = 0.04


def offset(mask: Mask, distance: int) -> Mask:
    """Return the mask dilated by a disc of this radius, or eroded if the distance is negative.

    Erosion stops before it would leave nothing.
    """
    if distance < 0:
        around = Mask.from_box(grow(mask.box, 1, 1, mask.shape), mask.shape) - mask
        deepest = min(-distance, max(region_shape(mask.box)))
        eroded = (mask - offset(around, depth) for depth in range(deepest, 0, -1))
        return next(filter(None, eroded), mask)
    (columns, tops, bottoms), grown = mask.runs, mask
    for across in range(-distance, distance + 1):
        down = math.isqrt(distance**2 - across**2)
        grown |= Mask.from_runs(columns + across, tops - down, bottoms + down, mask.shape)
    return grown


def smoothed(mask: Mask, steps: int = 1) -> Mask:
    """Return the pixels that are mostly surrounded by the mask, under a triangular window."""
    import cv2  # Imported late, so that the window opens without it.

    columns, tops, bottoms = mask.runs
    beside = mask - Mask.from_runs(columns + 1, tops, bottoms, mask.shape)
    thickness = mask.area / max(len(columns) + beside.area, 1)
    radius = steps * max(round(_SMOOTHING_SHARE * thickness), 1)
    region = grow(mask.box, 2 * radius, 2 * radius, mask.shape)
    shares = mask.pixels(region) * np.uint8(255)
    for _ in range(2):
        cv2.blur(shares, (2 * radius + 1,) * 2, shares, borderType=cv2.BORDER_REPLICATE)
    return Mask.from_crop(shares > 127, region[0], region[1], mask.shape)
