"""The chamfer distance transform with a 3 x 3 mask."""

import numpy as np

from divseg_engine.core.compiled import kernel, read_only, step

_UNIT = 1 << 12  # one pixel, in fixed point
# These fixed-point step lengths best approximate Euclidean distance (Borgefors 1986).
_STRAIGHT, _DIAGONAL = round(0.955 * _UNIT), round(1.3693 * _UNIT)
_FAR = 2**31 - 1 - _DIAGONAL


def chamfer(cells: np.ndarray) -> np.ndarray:
    """Return each pixel's approximate distance to the nearest true pixel of an (H, W) mask.

    This is the method of `cv2.distanceTransform` with `DIST_L2` and a 3 x 3 mask, but faster.
    """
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
        # Relative to the row's start, this pass is a running minimum, which is fast.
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
    """Lower a row's distances by the straight and diagonal steps from a neighbouring row."""
    for x in range(len(row) - 2):
        diagonal = np.int32(min(other[x], other[x + 2]) + _DIAGONAL)
        row[x + 1] = min(row[x + 1], diagonal, np.int32(other[x + 1] + _STRAIGHT))
