"""A model's features in a form that means the same in every photo, so that examples can teach."""

from typing import NamedTuple

import cv2
import numpy as np

_CHANNELS = 64  # that OpenCV resizes at a time


class Descriptors(NamedTuple):
    """Grids of (rows, columns, features), each stretched over the whole photo."""

    # Vectors of unit length that say what kind of thing is there.
    patches: np.ndarray | None = None
    # Finer grids that say where it ends.
    details: tuple[np.ndarray, ...] = ()


def regridded(grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """float32, with `shape`'s rows and columns."""
    parts = (
        np.ascontiguousarray(grid[..., first : first + _CHANNELS], np.float32)
        for first in range(0, grid.shape[2], _CHANNELS)
    )
    return np.dstack([cv2.resize(part, (shape[1], shape[0])) for part in parts])
