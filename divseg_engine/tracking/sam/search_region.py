"""Which part of a frame the encoder sees, and which of its cells are asked about an object.

The encoder gets about half of its usual cells. They go where the objects are, so that a small
object is seen in more detail than the whole frame would give it.
"""

import math
from collections.abc import Sequence

import numpy as np

from divseg_engine.images.views import View
from divseg_engine.models.sam.encoder import GRID
from divseg_engine.regions import Region, Shape, grow, region_shape, union, whole
from divseg_engine.tracking.geometry import Trajectory

_CELLS = 48 * 48
_MOST_CELLS = 56 * 56  # for objects that would otherwise be too coarse
_CELLS_ACROSS = 10  # the smallest object, were it a square, below which it is too coarse
_MAX_ZOOM = 1.5  # over what the whole frame in GRID × GRID cells gives,
_NATIVE_CELL = 12.0  # or more, for as long as a cell still has this many pixels a side
_MARGIN = 0.3  # around an object, as a share of its size
_SHAKE, _UNKNOWN_MOTION = 0.025, 0.1  # and besides, as shares of the frame's diagonal
_LEAST_WINDOW = 18  # cells a side


def reach_of(trajectory: Trajectory, time: int, shape: Shape) -> Region:
    """The pixels in which an object is to be expected."""
    if trajectory.is_lost(time):
        return whole(shape)
    shift, (x0, y0, x1, y1) = trajectory.shift(time), trajectory.mask.box
    size = max(trajectory.size, math.sqrt((x1 - x0) * (y1 - y0)))
    motion = _UNKNOWN_MOTION if trajectory.speed is None else _SHAKE
    # What is hidden of it may come out on any side.
    hidden = trajectory.size * (1 - trajectory.mask.area / trajectory.usual_area)
    margin = _MARGIN * size + motion * math.hypot(*shape) + hidden
    # It may stop, or go on a little faster.
    (left, up), (right, down) = np.minimum(1.3 * shift, 0), np.maximum(1.3 * shift, 0)
    return grow((x0 + left, y0 + up, x1 + right, y1 + down), margin, margin, shape)


def around(box: Region, shape: Shape) -> Region:
    """The pixels to remember with an object that is known to be in the box."""
    margin = _MARGIN * math.sqrt(math.prod(region_shape(box))) + _SHAKE * math.hypot(*shape)
    return grow(box, margin, margin, shape)


def view_of(regions: Sequence[Region], smallest: float, shape: Shape) -> View:
    """A view that holds the regions. `smallest` is the least of the objects' sizes, in pixels.

    Its cells have the frame's proportions, as they do when the frame is stretched to a square.
    """
    needed, sides = union(*regions) or whole(shape), np.array(shape[::-1])
    start, end = np.reshape(needed, (2, 2)) / sides
    share, mean_side = end - start, math.sqrt(sides.prod())
    # A density is the number of cells that the whole frame would have on each side.
    least, most = (math.sqrt(cells / share.prod()) for cells in (_CELLS, _MOST_CELLS))
    density = np.clip(_CELLS_ACROSS * mean_side / smallest, least, most)
    density = min(density, GRID / share.max(), max(_MAX_ZOOM * GRID, mean_side / _NATIVE_CELL))
    counts, longest = share * density, min(GRID, density)
    # Cells that are left over go to the surroundings.
    while counts.prod() < _CELLS - 1 and counts.min() < longest:
        counts[counts.argmin()] = min(counts.min() + 1, longest)
    counts = np.minimum(2 * np.ceil(counts / 2 - 0.01), GRID)
    size = np.clip(np.ceil(counts / density * sides), share * sides, sides).round()
    corner = np.clip(np.floor((start + end) / 2 * sides - size / 2 + 0.01), 0, sides - size)
    x0, y0, x1, y1 = np.concatenate([corner, corner + size]).astype(int).tolist()
    return View((x0, y0, x1, y1), (int(counts[1]), int(counts[0])))


def window_of(view: View, region: Region) -> Region:
    """The view's cells that hold the region, and more if those are few."""
    sides = np.array(view.shape[::-1])
    first, last = (np.reshape(region, (2, 2)) - view.region[:2]) / view.cell
    first, last = np.floor(first).clip(0, sides), np.ceil(last).clip(0, sides)
    size = np.minimum(np.maximum(last - first, _LEAST_WINDOW), sides)
    corner = np.clip((first + last - size) // 2, 0, sides - size)
    x0, y0, x1, y1 = np.concatenate([corner, corner + size]).astype(int).tolist()
    return x0, y0, x1, y1
