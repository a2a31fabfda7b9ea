"""A stretch of a mask's outline, and the pixels that change when it is dragged.

The outline runs along the edges of the pixels. It is followed from the point that was grabbed, so
the work depends on the stretch's length and not on the mask's size.
"""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.strokes import Patch, column_crossings

_Pair = tuple[float, float]

# The stretch takes at most this share of a closed outline to each side, so that the rest stays put.
_MAX_SHARE = 0.3
# The moved stretch is averaged over this many corners, so that the pixels' steps are not enlarged.
_SMOOTHED_CORNERS = 5


@dataclass(frozen=True, eq=False)
class OutlineStretch:
    mask: Mask
    # (n, 2) corners of pixels, with the mask on their right. The middle two were grabbed.
    corners: np.ndarray

    @classmethod
    def near(cls, mask: Mask, point: _Pair, reach: float, length: int) -> "OutlineStretch | None":
        """Return up to `length` pixel edges to each side of the nearest one within reach."""
        if (edge := _nearest_edge(mask, point, reach)) is None:
            return None
        (x, y), (dx, dy) = edge
        ahead = _follow(mask, (x, y), (dx, dy), math.ceil(length / _MAX_SHARE), side=1)
        length = max(min(length, int(_MAX_SHARE * len(ahead))), 1)
        behind = _follow(mask, (x + dx, y + dy), (-dx, -dy), length, side=-1)
        return cls(mask, np.array([*behind[::-1], *ahead[:length]], float))

    def shortened(self, length: int) -> "OutlineStretch":
        middle = len(self.corners) // 2
        return OutlineStretch(self.mask, self.corners[max(middle - length, 0) : middle + length])

    def moved(self, shift: _Pair) -> np.ndarray:
        """Return the corners with the middle moved by `shift`, and the two ends in their places."""
        moved = self.corners + np.hanning(len(self.corners))[:, None] * shift
        if len(moved) > _SMOOTHED_CORNERS:
            windows = np.lib.stride_tricks.sliding_window_view(moved, _SMOOTHED_CORNERS, axis=0)
            moved[_SMOOTHED_CORNERS // 2 : -(_SMOOTHED_CORNERS // 2)] = windows.mean(axis=2)
        return moved

    def patches(self, shift: _Pair) -> tuple[Patch, Patch]:
        """Return the pixels that the mask gains and those that it loses by this move.

        The new stretch and the reversed old one form a loop. Its winding number is positive where
        the outline moved outwards, and negative where it moved inwards.
        """
        starts = np.concatenate([self.moved(shift), self.corners[::-1]])
        ends, shape = np.roll(starts, -1, axis=0), self.mask.shape
        segment, columns, y = column_crossings(starts, ends, shape[1])
        order = np.lexsort((y, columns))
        winding = np.cumsum(np.sign(ends[:, 0] - starts[:, 0])[segment[order]])[:-1]
        columns, rows = columns[order][:-1], np.ceil(y[order] - 0.5)
        outwards, inwards = (
            Mask.from_runs(columns[kept], rows[:-1][kept], rows[1:][kept], shape)
            for kept in (winding > 0, winding < 0)
        )
        return Patch(outwards - self.mask, adds=True), Patch(inwards & self.mask, adds=False)


def _nearest_edge(mask: Mask, point: _Pair, reach: float) -> tuple[_Pair, _Pair] | None:
    """Return the start and the direction of the outline's nearest pixel edge within reach."""
    x0, y0 = (math.floor(place - reach) - 1 for place in point)
    side = math.ceil(2 * reach) + 3
    pixels = mask.pixels((x0, y0, x0 + side, y0 + side)).view(np.int8)
    # An edge points east if the mask is below it, and north if the mask is on its right.
    down, across = np.diff(pixels, axis=0), np.diff(pixels, axis=1)
    edges = [(x + 0.5, y + 1, down[y, x], 0) for y, x in np.argwhere(down)]
    edges += [(x + 1, y + 0.5, 0, -across[y, x]) for y, x in np.argwhere(across)]
    found = [(math.dist((x0 + x, y0 + y), point), x0 + x, y0 + y, *way) for x, y, *way in edges]
    if not found or min(found)[0] > reach:
        return None
    _, x, y, dx, dy = map(float, min(found))
    return (x - dx / 2, y - dy / 2), (dx, dy)


def _follow(mask: Mask, start: _Pair, direction: _Pair, steps: int, side: int) -> list[_Pair]:
    """Return the corners after `start`, with the mask on the right (`side` 1) or the left (-1)."""
    (x, y), (dx, dy), corners = start, direction, []
    for _ in range(steps):
        x, y = x + dx, y + dy
        corners.append((x, y))
        inward_x, inward_y = -dy * side, dx * side
        if mask.contains(x + (dx - inward_x) / 2, y + (dy - inward_y) / 2):
            dx, dy = -inward_x, -inward_y
        elif not mask.contains(x + (dx + inward_x) / 2, y + (dy + inward_y) / 2):
            dx, dy = inward_x, inward_y
        if ((x, y), (dx, dy)) == (start, direction):
            break
    return corners
