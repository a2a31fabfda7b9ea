"""A mask stored as vertical runs, so that its cost depends on its outline and not on its area."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np

from divseg_engine.core.regions import Region, Shape, intersection, whole
from divseg_engine.imaging.masks import rle

# Columns, top rows and exclusive bottom rows, with one entry per run.
ColumnRuns = tuple[np.ndarray, np.ndarray, np.ndarray]


def expand_ranges(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Expand ranges, given by starts and lengths, to (index of the range, integer) arrays."""
    source = np.repeat(np.arange(len(counts)), counts)
    return source, np.arange(len(source)) + (starts - np.cumsum(counts) + counts)[source]


class Mask:
    """An immutable set of a photo's pixels. `|`, `&`, `-` and `~` work as on sets; empty is false.

    Pixel (x, y) has the flat index `x * (height + 1) + y`. The extra row keeps each run in one
    column. `edges` holds each run's first index and the index after its end, strictly increasing.
    """

    def __init__(self, shape: Shape, edges: np.ndarray | None = None) -> None:
        self.shape = (int(shape[0]), int(shape[1]))
        self.edges = np.asarray(() if edges is None else edges, np.int64)
        self.edges.flags.writeable = False

    @classmethod
    def from_array(cls, array: np.ndarray) -> Self:
        return cls.from_crop(array, 0, 0, (array.shape[0], array.shape[1]))

    @classmethod
    def from_crop(cls, crop: np.ndarray, x0: int, y0: int, shape: Shape) -> Self:
        """Return the non-zero pixels of `crop`, placed at (x0, y0) and clipped to the photo."""
        if crop.size == 0:
            return cls(shape)
        flips = np.diff(np.asarray(crop, bool), axis=0, prepend=False, append=False)
        rows, columns = np.divmod(np.flatnonzero(flips), crop.shape[1])
        order = np.argsort(columns, kind="stable")
        rows = rows[order] + y0
        return cls.from_runs(columns[order][::2] + x0, rows[::2], rows[1::2], shape)

    @classmethod
    def from_box(cls, box: Region, shape: Shape) -> Self:
        columns = np.arange(box[0], box[2])
        tops, bottoms = np.full_like(columns, box[1]), np.full_like(columns, box[3])
        return cls.from_runs(columns, tops, bottoms, shape)

    @classmethod
    def from_runs(
        cls, columns: np.ndarray, tops: np.ndarray, bottoms: np.ndarray, shape: Shape
    ) -> Self:
        """Return the union of runs, which may overlap, be empty or reach outside the photo."""
        height, width = shape
        tops, bottoms = (np.clip(rows, 0, height).astype(np.int64) for rows in (tops, bottoms))
        real = (columns >= 0) & (columns < width) & (tops < bottoms)
        origins = columns[real].astype(np.int64) * (height + 1)
        return cls.from_intervals(origins + tops[real], origins + bottoms[real], shape)

    @classmethod
    def from_intervals(cls, starts: np.ndarray, ends: np.ndarray, shape: Shape) -> Self:
        """Return the union of runs that are given by flat indices, as in `edges`."""
        return cls(shape, _join(starts, ends))

    @classmethod
    def from_rle(cls, encoded: Any) -> Self:
        """Read COCO's RLE, with its counts as a string or a list. Raises `InputError`."""
        (height, width), counts = rle.parse(encoded)
        flips = np.cumsum(counts)
        ends = flips[1::2]
        starts = flips[::2][: len(ends)]
        first = starts // height
        run, columns = expand_ranges(first, (ends - 1) // height - first + 1)
        origins = columns * height
        return cls.from_runs(columns, starts[run] - origins, ends[run] - origins, (height, width))

    @classmethod
    def union(cls, masks: Iterable["Mask"], shape: Shape) -> Self:
        edges = np.concatenate([np.empty(0, np.int64), *(mask.edges for mask in masks)])
        return cls(shape, _join(edges[::2], edges[1::2]))

    @property
    def runs(self) -> ColumnRuns:
        columns, tops = np.divmod(self.edges[::2], self.shape[0] + 1)
        return columns, tops, tops + (self.edges[1::2] - self.edges[::2])

    @cached_property
    def area(self) -> int:
        return int((self.edges[1::2] - self.edges[::2]).sum())

    @cached_property
    def box(self) -> Region:
        """The bounding box. It is all zeros if the mask is empty."""
        if not self:
            return 0, 0, 0, 0
        columns, tops, bottoms = self.runs
        return int(columns[0]), int(tops.min()), int(columns[-1]) + 1, int(bottoms.max())

    @property
    def crop(self) -> np.ndarray:
        """The boolean pixels inside `box`. They are decoded on each use."""
        return self.pixels(self.box)

    def to_array(self) -> np.ndarray:
        array = np.zeros(self.shape, bool)
        self.paint(array, True)
        return array

    def paint(self, array: np.ndarray, value: Any) -> None:
        """Set the mask's pixels in a photo-sized array."""
        x0, y0, x1, y1 = self.box
        np.copyto(array[y0:y1, x0:x1], array.dtype.type(value), where=self.crop)

    def pixels(self, region: Region, step: int = 1) -> np.ndarray:
        """Return `to_array()[y0:y1:step, x0:x1:step]`, without decoding the whole mask."""
        import cv2  # Imported late, so that the window's first photo does not wait for it.

        x0, y0, x1, y1 = region
        height, width = len(range(y0, y1, step)), len(range(x0, x1, step))
        if height == 0 or width == 0:
            return np.zeros((height, width), bool)
        columns, tops, bottoms = self.runs
        seen = (columns >= x0) & (columns < x1) & ((columns - x0) % step == 0)
        rows = np.stack([tops[seen], bottoms[seen]], axis=1)
        rows = np.clip(-((y0 - rows) // step), 0, height)
        flips = rows + ((columns[seen] - x0) // step * height)[:, None]
        lengths = np.diff(flips.ravel(), prepend=0, append=height * width)
        by_column = np.repeat((np.arange(len(lengths)) & 1).astype(np.uint8), lengths)
        return cv2.transpose(by_column.reshape(width, height)).view(bool)

    def to_rle(self) -> dict[str, Any]:
        """Return COCO's RLE, with its counts as a string."""
        return {"size": list(self.shape), "counts": self._compressed_counts}

    @cached_property
    def _compressed_counts(self) -> str:
        height, width = self.shape
        flips = self.edges - self.edges // (height + 1)
        counts = np.diff(_join(flips[::2], flips[1::2]), prepend=0, append=height * width)
        return rle.compress(counts if counts[-1] else counts[:-1])

    def contains(self, x: float, y: float) -> bool:
        height, width = self.shape
        if not (0 <= x < width and 0 <= y < height):
            return False
        return bool(np.searchsorted(self.edges, int(x) * (height + 1) + int(y), "right") & 1)

    def touches(self, other: "Mask") -> bool:
        """Return whether the two masks share a pixel."""
        return bool(intersection(self.box, other.box) and self & other)

    def resized(self, shape: Shape) -> "Mask":
        """Return the mask resized to a photo of another shape, by nearest neighbour."""
        columns, tops, bottoms = self.runs
        down, across = shape[0] / self.shape[0], shape[1] / self.shape[1]
        first, after = (np.ceil(x * across - 0.5).astype(np.int64) for x in (columns, columns + 1))
        run, new_columns = expand_ranges(first, after - first)
        tops, bottoms = (np.ceil(rows[run] * down - 0.5) for rows in (tops, bottoms))
        return Mask.from_runs(new_columns, tops, bottoms, shape)

    def dilated(self, radius: int) -> "Mask":
        """Return the mask dilated by a square that reaches `radius` pixels each way."""
        columns, tops, bottoms = self.runs
        grown, reached = Mask.from_runs(columns, tops - radius, bottoms + radius, self.shape), 0
        while step := min(reached + 1, radius - reached):
            columns, tops, bottoms = grown.runs
            shifted = np.concatenate([columns - step, columns, columns + step])
            grown = Mask.from_runs(shifted, np.tile(tops, 3), np.tile(bottoms, 3), self.shape)
            reached += step
        return grown

    def __invert__(self) -> "Mask":
        return Mask.from_box(whole(self.shape), self.shape) - self

    def __or__(self, other: "Mask") -> "Mask":
        return Mask.union((self, other), self.shape)

    def __and__(self, other: "Mask") -> "Mask":
        return self._where(other, inside=True)

    def __sub__(self, other: "Mask") -> "Mask":
        return self._where(other, inside=False)

    def _where(self, other: "Mask", *, inside: bool) -> "Mask":
        """Return this mask's pixels that are inside `other`, or those that are outside it."""
        boundaries = np.sort(np.concatenate([self.edges, other.edges]), kind="stable")
        mine, theirs = (np.searchsorted(m.edges, boundaries, "right") & 1 for m in (self, other))
        kept = (mine == 1) & (theirs == inside)
        return Mask(self.shape, boundaries[np.diff(kept, prepend=False)])

    def __reduce__(self) -> tuple[type, tuple[Shape, np.ndarray]]:
        # Cached properties are left out, because another thread may be adding one.
        return type(self), (self.shape, self.edges)

    def __bool__(self) -> bool:
        return len(self.edges) > 0

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Mask)
            and self.shape == other.shape
            and np.array_equal(self.edges, other.edges)
        )

    def __hash__(self) -> int:
        return hash((self.shape, self.area, self.box))

    def __repr__(self) -> str:
        return f"Mask(shape={self.shape}, box={self.box}, area={self.area})"


def _join(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the `edges` of the union of half-open intervals."""
    if len(starts) == 0:
        return starts
    starts, ends = np.sort(starts, kind="stable"), np.sort(ends, kind="stable")
    gaps = starts[1:] > ends[:-1]
    return np.stack([starts[np.r_[True, gaps]], ends[np.r_[gaps, True]]], axis=1).ravel()
