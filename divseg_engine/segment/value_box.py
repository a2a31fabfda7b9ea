"""Quick passes over planes of the photo's size."""

import numpy as np

from divseg_engine.compiled import kernel, read_only
from divseg_engine.regions import Region


def box_of(plane: np.ndarray, least: int, most: int) -> Region | None:
    """The region of the pixels of a plane of bytes whose values lie in this range."""
    box = _box(read_only(plane.view(np.uint8)), int(least), int(most))
    return box if box[2] else None


@kernel
def _box(plane: np.ndarray, least: int, most: int) -> Region:
    height, width = plane.shape
    columns, low, span = np.zeros(width, np.uint8), np.uint8(least), np.uint8(most - least)
    top, bottom = height, 0
    for y in range(height):
        row, found = plane[y], np.uint8(0)
        for x in range(width):
            inside = np.uint8(np.uint8(row[x] - low) <= span)
            columns[x] |= inside
            found = np.uint8(found | inside)
        if found:
            top, bottom = min(top, y), y + 1
    left, right = width, 0
    for x in range(width):
        if columns[x]:
            left, right = min(left, x), x + 1
    return left, top, right, bottom
