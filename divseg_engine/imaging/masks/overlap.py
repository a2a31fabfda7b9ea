"""Comparing masks and boxes: IoU, containment, and the pairs that can overlap at all."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from divseg_engine.core.regions import Region, area, intersection
from divseg_engine.imaging.masks.mask import Mask

# Up to this many pairs of boxes, one array comparison is quicker than splitting the sets.
_DIRECT_PAIRS = 4096
# Stands in for an empty union, so that two empty masks have an IoU of 0.
_TINY_AREA = 1e-9


def intersection_area(first: Mask, second: Mask) -> int:
    return (first & second).area if intersection(first.box, second.box) else 0


def iou(first: Mask, second: Mask) -> float:
    """Return the intersection over the union, or 0 if both masks are empty."""
    shared = intersection_area(first, second)
    return shared / max(first.area + second.area - shared, 1)


def containment(part: Mask, container: Mask) -> float:
    """Return the fraction of `part` that lies inside `container`, or 0 if `part` is empty."""
    return intersection_area(part, container) / max(part.area, 1)


def intersection_over_smaller(first: Mask, second: Mask) -> float:
    """Return the fraction of the smaller mask that lies inside the larger one."""
    return intersection_area(first, second) / max(min(first.area, second.area), 1)


def box_iou(first: Region, second: Region) -> float:
    shared = area(common) if (common := intersection(first, second)) else 0
    return shared / (area(first) + area(second) - shared) if shared else 0.0


def array_iou(first: np.ndarray, second: np.ndarray, *, if_empty: float = 0.0) -> float:
    """Return the IoU of two boolean arrays of one shape, or `if_empty` if both are all false."""
    union = int(np.count_nonzero(first | second))
    return int(np.count_nonzero(first & second)) / union if union else if_empty


def iou_from_areas(shared: Any, first: Any, second: Any) -> np.ndarray:
    """Return IoUs from the areas of the intersections and of the masks, which are broadcast."""
    return shared / np.maximum(first + second - shared, _TINY_AREA)


def meeting_pairs(first: Sequence[Mask], second: Sequence[Mask]) -> list[tuple[int, int]]:
    """Return each (i, j) for which the boxes of `first[i]` and `second[j]` share a pixel, sorted.

    For masks that are spread over a photo, the work grows with their number and with the number of
    pairs found. An empty mask meets nothing.
    """
    return sorted(_pairs(_numbered_boxes(first), _numbered_boxes(second)))


def _numbered_boxes(masks: Sequence[Mask]) -> np.ndarray:
    """Return rows of (x0, y0, x1, y1, index)."""
    rows = [(*mask.box, index) for index, mask in enumerate(masks) if mask]
    return np.array(rows, np.int64).reshape(-1, 5)


def _pairs(first: np.ndarray, second: np.ndarray) -> Iterator[tuple[int, int]]:
    """Halve the larger set until the sets are small. Each half keeps only the boxes near it."""
    if len(first) * len(second) > _DIRECT_PAIRS:
        second = _near(second, first)
        first = _near(first, second) if len(second) else first
    if len(first) * len(second) <= _DIRECT_PAIRS:
        rows, columns = np.nonzero(_meet(first, second))
        yield from zip(first[rows, 4].tolist(), second[columns, 4].tolist(), strict=True)
    elif len(first) >= len(second):
        for half in _halves(first):
            yield from _pairs(half, second)
    else:
        for half in _halves(second):
            yield from _pairs(first, half)


def _meet(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a (len(first), len(second)) array that is true where two boxes share a pixel."""
    a, b = first[:, None], second[None]
    meets = (a[..., :2] < b[..., 2:4]) & (b[..., :2] < a[..., 2:4])
    return meets[..., 0] & meets[..., 1]


def _near(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the boxes that meet the bounding box of all the others."""
    bounds = np.r_[others[:, :2].min(axis=0), others[:, 2:4].max(axis=0)]
    return boxes[_meet(boxes, bounds[None])[:, 0]]


def _halves(boxes: np.ndarray) -> list[np.ndarray]:
    """Split at the median centre, along the axis on which the centres are most spread out."""
    centres = boxes[:, :2] + boxes[:, 2:4]
    order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()])
    return np.array_split(boxes[order], 2)
