"""A mask's size and shape, by the definitions of scikit-image's `regionprops`."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.imaging.masks.mask import Mask

_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
# Counts a pixel's horizontal, vertical and diagonal neighbours, as digits of base 3, 3 and 5.
_NEIGHBOURS = np.array([[9, 3, 9], [1, 0, 1], [9, 3, 9]], np.float32)
# By a border pixel's numbers of straight and of diagonal neighbours on the border, how much of a
# straight step and of a diagonal step it adds to the perimeter. The others add nothing.
_STEPS = {
    **{(straight, diagonal): (1.0, 0.0) for straight in (2, 3) for diagonal in (0, 1, 2)},
    **dict.fromkeys([(0, 2), (1, 3)], (0.0, 1.0)),
    **dict.fromkeys([(1, 1), (1, 2)], (0.5, 0.5)),
}


class Measurements(NamedTuple):
    area: float
    perimeter: float
    # The centre of the top left pixel is at 0, 0.
    centroid_x: float
    centroid_y: float
    # The first column and row, and the size of the pixels that the box spans.
    box_x: float
    box_y: float
    box_width: float
    box_height: float
    # The full axes of the ellipse that has the same second moments.
    major_axis: float
    minor_axis: float


def measure(mask: Mask, width: float = 1, height: float = 1) -> Measurements:
    """Measure a mask that is not empty, for pixels of this width and height."""
    (x0, y0, x1, y1), crop = mask.box, mask.crop.view(np.uint8)
    moments = cv2.moments(crop, binaryImage=True)
    spread = np.array([[moments["mu20"], moments["mu11"]], [moments["mu11"], moments["mu02"]]])
    covariance = spread * np.outer((width, height), (width, height)) / mask.area
    minor, major = (4 * np.sqrt(np.linalg.eigvalsh(covariance).clip(0))).tolist()
    return Measurements(
        mask.area * width * height,
        _perimeter(crop, width, height),
        (x0 + moments["m10"] / mask.area) * width,
        (y0 + moments["m01"] / mask.area) * height,
        x0 * width,
        y0 * height,
        (x1 - x0) * width,
        (y1 - y0) * height,
        major,
        minor,
    )


def touches_border(mask: Mask) -> bool:
    x0, y0, x1, y1 = mask.box
    return 0 in (x0, y0) or y1 == mask.shape[0] or x1 == mask.shape[1]


def _perimeter(pixels: np.ndarray, width: float, height: float) -> float:
    """Return the length of the lines through the centres of the border pixels, holes included."""
    border = pixels - cv2.erode(pixels, _CROSS, borderType=cv2.BORDER_CONSTANT, borderValue=(0,))
    codes = cv2.filter2D(border, -1, _NEIGHBOURS, borderType=cv2.BORDER_CONSTANT)[border > 0]
    length = 0.0
    for code, count in enumerate(np.bincount(codes).tolist()):
        across, down, diagonal = code % 3, code // 3 % 3, code // 9
        straight_share, diagonal_share = _STEPS.get((across + down, diagonal), (0, 0))
        straight = (across * width + down * height) / max(1, across + down)
        length += count * (straight_share * straight + diagonal_share * math.hypot(width, height))
    return length
