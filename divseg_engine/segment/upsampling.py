"""Levels for a region's pixels, from fields on the coarser cells that cover it."""

from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import kernel, step

FIELDS = 5  # a `colour_response`, and then a diversity weight


class Axis(NamedTuple):
    """For each pixel along one axis: the cells before and after it, and the second's share."""

    before: np.ndarray
    after: np.ndarray
    share: np.ndarray
    # The cell that holds each pixel, and the first pixel of each cell and of the one after all.
    cell: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, pixels: int, cells: int) -> "Axis":
        centres = (np.arange(pixels) + 0.5) * cells / pixels
        places = (centres - 0.5).clip(0, cells - 1)
        before, cell = places.astype(np.uint32), centres.astype(np.uint32)
        after, share = np.minimum(before + 1, cells - 1), (places - before).astype(np.float32)
        starts = cell.searchsorted(np.arange(cells + 1)).astype(np.uint32)
        return cls(before, after, share, cell, starts)


class Upsampler(NamedTuple):
    fields: np.ndarray  # (rows, columns, FIELDS)
    # Of each cell: the bounds of its pixels' levels, and whether they may leave the previous mask.
    least: np.ndarray
    most: np.ndarray
    changeable: np.ndarray
    gammas: np.ndarray
    rows: Axis
    columns: Axis
    photo: np.ndarray  # whole and read-only. The region starts at `left` and `top`.
    left: int
    top: int


@kernel
def threshold_rows(source: Upsampler, first: int, end: int, levels: np.ndarray) -> None:
    """Give each changeable pixel its level by its own terms, within its cell's bounds."""
    gammas, columns, cells = source.gammas, source.columns, source.fields.shape[1]
    least, most, changeable, starts = source.least, source.most, source.changeable, columns.starts
    before, after, share = columns.before, columns.after, columns.share
    line = np.empty(cells * FIELDS, np.float32)
    # Of the present row of cells: its pixels' least levels, and the cells that have several.
    plain, free = np.empty(levels.shape[1], np.uint8), np.empty(levels.shape[1], np.bool_)
    mixed, count = np.empty(cells, np.uint32), 0
    for y in range(first, end):
        row, out = source.rows.cell[y], levels[y]
        if y == first or row != source.rows.cell[y - 1]:
            for x in range(len(plain)):
                plain[x], free[x] = least[row, columns.cell[x]], changeable[row, columns.cell[x]]
            count = 0
            for cell in range(cells):
                mixed[count] = cell
                count += changeable[row, cell] and least[row, cell] < most[row, cell]
        for x in range(len(plain)):
            new, old = plain[x], out[x]
            out[x] = new if free[x] else old
        if count:
            colours = pixel_row(source, y)
            blend_rows(source, y, line)
            for cell in mixed[:count]:
                lowest, last = least[row, cell], most[row, cell]
                for x in range(starts[cell], starts[cell + 1]):
                    logit, weight = terms(line, colours, x, before[x], after[x], share[x])
                    level = lowest
                    for rung in range(lowest, last):
                        level += logit < gammas[rung] * weight
                    out[x] = level


@step
def pixel_row(source: Upsampler, y: int) -> np.ndarray:
    return source.photo[source.top + y].reshape(-1)[3 * source.left :]


@step
def blend_rows(source: Upsampler, y: int, line: np.ndarray) -> None:
    """The fields at the height of one row of pixels."""
    upper = source.fields[source.rows.before[y]].reshape(-1)
    lower, down = source.fields[source.rows.after[y]].reshape(-1), source.rows.share[y]
    for index in range(len(line)):
        line[index] = upper[index] + down * (lower[index] - upper[index])


@step
def terms(
    line: np.ndarray, colours: np.ndarray, x: int, before: int, after: int, share: float
) -> tuple[float, float]:
    """A pixel's logit and weight."""
    near, far, at = np.uintp(FIELDS * before), np.uintp(FIELDS * after), np.uintp(3 * x)
    here, there = line[near + np.uintp(3)], line[far + np.uintp(3)]
    for channel in range(np.uintp(3)):
        value = np.float32(colours[at + channel])
        here += line[near + channel] * value
        there += line[far + channel] * value
    weight, other = line[near + np.uintp(4)], line[far + np.uintp(4)]
    return here + share * (there - here), weight + share * (other - weight)
