"""Fits outlines to the photo's edges, with Potts terms in a narrow band of pixels around them.

This is weighted total-variation denoising of logit / weight, by over-relaxed sweeps on its dual:
flow along each edge evens out the two values, up to the edge's Potts weight. At convergence,
thresholding the values would give the exact cuts of the band at all γ at once. Only a few sweeps
are run. They come close, since the band is a few pixels wide, but the result is a fit and no cut.
Each pixel has one value, so the levels stay nested.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import kernel, step
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.segment.energy import contrast_beta, potts_weights
from divseg_engine.segment.upsampling import (
    FIELDS,
    Upsampler,
    interpolate_row,
    logit_and_weight,
    pixel_row,
)


@dataclass(frozen=True)
class NarrowBandParameters:
    """The tuned numbers of the fit. Those with no reason were simply chosen."""

    # The cost of an outline where the colour does not change, in logits per pixel of its length.
    smoothness: float = 3.0
    # The band reaches this many pixels to each side of an outline.
    radius: int = 3
    # The weight of its outermost pixels is multiplied by this, so that they keep their levels.
    border_weight: float = 50.0
    # The least diversity weight, since logits are divided by it.
    min_weight: float = 1e-3
    # A strip's band includes this many rows of its neighbours, so that strips join smoothly.
    overlap_rows: int = 8
    # The over-relaxation of each sweep. Above 1, flow travels further. The last sweeps damp it.
    relaxation: tuple[float, ...] = (1.0, 1.6, 1.6, 1.6, 1.6, 1.5, 1.4, 1.2, 1.0, 1.0)


_PARAMS = NarrowBandParameters()
# A kernel cannot read a dataclass.
_RADIUS, _BORDER_WEIGHT, _MIN_WEIGHT = _PARAMS.radius, _PARAMS.border_weight, _PARAMS.min_weight
_RELAXATION = np.array(_PARAMS.relaxation, np.float32)

_WORD = 8  # one-byte flags that are tested at once, as a 64-bit word


class Band(NamedTuple):
    """The 4-connected graph of the pixels near any outline, in and around one strip of rows."""

    # For each node: its index in the flattened level map, logit / weight, and 1 / weight.
    pixels: np.ndarray
    values: np.ndarray
    inverse_weights: np.ndarray
    # For each edge: its two nodes, and their squared colour difference.
    tails: np.ndarray
    heads: np.ndarray
    differences: np.ndarray


def fit_to_edges(
    upsampler: Upsampler, strips: list[tuple[int, int]], levels: np.ndarray, team: ThreadTeam
) -> None:
    """Change the (H, W) levels near their outlines in place, with one task per strip of rows."""
    bands = team.run([partial(_band_of, upsampler, levels, *rows) for rows in strips])
    beta = contrast_beta([band.differences for band in bands])

    def fit(band: Band, first: int, end: int) -> None:
        potts = potts_weights(band.differences, beta, _PARAMS.smoothness)
        relax_band(band, potts, upsampler.gammas, first, end, levels)

    team.run([partial(fit, band, *rows) for band, rows in zip(bands, strips, strict=True)])


def _band_of(upsampler: Upsampler, levels: np.ndarray, first: int, end: int) -> Band:
    top, bottom = max(first - _PARAMS.overlap_rows, 0), min(end + _PARAMS.overlap_rows, len(levels))
    words = -(-(levels.shape[1] + 2 * _WORD) // _WORD)
    near = np.zeros((bottom - top, words * _WORD), np.uint8)
    _mark_outlines(levels, top, near)
    max_nodes = int(np.count_nonzero(near))
    return Band(*_build_graph(upsampler, top, near, near.view(np.uint64), max_nodes))


@kernel
def _mark_outlines(levels: np.ndarray, top: int, near: np.ndarray) -> None:
    """Set `near` to 1 within the band's radius of any change of level.

    `near` starts at row `top` of the levels, and has one word of padding on each side.
    """
    height, width = levels.shape
    change_words = np.zeros(near.shape[1] // _WORD, np.uint64)
    changes = change_words.view(np.uint8)
    for y in range(max(top - _RADIUS, 0), min(top + len(near) + _RADIUS, height)):
        row, next_row, below = levels[y], levels[y, 1:], levels[min(y + 1, height - 1)]
        # Bit 2 marks a change of level downwards, and bit 1 a change to the right.
        for x in range(width):
            changes[x] = 2 * (row[x] != below[x])
        for x in range(width - 1):
            changes[x] |= row[x] != next_row[x]
        for word in range(len(change_words)):
            for x in range(word * _WORD, (word + 1) * _WORD if change_words[word] else 0):
                if changes[x]:
                    left, above = x - _RADIUS + (changes[x] == 1), y - _RADIUS + (changes[x] == 2)
                    for line in range(max(above - top, 0), min(y + _RADIUS + 1 - top, len(near))):
                        for column in range(2 * _RADIUS + 1):
                            at = np.uintp(_WORD + max(left, x - _RADIUS + column))
                            near[np.uintp(line), at] = 1


@kernel
def _build_graph(
    upsampler: Upsampler, top: int, near: np.ndarray, words: np.ndarray, max_nodes: int
) -> tuple:
    """Return the fields of the `Band` of the changeable pixels in `near`.

    `words` is `near` as 64-bit words. The edges come in four groups: horizontal and vertical, each
    at even and at odd positions. No two edges of a group share a node, so in a sweep the processor
    need not wait for one edge before it starts the next.
    """
    columns = upsampler.columns
    height, width = len(upsampler.rows.cell), len(columns.cell)
    before, after, fraction, cells = columns.before, columns.after, columns.fraction, columns.cell
    pixels, neighbours = np.empty(max_nodes, np.int64), np.zeros(max_nodes, np.uint8)
    values, weights = np.empty(max_nodes, np.float32), np.empty(max_nodes, np.float32)
    ends, differences = np.empty((2, 4, max_nodes), np.uint32), np.empty((4, max_nodes), np.float32)
    counts, count = np.zeros(4, np.int64), 0
    line = np.empty(upsampler.fields.shape[1] * FIELDS, np.float32)
    # The latest node of each column, and its row. Column x has the index x + 1.
    nodes, rows = np.zeros(width + 1, np.uint32), np.full(width + 1, -2, np.int32)
    for y in range(top, top + len(near)):
        colours, above = pixel_row(upsampler, y), pixel_row(upsampler, max(y - 1, 0))
        changeable, marks = upsampler.changeable[upsampler.rows.cell[y]], near[y - top, _WORD:]
        interpolate_row(upsampler, y, line)
        for word in range(words.shape[1] - 1):
            if not words[y - top, word + 1]:
                continue
            for x in range(word * _WORD, min((word + 1) * _WORD, width)):
                if not (marks[x] and changeable[cells[x]]):
                    continue
                pixels[count] = y * width + x
                logit, weight = logit_and_weight(line, colours, x, before[x], after[x], fraction[x])
                values[count], weights[count] = logit, max(weight, _MIN_WEIGHT)
                # The border of the region counts as a neighbour, so an outline can move along it.
                neighbours[count] = (x == 0) + (x == width - 1) + (y == 0) + (y == height - 1)
                for down in range(2):
                    if rows[x + down] == y - down:
                        group = 2 * down + ((y if down else x) & 1)
                        edge, other = counts[group], nodes[x + down]
                        ends[0, group, edge], ends[1, group, edge] = other, count
                        if down:
                            difference = _colour_difference(above, x, colours, x)
                        else:
                            difference = _colour_difference(colours, x - 1, colours, x)
                        differences[group, edge] = difference
                        counts[group] += 1
                        neighbours[other] += 1
                        neighbours[count] += 1
                nodes[x + 1], rows[x + 1] = count, y
                count += 1
    for node in range(count):
        values[node] /= weights[node]
        weights[node] = 1 / (weights[node] * (_BORDER_WEIGHT if neighbours[node] < 4 else 1))
    # The four groups of edges are moved together, in place.
    tails, heads, packed = ends[0].reshape(-1), ends[1].reshape(-1), differences.reshape(-1)
    total = 0
    for group in range(4):
        for edge in range(group * max_nodes, group * max_nodes + counts[group]):
            tails[total], heads[total], packed[total] = tails[edge], heads[edge], packed[edge]
            total += 1
    edges = tails[:total], heads[:total], packed[:total]
    return pixels[:count], values[:count], weights[:count], edges[0], edges[1], edges[2]


@step
def _colour_difference(first: np.ndarray, x: int, second: np.ndarray, other_x: int) -> np.float32:
    """Return the squared distance between two pixels, each in a row of interleaved RGB values."""
    total = np.float32(0)
    for channel in range(3):
        one, other = first[np.uintp(3 * x + channel)], second[np.uintp(3 * other_x + channel)]
        change = np.float32(one) - np.float32(other)
        total += change * change
    return total


@kernel
def relax_band(
    band: Band, potts: np.ndarray, gammas: np.ndarray, first: int, end: int, levels: np.ndarray
) -> None:
    """Run the sweeps, and set the levels of the band's pixels from row `first` to `end`."""
    values, inverse_weights = band.values, band.inverse_weights
    tails, heads = band.tails, band.heads
    flow, step_sizes = np.zeros(len(potts), np.float32), np.empty(len(potts), np.float32)
    for edge in range(len(potts)):
        step_sizes[edge] = np.float32(1) / (
            inverse_weights[tails[edge]] + inverse_weights[heads[edge]]
        )
    for relaxation in _RELAXATION:
        for edge in range(len(potts)):
            tail, head, old = tails[edge], heads[edge], flow[edge]
            high, low = values[tail], values[head]
            new = max(
                min(old + relaxation * step_sizes[edge] * (high - low), potts[edge]), -potts[edge]
            )
            flow[edge] = new
            values[tail] = high - (new - old) * inverse_weights[tail]
            values[head] = low + (new - old) * inverse_weights[head]
    flat, width = levels.reshape(-1), levels.shape[1]
    for node in range(len(values)):
        if first * width <= band.pixels[node] < end * width:
            level = 0
            for gamma in gammas:
                level += values[node] < gamma
            flat[band.pixels[node]] = level
