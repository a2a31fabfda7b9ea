"""Reading a coarse grid of vectors that is stretched over a photo."""

import cv2
import numpy as np

from divseg_engine.images.views import View
from divseg_engine.regions import Shape


def at_places(grid: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(places, features) float32, interpolated. A place is (y, x), as shares of the photo."""
    last = np.array(grid.shape[:2]) - 1
    exact = np.clip(places * (last + 1) - 0.5, 0, last)
    low = exact.astype(int)
    (y0, x0), (y1, x1) = low.T, np.minimum(low + 1, last).T
    down, across = (exact - low).T[..., None].astype(np.float32)
    top = grid[y0, x0] * (1 - across) + grid[y0, x1] * across
    bottom = grid[y1, x0] * (1 - across) + grid[y1, x1] * across
    return top + down * (bottom - top)


def mean_vector(
    patches: np.ndarray | None, view: View, inside: np.ndarray, shape: Shape
) -> np.ndarray:
    """The unit mean of the patches under a view's true cells. Empty if there are no patches."""
    if patches is None:
        return np.zeros(0, np.float32)
    ys, xs = np.nonzero(inside)
    rows = (view.region[1] + (ys + 0.5) * view.cell[1]) * patches.shape[0] / shape[0]
    columns = (view.region[0] + (xs + 0.5) * view.cell[0]) * patches.shape[1] / shape[1]
    under, counts = np.unique(
        rows.astype(int) * patches.shape[1] + columns.astype(int), return_counts=True
    )
    total = counts.astype(np.float32) @ patches.reshape(-1, patches.shape[2])[under].astype(
        np.float32
    )
    return total / (np.linalg.norm(total) + np.float32(1e-6))


def depth(inside: np.ndarray) -> np.ndarray:
    """Each true cell's distance from the false ones and from the rim."""
    return cv2.distanceTransform(np.pad(inside, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
