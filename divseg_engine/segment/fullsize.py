"""From a level map at the working size to one at the photo's, with outlines that fit its pixels."""

import math
from collections.abc import Callable

import cv2
import numpy as np

from divseg_engine.compiled import kernel
from divseg_engine.diverse.energy import Energy
from divseg_engine.segment.guidance import BACKGROUND, OBJECT
from divseg_engine.segment.problem import DOUBT_UNIT, Problem, enlarged, potts_weights, unaries
from divseg_engine.segment.views import Region, crop, region_shape, relative, union

_SURE = 4.0  # logits beyond every threshold, past which a cell pushes an outline no further
_MARGIN = 1.0  # logits that a cell keeps from the thresholds of the levels either side
_BAND_CELLS = 1.25  # either side of an outline
_MAX_BAND_RADIUS = 16  # pixels
_MAX_BAND_NODES = 700_000  # beyond which the band is made narrower
_BAND_SMOOTHNESS = 5.0  # logits for each pixel of outline, and of the band's radius
_PIN = 50.0  # by which the band's outermost pixels hold to their level more firmly

# Gives the level map of an energy with these diversity weights.
Solve = Callable[[Energy, np.ndarray], np.ndarray]


def full_size(
    problem: Problem, cells: np.ndarray, gammas: np.ndarray, photo: np.ndarray, solve: Solve | None
) -> tuple[Region, np.ndarray]:
    """A region and its level map. Without `solve`, the outlines are only interpolated."""
    view, guidance, m = problem.belief.view, problem.guidance, len(gammas)
    changeable = None if problem.changeable is None else enlarged(problem.changeable, view.region)
    levels = cells
    if not view.native:
        fields = _agreeing_fields(problem, cells, gammas)
        levels = np.empty(region_shape(view.region), np.uint8)
        _interpolate(fields, cells, gammas, levels)
        if solve is not None:
            radius = min(math.ceil(_BAND_CELLS * max(view.cell)), _MAX_BAND_RADIUS)
            band = _Band(levels, radius, changeable)
            band.cut(crop(photo, view.region), fields, solve)
    if changeable is not None and guidance.previous is not None:
        before = ~crop(guidance.previous, view.region) * np.uint8(m)
        levels = np.where(changeable, levels, before)
    return _with_marks(problem, levels, m)


def _with_marks(problem: Problem, levels: np.ndarray, m: int) -> tuple[Region, np.ndarray]:
    """What a person said holds to the pixel, also where a cell could not tell it."""
    guidance, seen = problem.guidance, problem.belief.view.region
    region = union(seen, guidance.painted) or seen
    allowed = guidance.fence or seen
    marked = np.full(region_shape(region), m, np.uint8)
    crop(marked, relative(allowed, region))[:] = crop(levels, relative(allowed, seen))
    for codes in (guidance.constraints, guidance.scribbles):
        if codes is not None:
            for code, level in ((OBJECT, 0), (BACKGROUND, m)):
                np.copyto(marked, level, where=crop(codes, region) == code)
    return region, marked


def _agreeing_fields(problem: Problem, cells: np.ndarray, gammas: np.ndarray) -> np.ndarray:
    """(2, H, W) logits and weights such that logit >= γ × weight gives the cells' own levels.

    Unlike the levels, these can be interpolated, and so place an outline between two cells.
    """
    weights = problem.belief.doubt / np.float32(DOUBT_UNIT)
    thresholds = np.array([gammas[0], *gammas, gammas[-1]], np.float32)
    upper = thresholds[:-1].take(cells) * weights + _SURE * (cells == 0)
    lower = thresholds[1:].take(cells) * weights - _SURE * (cells == len(gammas))
    margin = np.minimum((upper - lower) / 3, _MARGIN)
    logit = np.clip(problem.belief.logit, lower + margin, upper - margin)
    return np.stack([logit, weights], dtype=np.float32)


class _Band:
    """The pixels near any outline. One more nested cut places all the outlines within it."""

    def __init__(self, levels: np.ndarray, radius: int, within: np.ndarray | None) -> None:
        while True:
            square = np.ones((2 * radius + 3,) * 2, np.uint8)
            near = cv2.morphologyEx(levels, cv2.MORPH_GRADIENT, square) > 0
            if within is not None:
                near &= within
            if radius == 1 or np.count_nonzero(near) <= _MAX_BAND_NODES:
                break
            radius = radius * 2 // 3
        self._levels, self._radius, self._pixels = levels, radius, np.flatnonzero(near)

    def cut(self, photo: np.ndarray, fields: np.ndarray, solve: Solve) -> None:
        """Change the levels in place."""
        if not 0 < len(self._pixels) <= 4 * _MAX_BAND_NODES:
            return
        height, width = self._levels.shape
        ys, xs = np.divmod(self._pixels, width)
        edges, steps = _links(self._pixels, width, photo[ys, xs])
        logit, weights = _sampled(fields, ys, xs, height, width)
        beyond_photo = (ys == 0) * 1 + (xs == 0) + (ys == height - 1) + (xs == width - 1)
        outermost = np.bincount(edges.ravel(), minlength=len(ys)) + beyond_photo < 4
        firmness = np.where(outermost, np.float32(_PIN * self._radius), np.float32(1))
        (potts,) = potts_weights([steps], _BAND_SMOOTHNESS * self._radius)
        energy = Energy.from_edges(unaries(logit * firmness), edges, potts)
        self._levels.ravel()[self._pixels] = solve(energy, weights * firmness)


@kernel
def _links(pixels: np.ndarray, width: int, colours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The neighbouring pairs among sorted pixel indices, and their squared colour steps."""
    edges, steps = np.empty((2 * len(pixels), 2), np.int32), np.zeros(2 * len(pixels), np.float32)
    count = below = 0
    for node, pixel in enumerate(pixels):
        while below < len(pixels) - 1 and pixels[below] < pixel + width:
            below += 1
        right = min(node + 1, len(pixels) - 1)
        beside = pixels[right] == pixel + 1 and (pixel + 1) % width != 0
        for other, linked in ((right, beside), (below, pixels[below] == pixel + width)):
            if linked:
                edges[count, 0], edges[count, 1] = node, other
                for channel in range(3):
                    step = np.float32(colours[node, channel]) - np.float32(colours[other, channel])
                    steps[count] += step * step
                count += 1
    return edges[:count], steps[:count]


@kernel
def _between(pixels: int, cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pixel along an axis, the cells before and after it, and the second's share."""
    before, after = np.empty(pixels, np.uint32), np.empty(pixels, np.uint32)
    share = np.empty(pixels, np.float32)
    for pixel in range(pixels):
        place = min(max((pixel + 0.5) * cells / pixels - 0.5, 0.0), cells - 1.0)
        before[pixel], after[pixel] = int(place), min(int(place) + 1, cells - 1)
        share[pixel] = place - int(place)
    return before, after, share


@kernel
def _blend(field: np.ndarray, row: tuple, column: tuple) -> float:
    (top, bottom, down), (left, right, across) = row, column
    upper = field[top, left] + across * (field[top, right] - field[top, left])
    lower = field[bottom, left] + across * (field[bottom, right] - field[bottom, left])
    return upper + down * (lower - upper)


@kernel
def _interpolate(
    fields: np.ndarray, cells: np.ndarray, gammas: np.ndarray, levels: np.ndarray
) -> None:
    tops, bottoms, downs = _between(levels.shape[0], cells.shape[0])
    lefts, rights, acrosses = _between(levels.shape[1], cells.shape[1])
    logits, weights = fields[0], fields[1]
    for y in range(levels.shape[0]):
        above, below, row = cells[tops[y]], cells[bottoms[y]], (tops[y], bottoms[y], downs[y])
        for x in range(levels.shape[1]):
            left, right = lefts[x], rights[x]
            level = above[left]
            if level != above[right] or level != below[left] or level != below[right]:
                column = left, right, acrosses[x]
                logit, weight = _blend(logits, row, column), _blend(weights, row, column)
                level = 0
                while level < len(gammas) and logit < gammas[level] * weight:
                    level += 1
            levels[y, x] = level


@kernel
def _sampled(
    fields: np.ndarray, ys: np.ndarray, xs: np.ndarray, height: int, width: int
) -> np.ndarray:
    tops, bottoms, downs = _between(height, fields.shape[1])
    lefts, rights, acrosses = _between(width, fields.shape[2])
    values = np.empty((len(fields), len(ys)), np.float32)
    for index in range(len(fields)):
        field = fields[index]
        for node in range(len(ys)):
            y, x = ys[node], xs[node]
            row, column = (tops[y], bottoms[y], downs[y]), (lefts[x], rights[x], acrosses[x])
            values[index, node] = _blend(field, row, column)
    return values
