"""Chooses the part of a frame that SAM encodes, and the window in which each object is sought.

The encoder gets about half of its usual cells. They are spent around the objects, so a small object
is seen in more detail than on the whole frame.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.core.regions import Region, Shape, grow, region_shape, union, whole
from divseg_engine.imaging.views import View
from divseg_engine.models.sam.encoder import GRID
from divseg_engine.tracking.trajectory import Trajectory


@dataclass(frozen=True)
class SearchRegionParameters:
    """The tuned numbers for the encoder's view and the search windows.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # The encoder's usual number of cells, which is about half of SAM's own, to save time.
    cells: int = 48 * 48
    # The number of cells for objects that would otherwise be too coarse.
    max_cells: int = 56 * 56
    # An object is too coarse if a square of its area has fewer cells per side.
    min_cells_across: int = 10
    # The largest zoom, relative to the whole frame in GRID × GRID cells.
    max_zoom: float = 1.5
    # More zoom is allowed while a cell has this many pixels per side.
    min_cell_pixels: float = 12.0
    # The margin around an object, as a share of its size.
    margin: float = 0.3
    # A further margin, as a share of the frame's diagonal.
    motion_margin: float = 0.025
    # The same while the object's velocity is unknown.
    unknown_motion_margin: float = 0.1
    # The shortest side of a search window, in cells.
    min_window: int = 18


_PARAMS = SearchRegionParameters()


def search_region_of(trajectory: Trajectory, time: int, shape: Shape) -> Region:
    """Return the region of the frame in which the object is expected."""
    if trajectory.is_lost(time):
        return whole(shape)
    shift, (x0, y0, x1, y1) = trajectory.shift(time), trajectory.mask.box
    size = max(trajectory.size, math.sqrt((x1 - x0) * (y1 - y0)))
    motion = _PARAMS.unknown_motion_margin if trajectory.velocity is None else _PARAMS.motion_margin
    # The occluded part may appear on any side.
    hidden = trajectory.size * (1 - trajectory.mask.area / trajectory.usual_area)
    margin = _PARAMS.margin * size + motion * math.hypot(*shape) + hidden
    # It may stop, or go on a little faster.
    (left, up), (right, down) = np.minimum(1.3 * shift, 0), np.maximum(1.3 * shift, 0)
    return grow((x0 + left, y0 + up, x1 + right, y1 + down), margin, margin, shape)


def memory_region_of(box: Region, shape: Shape) -> Region:
    """Return the region to store in memory for an object that is known to be in the box."""
    size = math.sqrt(math.prod(region_shape(box)))
    margin = _PARAMS.margin * size + _PARAMS.motion_margin * math.hypot(*shape)
    return grow(box, margin, margin, shape)


def view_of(regions: Sequence[Region], smallest: float, shape: Shape) -> View:
    """Return the encoder's view, which holds the regions.

    `smallest` is the size of the smallest object, in pixels. The cells have the frame's aspect
    ratio, as they do when SAM stretches the frame to a square.
    """
    needed, sides = union(*regions) or whole(shape), np.array(shape[::-1])
    start, end = np.reshape(needed, (2, 2)) / sides
    share, mean_side = end - start, math.sqrt(sides.prod())
    # A density is the number of cells that the whole frame would have on each side.
    min_density, max_density = (
        math.sqrt(cells / share.prod()) for cells in (_PARAMS.cells, _PARAMS.max_cells)
    )
    density = np.clip(_PARAMS.min_cells_across * mean_side / smallest, min_density, max_density)
    density = min(
        density,
        GRID / share.max(),
        max(_PARAMS.max_zoom * GRID, mean_side / _PARAMS.min_cell_pixels),
    )
    counts, longest = share * density, min(GRID, density)
    # Cells that are left over go to the surroundings.
    while counts.prod() < _PARAMS.cells - 1 and counts.min() < longest:
        counts[counts.argmin()] = min(counts.min() + 1, longest)
    counts = np.minimum(2 * np.ceil(counts / 2 - 0.01), GRID)
    size = np.clip(np.ceil(counts / density * sides), share * sides, sides).round()
    corner = np.clip(np.floor((start + end) / 2 * sides - size / 2 + 0.01), 0, sides - size)
    x0, y0, x1, y1 = np.concatenate([corner, corner + size]).astype(int).tolist()
    return View((x0, y0, x1, y1), (int(counts[1]), int(counts[0])))


def window_of(view: View, region: Region) -> Region:
    """Return the view's cells that hold the region, widened to the smallest window."""
    sides = np.array(view.shape[::-1])
    first, last = (np.reshape(region, (2, 2)) - view.region[:2]) / view.cell
    first, last = np.floor(first).clip(0, sides), np.ceil(last).clip(0, sides)
    size = np.minimum(np.maximum(last - first, _PARAMS.min_window), sides)
    corner = np.clip((first + last - size) // 2, 0, sides - size)
    x0, y0, x1, y1 = np.concatenate([corner, corner + size]).astype(int).tolist()
    return x0, y0, x1, y1
