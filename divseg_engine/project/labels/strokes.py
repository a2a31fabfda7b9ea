"""What a person draws, and the pixels that it covers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import groupby

import numpy as np

from divseg_engine.core.regions import Shape
from divseg_engine.imaging.masks.mask import Mask, count_up

# Coordinates are kept to a hundredth of a pixel, so that a saved stroke equals the drawn one.
_DECIMALS = 2
# In pixels: the radius of a line one pixel wide.
THINNEST = 0.5


class Kind(StrEnum):
    """Object and background strokes guide the proposals. The rest change only their own pixels."""

    OBJECT = "object"
    BACKGROUND = "background"
    BRUSH = "brush"
    ERASER = "eraser"
    POLYGON = "polygon"
    POLYGON_ERASER = "polygon-eraser"


@dataclass(frozen=True)
class Stroke:
    """One gesture. Points are (x, y) in photo pixels, with a pixel's centre at +0.5."""

    kind: Kind
    points: tuple[tuple[float, float], ...]
    radius: float = THINNEST
    _masks: dict[Shape, Mask] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        exact = np.array(self.points, float).reshape(-1, 2)
        # Rounding must not carry a point into the next pixel.
        points = np.minimum(exact, np.floor(exact) + 1 - 10**-_DECIMALS).round(_DECIMALS).tolist()
        object.__setattr__(self, "kind", Kind(self.kind))
        object.__setattr__(self, "points", tuple(map(tuple, points)))
        object.__setattr__(self, "radius", max(THINNEST, round(float(self.radius), _DECIMALS)))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Without what is cached, to which another thread may be adding.
        return type(self), (self.kind, self.points, self.radius)

    @property
    def adds(self) -> bool:
        return self.kind in (Kind.OBJECT, Kind.BRUSH, Kind.POLYGON)

    @property
    def guides(self) -> bool:
        return self.kind in (Kind.OBJECT, Kind.BACKGROUND)

    @cached_property
    def centre_line(self) -> "Stroke":
        return Stroke(self.kind, self.points)

    def covers(self, shape: Shape) -> Mask:
        """The pixels whose centres lie under the stroke. A dab always has at least one."""
        if shape not in self._masks:
            points = np.array(self.points, float).reshape(-1, 2)
            closed = self.kind in (Kind.POLYGON, Kind.POLYGON_ERASER)
            mask = _fill(points, shape) if closed else _sweep(points, self.radius, shape)
            self._masks[shape] = mask
        return self._masks[shape]


@dataclass(frozen=True)
class Patch:
    """Pixels added or removed outright: a taken piece, filled holes, removed specks."""

    mask: Mask
    adds: bool

    @property
    def guides(self) -> bool:
        return False

    def covers(self, shape: Shape) -> Mask:
        return self.mask


Mark = Stroke | Patch


def covered_by(marks: Iterable[Mark], shape: Shape) -> Mask:
    return Mask.union((mark.covers(shape) for mark in marks), shape)


def apply_marks(mask: Mask, marks: Iterable[Mark]) -> Mask:
    """The mask with each mark obeyed. Where two disagree, the later one holds."""
    for adds, alike in groupby(marks, lambda mark: mark.adds):
        covered = covered_by(alike, mask.shape)
        mask = mask | covered if adds else mask - covered
    return mask


def _columns_between(
    left: np.ndarray, right: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each span, the photo's columns whose centres it holds, as (span, column)."""
    first, after = (np.clip(np.ceil(x - 0.5), 0, width).astype(np.int64) for x in (left, right))
    return count_up(first, after - first)


def _crossings(
    starts: np.ndarray, ends: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where line segments cross the centres of columns, as (segment, column, y)."""
    left, right = np.minimum(starts[:, 0], ends[:, 0]), np.maximum(starts[:, 0], ends[:, 0])
    segment, columns = _columns_between(left, right, width)
    (x0, y0), (x1, y1) = starts[segment].T, ends[segment].T
    return segment, columns, y0 + (columns + 0.5 - x0) * (y1 - y0) / (x1 - x0)


def _between_crossings(
    groups: np.ndarray, columns: np.ndarray, y: np.ndarray, shape: Shape
) -> Mask:
    """Fill closed outlines by the even-odd rule. `groups` says which outline a crossing is on."""
    order = np.lexsort((y, groups * shape[1] + columns))
    rows = np.ceil(y[order] - 0.5)
    return Mask.from_runs(columns[order][::2], rows[::2], rows[1::2], shape)


def _fill(corners: np.ndarray, shape: Shape) -> Mask:
    _, columns, y = _crossings(corners, np.roll(corners, -1, axis=0), shape[1])
    return _between_crossings(np.zeros_like(columns), columns, y, shape)


def _sweep(points: np.ndarray, radius: float, shape: Shape) -> Mask:
    x, y = np.floor(points).T
    touched = Mask.from_runs(x, y, y + 1, shape)
    return Mask.union((touched, _discs(points, radius, shape), _bars(points, radius, shape)), shape)


def _discs(centres: np.ndarray, radius: float, shape: Shape) -> Mask:
    disc, columns = _columns_between(centres[:, 0] - radius, centres[:, 0] + radius, shape[1])
    x, y = centres[disc].T
    reach = np.sqrt(np.maximum(radius**2 - (columns + 0.5 - x) ** 2, 0))
    return Mask.from_runs(columns, np.floor(y - reach + 0.5), np.ceil(y + reach - 0.5), shape)


def _bars(points: np.ndarray, radius: float, shape: Shape) -> Mask:
    """The rectangles that join each point's disc to the next."""
    steps = np.diff(points, axis=0)
    moved = steps.any(axis=1)
    starts, ends, steps = points[:-1][moved], points[1:][moved], steps[moved]
    aside = steps[:, ::-1] * (radius, -radius) / np.hypot(*steps.T)[:, None]
    corners = np.stack([starts + aside, ends + aside, ends - aside, starts - aside], axis=1)
    following = np.roll(corners, -1, axis=1)
    side, columns, y = _crossings(corners.reshape(-1, 2), following.reshape(-1, 2), shape[1])
    return _between_crossings(side // 4, columns, y, shape)
