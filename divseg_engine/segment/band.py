"""Fits outlines to the photo's pixels, by Potts terms in a narrow band around them.

As in the solver's head start, flow between neighbours evens out their logits, here for each unit
of weight, as far as the Potts terms allow. That tends to the cuts at all γ at once. The band is a
few pixels wide, so a few sweeps come close, and each pixel's one value keeps the levels nested.
"""

from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import kernel, step
from divseg_engine.segment.upsampling import FIELDS, Upsampler, blend_rows, pixel_row, terms

_REACH = 3  # pixels either side of an outline, of which the outermost holds it in place
_PIN = 50.0  # by which the outermost pixels hold to their level more firmly
_LEAST_WEIGHT = 1e-3
_CONTEXT = 8  # rows beyond a strip that have a say in it
# Above 1, flow overshoots and so travels further. The last sweeps calm it.
_RATES = np.array([1.0, 1.6, 1.6, 1.6, 1.6, 1.5, 1.4, 1.2, 1.0, 1.0], np.float32)
_WORD = 8  # pixels that are looked at together


class Band(NamedTuple):
    """The pixels near any outline, in and around one strip of rows."""

    places: np.ndarray  # in the flattened level map
    values: np.ndarray  # logit over weight
    lightness: np.ndarray  # one over weight
    # Of each edge. Those to the right and those down, from even and from odd pixels, come in turn,
    # so that none waits for the one before.
    tails: np.ndarray
    heads: np.ndarray
    steps: np.ndarray  # squared, of colour


def band_of(source: Upsampler, levels: np.ndarray, first: int, end: int) -> Band:
    top, bottom = max(first - _CONTEXT, 0), min(end + _CONTEXT, len(levels))
    words = -(-(levels.shape[1] + 2 * _WORD) // _WORD)
    near = np.zeros((bottom - top, words * _WORD), np.uint8)
    _mark_outlines(levels, top, near)
    return Band(*_gather(source, top, near, near.view(np.uint64), int(np.count_nonzero(near))))


@kernel
def _mark_outlines(levels: np.ndarray, top: int, near: np.ndarray) -> None:
    """`near` has a word to spare either side."""
    height, width = levels.shape
    spare = np.zeros(near.shape[1] // _WORD, np.uint64)
    changes = spare.view(np.uint8)
    for y in range(max(top - _REACH, 0), min(top + len(near) + _REACH, height)):
        row, next_row, below = levels[y], levels[y, 1:], levels[min(y + 1, height - 1)]
        for x in range(width):
            changes[x] = 2 * (row[x] != below[x])
        for x in range(width - 1):
            changes[x] |= row[x] != next_row[x]
        for word in range(len(spare)):
            for x in range(word * _WORD, (word + 1) * _WORD if spare[word] else 0):
                if changes[x]:
                    left, above = x - _REACH + (changes[x] == 1), y - _REACH + (changes[x] == 2)
                    for line in range(max(above - top, 0), min(y + _REACH + 1 - top, len(near))):
                        for column in range(2 * _REACH + 1):
                            at = np.uintp(_WORD + max(left, x - _REACH + column))
                            near[np.uintp(line), at] = 1


@kernel
def _gather(source: Upsampler, top: int, near: np.ndarray, words: np.ndarray, most: int) -> tuple:
    columns, height, width = source.columns, len(source.rows.cell), len(source.columns.cell)
    before, after, share, cells = columns.before, columns.after, columns.share, columns.cell
    places, sides = np.empty(most, np.int64), np.zeros(most, np.uint8)
    values, weights = np.empty(most, np.float32), np.empty(most, np.float32)
    ends, steps = np.empty((2, 4, most), np.uint32), np.empty((4, most), np.float32)
    counts, count = np.zeros(4, np.int64), 0
    line = np.empty(source.fields.shape[1] * FIELDS, np.float32)
    # The latest node of each column, and its row.
    nodes, rows = np.zeros(width + 1, np.uint32), np.full(width + 1, -2, np.int32)
    for y in range(top, top + len(near)):
        colours, above = pixel_row(source, y), pixel_row(source, max(y - 1, 0))
        changeable, marks = source.changeable[source.rows.cell[y]], near[y - top, _WORD:]
        blend_rows(source, y, line)
        for word in range(words.shape[1] - 1):
            if not words[y - top, word + 1]:
                continue
            for x in range(word * _WORD, min((word + 1) * _WORD, width)):
                if not (marks[x] and changeable[cells[x]]):
                    continue
                places[count] = y * width + x
                logit, weight = terms(line, colours, x, before[x], after[x], share[x])
                values[count], weights[count] = logit, max(weight, _LEAST_WEIGHT)
                sides[count] = (x == 0) + (x == width - 1) + (y == 0) + (y == height - 1)
                for down in range(2):
                    if rows[x + down] == y - down:
                        group = 2 * down + ((y if down else x) & 1)
                        edge, other = counts[group], nodes[x + down]
                        ends[0, group, edge], ends[1, group, edge] = other, count
                        if down:
                            steps[group, edge] = _squared_step(above, x, colours, x)
                        else:
                            steps[group, edge] = _squared_step(colours, x - 1, colours, x)
                        counts[group] += 1
                        sides[other] += 1
                        sides[count] += 1
                nodes[x + 1], rows[x + 1] = count, y
                count += 1
    for node in range(count):
        values[node] /= weights[node]
        weights[node] = 1 / (weights[node] * (_PIN if sides[node] < 4 else 1))
    tails, heads, joined, total = ends[0].reshape(-1), ends[1].reshape(-1), steps.reshape(-1), 0
    for group in range(4):
        for edge in range(group * most, group * most + counts[group]):
            tails[total], heads[total], joined[total] = tails[edge], heads[edge], joined[edge]
            total += 1
    edges = tails[:total], heads[:total], joined[:total]
    return places[:count], values[:count], weights[:count], edges[0], edges[1], edges[2]


@step
def _squared_step(first: np.ndarray, x: int, second: np.ndarray, other_x: int) -> np.float32:
    total = np.float32(0)
    for channel in range(3):
        one, other = first[np.uintp(3 * x + channel)], second[np.uintp(3 * other_x + channel)]
        change = np.float32(one) - np.float32(other)
        total += change * change
    return total


@kernel
def settle(
    band: Band, potts: np.ndarray, gammas: np.ndarray, first: int, end: int, levels: np.ndarray
) -> None:
    """Give new levels to the band's pixels in these rows."""
    values, lightness, tails, heads = band.values, band.lightness, band.tails, band.heads
    flow, ease = np.zeros(len(potts), np.float32), np.empty(len(potts), np.float32)
    for edge in range(len(potts)):
        ease[edge] = np.float32(1) / (lightness[tails[edge]] + lightness[heads[edge]])
    for rate in _RATES:
        for edge in range(len(potts)):
            tail, head, old = tails[edge], heads[edge], flow[edge]
            high, low = values[tail], values[head]
            new = max(min(old + rate * ease[edge] * (high - low), potts[edge]), -potts[edge])
            flow[edge] = new
            values[tail] = high - (new - old) * lightness[tail]
            values[head] = low + (new - old) * lightness[head]
    flat, width = levels.reshape(-1), levels.shape[1]
    for node in range(len(values)):
        if first * width <= band.places[node] < end * width:
            level = 0
            for gamma in gammas:
                level += values[node] < gamma
            flat[band.places[node]] = level
