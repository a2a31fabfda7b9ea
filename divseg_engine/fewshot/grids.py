"""Helpers that choose views around masks, and move between masks, views and feature grids."""

from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import Region, Shape, area, fit_shape, grow, region_shape
from divseg_engine.imaging.views import View
from divseg_engine.models.prompt import Point


@dataclass(frozen=True)
class ObjectViewParameters:
    """The view on which one mask is measured. The values were chosen on the benchmark sets."""

    # The margin around the mask is this many pixels plus this share of its longer side.
    margin_pixels: int = 3
    margin_share: float = 0.2
    # Limits on the number of cells, so that measuring takes about the same time for any mask.
    min_cells: int = 32 * 32
    max_cells: int = 96 * 96


_PARAMS = ObjectViewParameters()
_CENTRE_SHARE = 0.1  # Directions fade within this share of the square root of a mask's area.


def view_around(region: Region, shape: Shape, max_cells: float = _PARAMS.max_cells) -> View:
    """Return a small view of a region and its surroundings, in a photo of this shape."""
    margin = _PARAMS.margin_pixels + _PARAMS.margin_share * max(region_shape(region))
    wider = grow(region, margin, margin, shape)
    cells = np.clip(area(wider), _PARAMS.min_cells, max_cells)
    return View(wider, fit_shape(region_shape(wider), cells))


def average_pool(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Shrink an (H, W) array to the rows and columns of `shape`, as float32."""
    return cv2.resize(values.astype(np.float32), shape[1::-1], interpolation=cv2.INTER_AREA)


def cell_centre(view: View, x: int, y: int) -> Point:
    """Return the photo's pixel at the centre of one of the view's cells."""
    return (
        view.region[0] + int((x + 0.5) * view.cell[0]),
        view.region[1] + int((y + 0.5) * view.cell[1]),
    )


def inner_distance(inside: np.ndarray) -> np.ndarray:
    """Return each true cell's distance to the nearest false cell or to the array's border."""
    return cv2.distanceTransform(np.pad(inside, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]


def centre_directions(inside: np.ndarray) -> np.ndarray:
    """Return (H, W, 2) vectors, x and y, from each cell towards the centroid of a mask.

    Their length is almost 1, and falls to 0 at the centroid, where the direction is unstable.
    """
    ys, xs = np.nonzero(inside)
    rows, columns = np.indices(inside.shape, np.float32)
    across, down = float(xs.mean()) - columns, float(ys.mean()) - rows
    return soft_unit_vectors(np.dstack([across, down]), _CENTRE_SHARE * len(xs) ** 0.5)


def soft_unit_vectors(vectors: np.ndarray, softness: float) -> np.ndarray:
    """Scale (H, W, 2) vectors to a length of almost 1, unless they are short beside `softness`."""
    return vectors / (np.hypot(vectors[..., :1], vectors[..., 1:]) + softness)


def innermost_point(view: View, inside: np.ndarray) -> Point:
    """Return the photo's pixel that lies furthest inside a mask on the view."""
    y, x = np.unravel_index(inner_distance(inside).argmax(), inside.shape)
    return cell_centre(view, int(x), int(y))


def sample_bilinear(grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Interpolate a (rows, columns, C) grid that covers the photo, and return (N, C) values.

    `positions` is (N, 2): y and x, each from 0 to 1.
    """
    last = np.array(grid.shape[:2]) - 1
    exact = np.clip(positions * (last + 1) - 0.5, 0, last)
    low = exact.astype(int)
    (y0, x0), (y1, x1) = low.T, np.minimum(low + 1, last).T
    down, across = (exact - low).T[..., None].astype(np.float32)
    top = grid[y0, x0] * (1 - across) + grid[y0, x1] * across
    bottom = grid[y1, x0] * (1 - across) + grid[y1, x1] * across
    return top + down * (bottom - top)
