"""The user's strokes as geometry, and their rasterisation to run-length masks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import groupby

import numpy as np

from divseg_engine.core.regions import Shape
from divseg_engine.imaging.masks.mask import Mask, expand_ranges

# Coordinates are kept to a hundredth of a pixel, so that a saved stroke equals the drawn one.
_DECIMALS = 2
# The least radius, in pixels. It gives a line that is one pixel wide.
THINNEST = 0.5


class StrokeKind(StrEnum):
    """Object and background strokes are prompts for the model. The others only set pixels."""

    OBJECT = "object"
    BACKGROUND = "background"
    BRUSH = "brush"
    ERASER = "eraser"
    POLYGON = "polygon"
    POLYGON_ERASER = "polygon-eraser"


@dataclass(frozen=True)
class Stroke:
    """A polyline with a radius, or a polygon.

    Points are (x, y) in photo pixels, with a pixel's centre at +0.5.
    """

    kind: StrokeKind
    points: tuple[tuple[float, float], ...]
    radius: float = THINNEST
    _masks: dict[Shape, Mask] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        exact = np.array(self.points, float).reshape(-1, 2)
        # Rounding must not carry a point into the next pixel.
        points = np.minimum(exact, np.floor(exact) + 1 - 10**-_DECIMALS).round(_DECIMALS).tolist()
        object.__setattr__(self, "kind", StrokeKind(self.kind))
        object.__setattr__(self, "points", tuple(map(tuple, points)))
        object.__setattr__(self, "radius", max(THINNEST, round(float(self.radius), _DECIMALS)))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # The cached masks are left out, because another thread may be adding one.
        return type(self), (self.kind, self.points, self.radius)

    @property
    def adds(self) -> bool:
        """Whether its pixels become object, and not background."""
        return self.kind in (StrokeKind.OBJECT, StrokeKind.BRUSH, StrokeKind.POLYGON)

    @property
    def guides(self) -> bool:
        """Whether it is a prompt for the model, and not only an edit of its own pixels."""
        return self.kind in (StrokeKind.OBJECT, StrokeKind.BACKGROUND)

    @cached_property
    def centre_line(self) -> "Stroke":
        """The same stroke, one pixel wide."""
        return Stroke(self.kind, self.points)

    def covers(self, shape: Shape) -> Mask:
        """Return the pixels whose centres lie under the stroke. A dot covers at least one."""
        if shape not in self._masks:
            points = np.array(self.points, float).reshape(-1, 2)
            if self.kind in (StrokeKind.POLYGON, StrokeKind.POLYGON_ERASER):
                self._masks[shape] = _polygon_mask(points, shape)
            else:
                self._masks[shape] = _polyline_mask(points, self.radius, shape)
        return self._masks[shape]


@dataclass(frozen=True)
class Patch:
    """A region that is added or removed directly, such as part of a proposal or a hole."""

    mask: Mask
    adds: bool

    @property
    def guides(self) -> bool:
        return False

    def covers(self, shape: Shape) -> Mask:
        return self.mask


Mark = Stroke | Patch


def covered_by(marks: Iterable[Mark], shape: Shape) -> Mask:
    """Return the union of the marks' pixels."""
    return Mask.union((mark.covers(shape) for mark in marks), shape)


def marks_within(marks: Iterable[Mark], mask: Mask) -> tuple[Mark, ...]:
    """Return what still holds of the marks, for an object whose mask was changed without them."""
    return tuple(kept for mark in marks for kept in _within(mark, mask))


def _within(mark: Mark, mask: Mask) -> Iterator[Mark]:
    covered = mark.covers(mask.shape)
    agreed = covered & mask if mark.adds else covered - mask
    if agreed == covered:
        yield mark
    elif agreed and not mark.guides:
        yield Patch(agreed, mark.adds)


def apply_marks(mask: Mask, marks: Iterable[Mark]) -> Mask:
    """Return the mask with the marks added and removed. Where two disagree, the later holds."""
    for adds, group in groupby(marks, lambda mark: mark.adds):
        covered = covered_by(group, mask.shape)
        mask = mask | covered if adds else mask - covered
    return mask


def _columns_between(
    left: np.ndarray, right: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return (span, column) index arrays of the columns whose centres lie in each span."""
    first, after = (np.clip(np.ceil(x - 0.5), 0, width).astype(np.int64) for x in (left, right))
    return expand_ranges(first, after - first)


def column_crossings(
    starts: np.ndarray, ends: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (segment, column, y) arrays of where line segments cross the centres of columns."""
    left, right = np.minimum(starts[:, 0], ends[:, 0]), np.maximum(starts[:, 0], ends[:, 0])
    segment, columns = _columns_between(left, right, width)
    (x0, y0), (x1, y1) = starts[segment].T, ends[segment].T
    return segment, columns, y0 + (columns + 0.5 - x0) * (y1 - y0) / (x1 - x0)


def _fill_even_odd(groups: np.ndarray, columns: np.ndarray, y: np.ndarray, shape: Shape) -> Mask:
    """Fill closed outlines by the even-odd rule. `groups` says which outline a crossing is on."""
    order = np.lexsort((y, groups * shape[1] + columns))
    rows = np.ceil(y[order] - 0.5)
    return Mask.from_runs(columns[order][::2], rows[::2], rows[1::2], shape)


def _polygon_mask(corners: np.ndarray, shape: Shape) -> Mask:
    _, columns, y = column_crossings(corners, np.roll(corners, -1, axis=0), shape[1])
    return _fill_even_odd(np.zeros_like(columns), columns, y, shape)


def _polyline_mask(points: np.ndarray, radius: float, shape: Shape) -> Mask:
    """Return the pixels within `radius` of the polyline, and those that hold its points."""
    x, y = np.floor(points).T
    touched = Mask.from_runs(x, y, y + 1, shape)
    return Mask.union(
        (touched, _discs(points, radius, shape), _segment_rectangles(points, radius, shape)), shape
    )


def _discs(centres: np.ndarray, radius: float, shape: Shape) -> Mask:
    disc, columns = _columns_between(centres[:, 0] - radius, centres[:, 0] + radius, shape[1])
    x, y = centres[disc].T
    half_height = np.sqrt(np.maximum(radius**2 - (columns + 0.5 - x) ** 2, 0))
    return Mask.from_runs(
        columns, np.floor(y - half_height + 0.5), np.ceil(y + half_height - 0.5), shape
    )


def _segment_rectangles(points: np.ndarray, radius: float, shape: Shape) -> Mask:
    """Return the rectangles that join each point's disc to the next."""
    steps = np.diff(points, axis=0)
    moved = steps.any(axis=1)
    starts, ends, steps = points[:-1][moved], points[1:][moved], steps[moved]
    normals = steps[:, ::-1] * (radius, -radius) / np.hypot(*steps.T)[:, None]
    corners = np.stack([starts + normals, ends + normals, ends - normals, starts - normals], axis=1)
    following = np.roll(corners, -1, axis=1)
    side, columns, y = column_crossings(corners.reshape(-1, 2), following.reshape(-1, 2), shape[1])
    return _fill_even_odd(side // 4, columns, y, shape)
