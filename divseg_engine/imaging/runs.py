"""Row-wise run-length encoding of an image of small codes, such as scribbles.

Once encoded, an image can be resampled at a cost that depends on its outlines and not on its area.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from divseg_engine.core.compiled import kernel, read_only
from divseg_engine.core.regions import Region, Shape, whole

_BLOCK = 128  # pixels that are skipped at once if they are all equal


class Runs(NamedTuple):
    """The horizontal runs of equal non-zero codes, in raster order. `ends` are exclusive."""

    rows: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, plane: np.ndarray, region: Region | None = None) -> Self:
        """Encode an (H, W) bool or uint8 image, or only its part inside a region."""
        bounds = map(int, region or whole(plane.shape))
        return cls(*_encode(read_only(plane.view(np.uint8)), *bounds).T.copy())

    @classmethod
    def none(cls) -> Self:
        return cls(*np.empty((4, 0), np.int32))

    def with_code(self, code: int) -> Self:
        chosen = self.codes == code
        return type(self)(*(part[chosen] for part in self))

    @property
    def box(self) -> Region | None:
        if not len(self.rows):
            return None
        top, bottom = int(self.rows[0]), int(self.rows[-1]) + 1
        return int(self.starts.min()), top, int(self.ends.max()), bottom

    def coverage(self, region: Region, shape: Shape) -> np.ndarray:
        """Return the fraction of each cell that the runs cover, for a grid over the region."""
        coverage = np.zeros(shape, np.float32)
        x0, y0, x1, y1 = region
        _fill_coverage(self, *_spans(x0, x1, shape[1]), *_spans(y0, y1, shape[0]), coverage)
        return coverage

    def paint(self, plane: np.ndarray, region: Region, value: int) -> None:
        """Set the runs' pixels to `value` in a uint8 image that covers the region."""
        _paint(self, int(region[0]), int(region[1]), int(value), plane)

    def excluding(self, plane: np.ndarray, value: int) -> Self:
        """Return the runs without the pixels at which a bool or uint8 image has this value."""
        return type(self)(*_without(self, read_only(plane.view(np.uint8)), int(value)).T.copy())


@lru_cache(16)
def _spans(first: int, end: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the end pixel of each cell along one axis.

    A cell has the pixels whose centres it holds, or else the pixel under its own centre.
    """
    pixels = end - first
    if pixels >= cells:
        borders = first + (2 * pixels * np.arange(cells + 1) + cells - 1) // (2 * cells)
        return borders[:-1].astype(np.int32), borders[1:].astype(np.int32)
    starts = (first + (2 * np.arange(cells) + 1) * pixels // (2 * cells)).astype(np.int32)
    return starts, starts + 1


@kernel
def _encode(plane: np.ndarray, x0: int, y0: int, x1: int, y1: int) -> np.ndarray:
    """Return an (N, 4) array with the row, start, end and code of each run."""
    found, count, width = np.empty((2 * (x1 - x0), 4), np.int32), 0, x1 - x0
    for y in range(y0, y1):
        if count + width > len(found):
            found = np.concatenate((found, np.empty_like(found)))
        row, start, code = plane[y, x0:x1], 0, np.uint8(0)
        for block in range(0, width + 1, _BLOCK):
            if block + _BLOCK <= width:
                change = np.uint8(0)
                for x in range(_BLOCK):
                    change = np.uint8(change | (row[np.uintp(block + x)] ^ code))
                if not change:
                    continue
            for x in range(block, min(block + _BLOCK, width + 1)):
                here = row[np.uintp(x)] if x < width else np.uint8(0)
                if here != code:
                    if code:
                        found[count, 0], found[count, 1] = y, x0 + start
                        found[count, 2], found[count, 3] = x0 + x, code
                        count += 1
                    start, code = x, here
    return found[:count]


@kernel
def _fill_coverage(
    runs: Runs,
    lefts: np.ndarray,
    rights: np.ndarray,
    tops: np.ndarray,
    bottoms: np.ndarray,
    coverage: np.ndarray,
) -> None:
    """Fill `coverage`. The four other arrays give each cell's pixels, as `_spans` does."""
    rows, starts, ends, first = runs.rows, runs.starts, runs.ends, 0
    counts = np.empty(len(lefts), np.int64)
    for row in range(len(tops)):
        while first < len(rows) and rows[first] < tops[row]:
            first += 1
        if first == len(rows) or rows[first] >= bottoms[row]:
            continue
        counts[:] = 0
        for run in range(first, len(rows)):
            if rows[run] >= bottoms[row]:
                break
            start, end = starts[run], ends[run]
            near, far = np.searchsorted(rights, start + 1), np.searchsorted(lefts, end)
            for cell in range(np.uintp(near), np.uintp(far)):
                counts[cell] += min(end, rights[cell]) - max(start, lefts[cell])
        height, out = bottoms[row] - tops[row], coverage[row]
        for cell in range(len(lefts)):
            out[cell] = counts[cell] / ((rights[cell] - lefts[cell]) * height)


@kernel
def _paint(runs: Runs, left: int, top: int, value: int, plane: np.ndarray) -> None:
    for run in range(len(runs.rows)):
        if 0 <= runs.rows[run] - top < len(plane):
            start, end = max(runs.starts[run] - left, 0), max(runs.ends[run] - left, 0)
            plane[runs.rows[run] - top, start:end] = value


@kernel
def _without(runs: Runs, plane: np.ndarray, value: int) -> np.ndarray:
    found, count = np.empty((2 * plane.shape[1], 4), np.int32), 0
    for run in range(len(runs.rows)):
        if count + plane.shape[1] > len(found):
            found = np.concatenate((found, np.empty_like(found)))
        row, start, end = plane[runs.rows[run]], runs.starts[run], runs.ends[run]
        for x in range(runs.starts[run], end + 1):
            if x == end or row[np.uintp(x)] == value:
                if x > start:
                    found[count, 0], found[count, 1] = runs.rows[run], start
                    found[count, 2], found[count, 3] = x, runs.codes[run]
                    count += 1
                start = x + 1
    return found[:count]
