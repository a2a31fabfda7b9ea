"""Gives each pixel of a region a level, by interpolating fields on the cells that cover it."""

from typing import NamedTuple, Self

import numpy as np

from divseg_engine.core.compiled import kernel, step
from divseg_engine.core.regions import Region

FIELDS = 5  # values per cell: the four `filter_coefficients`, and the diversity weight


class AxisSampling(NamedTuple):
    """How the pixels along one axis lie among the cells."""

    # The cells whose centres lie before and after each pixel, and the weight of the second.
    before: np.ndarray
    after: np.ndarray
    fraction: np.ndarray
    # The cell that holds each pixel.
    cell: np.ndarray
    # The first pixel of each cell, followed by the number of pixels.
    starts: np.ndarray
    # The pixels of the axis that lie before those described here.
    skipped: int

    @classmethod
    def of(cls, pixels: int, cells: int, first: int, end: int) -> Self:
        """Describe the cells from `first` to `end` and their pixels, and number both from 0."""
        centres = (np.arange(pixels) + 0.5) * cells / pixels
        starts, last = centres.searchsorted(np.arange(first, end + 1)), end - first - 1
        centres = centres[starts[0] : starts[-1]] - first
        positions = (centres - 0.5).clip(0, last)
        before, cell = positions.astype(np.uint32), centres.astype(np.uint32)
        after, fraction = np.minimum(before + 1, last), (positions - before).astype(np.float32)
        skipped = int(starts[0])
        return cls(before, after, fraction, cell, (starts - skipped).astype(np.uint32), skipped)


class Upsampler(NamedTuple):
    """All that the kernels need to compute a pixel's logit, diversity weight and level."""

    fields: np.ndarray  # (rows, columns, FIELDS)
    # The lowest and highest level among each cell and its neighbours, which bound its pixels.
    min_levels: np.ndarray
    max_levels: np.ndarray
    # Whether each cell may differ from the previous mask.
    changeable: np.ndarray
    gammas: np.ndarray
    rows: AxisSampling
    columns: AxisSampling
    # The whole photo, read-only. The region starts at `left` and `top`.
    photo: np.ndarray
    left: int
    top: int

    @property
    def region(self) -> Region:
        width, height = len(self.columns.cell), len(self.rows.cell)
        return self.left, self.top, self.left + width, self.top + height


@kernel
def upsample_rows(upsampler: Upsampler, first: int, end: int, levels: np.ndarray) -> None:
    """Set the level of each changeable pixel in the rows from `first` to `end`.

    The level counts the γ for which `logit < γ * weight`, within the bounds of the pixel's cell. So
    only the pixels near an outline need any arithmetic.
    """
    gammas, columns, cells = upsampler.gammas, upsampler.columns, upsampler.fields.shape[1]
    min_levels, max_levels = upsampler.min_levels, upsampler.max_levels
    changeable, starts = upsampler.changeable, columns.starts
    before, after, fraction = columns.before, columns.after, columns.fraction
    line = np.empty(cells * FIELDS, np.float32)
    # These describe the current row of cells, pixel by pixel.
    row_levels = np.empty(levels.shape[1], np.uint8)
    row_changeable = np.empty(levels.shape[1], np.bool_)
    # The first `count` entries are the cells of that row that may hold several levels.
    mixed, count = np.empty(cells, np.uint32), 0
    for y in range(first, end):
        row, out = upsampler.rows.cell[y], levels[y]
        if y == first or row != upsampler.rows.cell[y - 1]:
            for x in range(len(row_levels)):
                row_levels[x] = min_levels[row, columns.cell[x]]
                row_changeable[x] = changeable[row, columns.cell[x]]
            count = 0
            for cell in range(cells):
                mixed[count] = cell
                count += changeable[row, cell] and min_levels[row, cell] < max_levels[row, cell]
        for x in range(len(row_levels)):
            new, old = row_levels[x], out[x]
            out[x] = new if row_changeable[x] else old
        if count:
            colours = pixel_row(upsampler, y)
            interpolate_row(upsampler, y, line)
            for cell in mixed[:count]:
                lowest, highest = min_levels[row, cell], max_levels[row, cell]
                for x in range(starts[cell], starts[cell + 1]):
                    logit, weight = logit_and_weight(
                        line, colours, x, before[x], after[x], fraction[x]
                    )
                    level = lowest
                    for index in range(lowest, highest):
                        level += logit < gammas[index] * weight
                    out[x] = level


@step
def pixel_row(upsampler: Upsampler, y: int) -> np.ndarray:
    """Return the interleaved RGB values of one row of the region."""
    return upsampler.photo[upsampler.top + y].reshape(-1)[3 * upsampler.left :]


@step
def interpolate_row(upsampler: Upsampler, y: int, line: np.ndarray) -> None:
    """Fill `line` with the fields of all columns of cells, interpolated to pixel row `y`."""
    upper = upsampler.fields[upsampler.rows.before[y]].reshape(-1)
    lower, down = upsampler.fields[upsampler.rows.after[y]].reshape(-1), upsampler.rows.fraction[y]
    for index in range(len(line)):
        line[index] = upper[index] + down * (lower[index] - upper[index])


@step
def logit_and_weight(
    line: np.ndarray, colours: np.ndarray, x: int, before: int, after: int, fraction: float
) -> tuple[float, float]:
    """Return the logit and diversity weight of pixel `x`, from its row's fields and colours."""
    left, right, at = np.uintp(FIELDS * before), np.uintp(FIELDS * after), np.uintp(3 * x)
    left_logit, right_logit = line[left + np.uintp(3)], line[right + np.uintp(3)]
    for channel in range(np.uintp(3)):
        value = np.float32(colours[at + channel])
        left_logit += line[left + channel] * value
        right_logit += line[right + channel] * value
    left_weight, right_weight = line[left + np.uintp(4)], line[right + np.uintp(4)]
    logit = left_logit + fraction * (right_logit - left_logit)
    return logit, left_weight + fraction * (right_weight - left_weight)
