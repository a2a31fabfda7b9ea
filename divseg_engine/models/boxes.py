"""From a detector's raw boxes to distinct regions of the photo."""

from collections.abc import Iterator

import numpy as np

from divseg_engine.core.regions import Region, Shape
from divseg_engine.imaging.masks.overlap import iou_from_areas


def corners(boxes: np.ndarray) -> np.ndarray:
    """Return (N, 4) boxes of centre and size as (x0, y0, x1, y1)."""
    centres, sizes = boxes[:, :2], boxes[:, 2:4]
    return np.hstack([centres - sizes / 2, centres + sizes / 2])


def to_pixels(boxes: np.ndarray, shape: Shape) -> np.ndarray:
    """Return corners that are fractions of a photo as whole pixels inside it."""
    return np.round(np.nan_to_num(boxes).clip(0, 1) * np.tile(shape[::-1], 2)).astype(int)


def duplicate_groups(
    boxes: np.ndarray,
    scores: np.ndarray,
    classes: np.ndarray,
    shape: Shape,
    *,
    min_score: float,
    max_iou: float,
) -> Iterator[tuple[Region, np.ndarray]]:
    """Run non-maximum suppression per class, and yield each region that stays with its rows.

    The first of these rows is the region's own, and the others are those that it suppresses.
    `boxes` has corners as fractions of the photo. A box without a pixel in the photo is dropped.
    """
    pixels = to_pixels(boxes, shape)
    areas = (pixels[:, 2:] - pixels[:, :2]).clip(0).prod(1)
    rows = np.flatnonzero((scores >= min_score) & (areas > 0) & np.isfinite(boxes).all(1))
    rows = rows[np.argsort(-scores[rows], kind="stable")]
    while len(rows):
        x0, y0, x1, y1 = pixels[rows[0]].tolist()
        sides = np.minimum(pixels[rows, 2:], (x1, y1)) - np.maximum(pixels[rows, :2], (x0, y0))
        ious = iou_from_areas(sides.clip(0).prod(1), areas[rows], areas[rows[0]])
        is_duplicate = (ious > max_iou) & (classes[rows] == classes[rows[0]])
        is_duplicate[0] = True
        yield (x0, y0, x1, y1), rows[is_duplicate]
        rows = rows[~is_duplicate]
