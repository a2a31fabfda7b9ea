"""Compiled conversions between a `Mask` and arrays, for the work that every stroke repeats.

`Mask` has slower equivalents in NumPy, so that reading and exporting labels do not load numba.
"""

from typing import NamedTuple, Self

import numpy as np

from divseg_engine.core.compiled import kernel, read_only, step
from divseg_engine.core.regions import Region, Shape
from divseg_engine.core.tasks import run_in_strips
from divseg_engine.imaging.masks.mask import Mask

_BLOCK = 128  # pixels that are skipped at once if they equal those above them


class Transitions(NamedTuple):
    """The pixels of a one-byte image that differ from the one above them.

    They give the mask of any of its values without a further pass over the image.
    """

    shape: Shape
    # Their flat indices as in `Mask.edges`, the values above them, and their own values.
    edges: np.ndarray
    above: np.ndarray
    below: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, outside: int = 0) -> Self:
        """Scan an (H, W) bool or uint8 image, with a row of `outside` above and below it."""
        pixels, (height, width) = read_only(image.view(np.uint8)), image.shape
        parts = run_in_strips(
            lambda first, end: _transitions(pixels, outside, first, end), (height + 1, width)
        )
        found = np.sort(np.concatenate(parts))
        return cls((height, width), found >> 16, (found >> 8).astype("u1"), found.astype("u1"))

    def mask(self, bits: int = 0xFF) -> Mask:
        """Return the pixels that have any of these bits set. `outside` must have none of them."""
        return Mask(self.shape, self.edges[(self.above & bits == 0) != (self.below & bits == 0)])


def encode(image: np.ndarray) -> Mask:
    """Return the non-zero pixels of an (H, W) bool or uint8 image."""
    return Transitions.of(image).mask()


def cell_coverage(mask: Mask, region: Region, shape: Shape) -> np.ndarray:
    """Return the fraction of each cell that the mask covers, for a grid over the region."""
    coverage = np.zeros(shape, np.float32)
    if mask:
        _fill_coverage(read_only(mask.edges), mask.shape[0] + 1, tuple(map(int, region)), coverage)
    return coverage


def paint(mask: Mask, image: np.ndarray, region: Region, value: int) -> None:
    """Set the mask's pixels to `value` in a contiguous uint8 image that covers the region."""
    if mask:
        columns, tops, bottoms = mask.runs
        rows = np.concatenate([tops, bottoms])
        order = np.argsort(rows)
        columns, rows = np.tile(columns, 2)[order] - region[0], rows[order] - region[1]
        run_in_strips(
            lambda first, end: _paint(columns, rows - first, int(value), image[first:end]),
            image.shape,
        )


@kernel
def _transitions(image: np.ndarray, outside: int, first: int, end: int) -> np.ndarray:
    """Return the transitions of some rows unsorted, each as its index followed by its two bytes."""
    height, width = image.shape
    found, count, blank = np.empty(2 * width, np.int64), 0, np.full(width, outside, np.uint8)
    for y in range(first, end):
        if count + width > len(found):
            found = np.concatenate((found, np.empty_like(found)))
        above, row = image[y - 1] if y else blank, image[y] if y < height else blank
        for block in range(0, width, _BLOCK):
            if block + _BLOCK <= width:
                change = np.uint8(0)
                for x in range(_BLOCK):
                    at = np.uintp(block + x)
                    change = np.uint8(change | (row[at] ^ above[at]))
                if not change:
                    continue
            for x in range(block, min(block + _BLOCK, width)):
                at = np.uintp(x)
                if row[at] != above[at]:
                    index = x * (height + 1) + y
                    found[count] = index << 16 | np.int64(above[at]) << 8 | np.int64(row[at])
                    count += 1
    return found[:count]


@kernel
def _fill_coverage(edges: np.ndarray, stride: int, region: tuple, coverage: np.ndarray) -> None:
    """Fill the zeroed (H, W) array `coverage`, given `Mask.edges` and the length of a column."""
    (x0, y0, x1, y1), rows = region, len(coverage)
    lefts, rights = _spans(x0, x1, coverage.shape[1])
    tops, bottoms = _spans(y0, y1, rows)
    # A run counts in full in all cells that it touches, less what it misses of the first and last.
    starting, missed = np.zeros(rows + 1, np.int64), np.zeros(rows + 1, np.int64)
    first = 0
    for column in range(len(lefts)):
        while first < len(edges) and edges[first] < lefts[column] * stride:
            first += 2
        run, highest, lowest = first, rows, 0
        for origin in range(lefts[column] * stride, rights[column] * stride, stride):
            while run < len(edges) and edges[run] < origin + stride:
                start, end = edges[run] - origin, edges[run + 1] - origin
                near = _count_up_to(bottoms, start, (start - y0) * rows // (y1 - y0))
                far = _count_up_to(tops, end - 1, (end - y0) * rows // (y1 - y0))
                if near < far:
                    starting[near] += 1
                    starting[far] -= 1
                    missed[near] += max(start - tops[near], 0)
                    missed[far - 1] += max(bottoms[far - 1] - end, 0)
                    highest, lowest = min(highest, near), max(lowest, far)
                run += 2
        runs, width = 0, rights[column] - lefts[column]
        for row in range(np.uintp(highest), np.uintp(lowest)):
            runs, height = runs + starting[row], bottoms[row] - tops[row]
            coverage[row, column] = (runs * height - missed[row]) / (height * width)
            starting[row] = missed[row] = 0
        starting[lowest] = 0


@step
def _spans(first: int, end: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the end pixel of each cell along one axis.

    A cell has the pixels whose centres it holds, or else the pixel under its own centre.
    """
    pixels, starts, ends = end - first, np.empty(cells, np.int64), np.empty(cells, np.int64)
    for cell in range(cells):
        if pixels >= cells:
            starts[cell] = first + (2 * pixels * cell + cells - 1) // (2 * cells)
            ends[cell] = first + (2 * pixels * (cell + 1) + cells - 1) // (2 * cells)
        else:
            starts[cell] = first + (2 * cell + 1) * pixels // (2 * cells)
            ends[cell] = starts[cell] + 1
    return starts, ends


@step
def _count_up_to(rising: np.ndarray, value: int, guess: int) -> int:
    """Return how many entries are at most `value`, searching from a guess of that number."""
    count = min(max(guess, 0), len(rising))
    while count > 0 and rising[count - 1] > value:
        count -= 1
    while count < len(rising) and rising[count] <= value:
        count += 1
    return count


@kernel
def _paint(columns: np.ndarray, rows: np.ndarray, value: int, image: np.ndarray) -> None:
    """Paint row by row. `columns` and `rows` give both ends of all runs, from top to bottom."""
    left, right = max(columns.min(), 0), min(columns.max() + 1, image.shape[1])
    inside, edge, byte = np.zeros(max(right - left, 0), np.bool_), 0, np.uint8(value)
    for y in range(max(rows[0], 0), min(rows[-1], len(image))):
        while rows[edge] <= y:
            if left <= columns[edge] < right:
                inside[columns[edge] - left] = not inside[columns[edge] - left]
            edge += 1
        out = image[y, left:]
        for x in range(len(inside)):
            old = out[x]
            out[x] = byte if inside[x] else old
