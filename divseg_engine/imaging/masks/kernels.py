"""Compiled conversions between a `Mask` and arrays, for the work that every stroke repeats.

`Mask` has slower equivalents in NumPy, so that reading and exporting labels do not load numba.
"""

from functools import lru_cache

import cv2
import numpy as np

from divseg_engine.core.compiled import kernel, read_only
from divseg_engine.core.regions import Region, Shape
from divseg_engine.imaging.masks.mask import Mask

_BLOCK = 128  # pixels that are skipped at once if they equal those above them


def encode(image: np.ndarray, bits: int = 0xFF) -> Mask:
    """Return the pixels of an (H, W) bool or uint8 image that have any of these bits set."""
    edges = _run_edges(read_only(image.view(np.uint8)), bits)
    return Mask((image.shape[0], image.shape[1]), np.sort(edges))


def cell_coverage(mask: Mask, region: Region, shape: Shape) -> np.ndarray:
    """Return the fraction of each cell that the mask covers, for a grid over the region."""
    if not mask:
        return np.zeros(shape, np.float32)
    x0, y0, x1, y1 = region
    by_column = np.zeros(shape[::-1], np.float32)
    _fill_coverage(*mask.runs, *_spans(x0, x1, shape[1]), *_spans(y0, y1, shape[0]), by_column)
    return cv2.transpose(by_column)


def paint(mask: Mask, image: np.ndarray, region: Region, value: int) -> None:
    """Set the mask's pixels to `value` in a contiguous uint8 image that covers the region."""
    if mask:
        columns, tops, bottoms = mask.runs
        rows = np.concatenate([tops, bottoms])
        order = np.argsort(rows)
        _paint(np.tile(columns, 2)[order] - region[0], rows[order] - region[1], int(value), image)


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
def _run_edges(image: np.ndarray, bits: int) -> np.ndarray:
    """Return `Mask.edges` unsorted: the index of each pixel that differs from the one above it."""
    height, width = image.shape
    edges, count, blank = np.empty(2 * width, np.int64), 0, np.zeros(width, np.uint8)
    for y in range(height + 1):
        if count + width > len(edges):
            edges = np.concatenate((edges, np.empty_like(edges)))
        above, row = image[y - 1] if y else blank, image[y] if y < height else blank
        for block in range(0, width, _BLOCK):
            if block + _BLOCK <= width:
                change = np.uint8(0)
                for x in range(_BLOCK):
                    at = np.uintp(block + x)
                    change = np.uint8(change | (row[at] ^ above[at]))
                if not change & bits:
                    continue
            for x in range(block, min(block + _BLOCK, width)):
                if (row[x] & bits == 0) != (above[x] & bits == 0):
                    edges[count] = x * (height + 1) + y
                    count += 1
    return edges[:count]


@kernel
def _fill_coverage(
    columns: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    lefts: np.ndarray,
    rights: np.ndarray,
    tops: np.ndarray,
    bottoms: np.ndarray,
    by_column: np.ndarray,
) -> None:
    """Fill the (W, H) array `by_column`, given a mask's runs and each cell's `_spans`."""
    first, counts = 0, np.empty(len(tops), np.int64)
    for column in range(len(lefts)):
        while first < len(columns) and columns[first] < lefts[column]:
            first += 1
        if first == len(columns) or columns[first] >= rights[column]:
            continue
        counts[:] = 0
        for run in range(first, len(columns)):
            if columns[run] >= rights[column]:
                break
            start, end = starts[run], ends[run]
            near, far = np.searchsorted(bottoms, start + 1), np.searchsorted(tops, end)
            for cell in range(np.uintp(near), np.uintp(far)):
                counts[cell] += min(end, bottoms[cell]) - max(start, tops[cell])
        width, out = rights[column] - lefts[column], by_column[column]
        for cell in range(len(tops)):
            out[cell] = counts[cell] / ((bottoms[cell] - tops[cell]) * width)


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
