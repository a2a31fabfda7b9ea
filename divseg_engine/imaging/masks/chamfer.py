"""Distances in a plane of cells, by straight and slanting steps."""

import numpy as np

from divseg_engine.core.compiled import kernel, read_only, step

_UNIT = 1 << 12
# The lengths of steps that come nearest to true distances (Borgefors 1986).
_STRAIGHT, _DIAGONAL = round(0.955 * _UNIT), round(1.3693 * _UNIT)
_FAR = 2**31 - 1 - _DIAGONAL


def chamfer(cells: np.ndarray) -> np.ndarray:
    """To the nearest true cell: OpenCV's transform with a 3 x 3 mask, in less time."""
    return _chamfer(read_only(cells))


@kernel
def _chamfer(cells: np.ndarray) -> np.ndarray:
    height, width = cells.shape
    steps = np.full((height + 2, width + 2), _FAR, np.int32)
    distance = np.empty((height, width), np.float32)
    for y in range(height):
        row, reached = steps[y + 1], _FAR
        _from_row(row, steps[y])
        for x in range(width):
            row[x + 1] = np.int32(0) if cells[y, x] else row[x + 1]
        # Counted from the row's start, each step is a bare minimum that the next need not wait for.
        for x in range(width):
            reached = min(reached, row[x + 1] - x * _STRAIGHT)
            row[x + 1] = reached + x * _STRAIGHT
    for y in range(height - 1, -1, -1):
        row, reached, out = steps[y + 1], _FAR, distance[y]
        _from_row(row, steps[y + 2])
        for x in range(width):
            reached = min(reached, row[np.uintp(width - x)] - x * _STRAIGHT)
            row[np.uintp(width - x)] = reached + x * _STRAIGHT
        for x in range(width):
            out[x] = np.float32(row[x + 1]) * np.float32(1 / _UNIT)
    return distance


@step
def _from_row(row: np.ndarray, other: np.ndarray) -> None:
    for x in range(len(row) - 2):
        slanting = np.int32(min(other[x], other[x + 2]) + _DIAGONAL)
        row[x + 1] = min(row[x + 1], slanting, np.int32(other[x + 1] + _STRAIGHT))
