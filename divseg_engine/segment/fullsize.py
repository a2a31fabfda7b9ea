"""From a level map at the working size to one at the photo's, with outlines that fit its pixels."""

from collections.abc import Callable

import cv2
import numpy as np

from divseg_engine.cells import near_outline
from divseg_engine.compiled import kernel, step
from divseg_engine.diverse.energy import Energy
from divseg_engine.images.views import Pyramid
from divseg_engine.regions import Region, crop, region_shape, relative, union
from divseg_engine.scribbles import BACKGROUND, OBJECT
from divseg_engine.segment.energy import DOUBT_UNIT, PromptEnergy, enlarged, potts_weights, unaries
from divseg_engine.segment.guided_filter import colour_response

_SURE = 4.0  # logits beyond every threshold, past which a cell pushes an outline no further
_MARGIN = 1.0  # logits that a cell keeps from the thresholds of the levels either side
_BAND_RADIUS = 2  # pixels either side of an outline, besides the one that holds it in place
_MAX_BAND_NODES = 250_000  # beyond which the band is made narrower
_HOPELESS_NODES = 2_000_000  # beyond which the outlines are too ragged to be worth a cut
_BAND_SMOOTHNESS = 3.0  # logits for each pixel of outline
_PIN = 50.0  # by which the band's outermost pixels hold to their level more firmly

# Gives the level map of an energy with these diversity weights.
Solve = Callable[[Energy, np.ndarray], np.ndarray]


def full_size(
    problem: PromptEnergy,
    cells: np.ndarray,
    gammas: np.ndarray,
    pyramid: Pyramid,
    solve: Solve | None,
) -> tuple[Region, np.ndarray]:
    """A region and its level map. Without `solve`, the outlines are not cut again."""
    view, prompt, m = problem.belief.view, problem.prompt, len(gammas)
    changeable = None if problem.changeable is None else enlarged(problem.changeable, view.region)
    levels = cells
    if not view.native:
        photo = np.array(crop(pyramid.photo, view.region))
        logit, weights = _agreeing_fields(problem, cells, gammas)
        fields = np.dstack([*colour_response(logit, pyramid.sample(view)), weights])
        square = np.ones((3, 3), np.uint8)
        bounds = cv2.erode(cells, square), cv2.dilate(cells, square)
        levels = _thresholded(fields, photo, *bounds, gammas)
        if solve is not None:
            _cut_band(levels, _band(levels, changeable), photo, fields, solve)
    if changeable is not None and prompt.previous is not None:
        before = ~crop(prompt.previous, view.region) * np.uint8(m)
        levels = np.where(changeable, levels, before)
    return _with_marks(problem, levels, m)


def _with_marks(problem: PromptEnergy, levels: np.ndarray, m: int) -> tuple[Region, np.ndarray]:
    """What a person said holds to the pixel, also where a cell could not tell it."""
    prompt, seen = problem.prompt, problem.belief.view.region
    region = union(seen, prompt.painted) or seen
    allowed = prompt.fence or seen
    marked = np.full(region_shape(region), m, np.uint8)
    crop(marked, relative(allowed, region))[:] = crop(levels, relative(allowed, seen))
    for codes in (prompt.constraints, prompt.scribbles):
        if codes is not None:
            for code, level in ((OBJECT, 0), (BACKGROUND, m)):
                np.copyto(marked, level, where=crop(codes, region) == code)
    return region, marked


def _agreeing_fields(problem: PromptEnergy, cells: np.ndarray, gammas: np.ndarray) -> np.ndarray:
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


def _band(levels: np.ndarray, within: np.ndarray | None) -> np.ndarray:
    """The indices of the pixels near any outline."""
    for radius in range(_BAND_RADIUS, 0, -1):
        near = near_outline(levels, radius + 1)
        if within is not None:
            near &= within
        if np.count_nonzero(near) <= _MAX_BAND_NODES:
            break
    return np.flatnonzero(near)


def _cut_band(
    levels: np.ndarray, pixels: np.ndarray, photo: np.ndarray, fields: np.ndarray, solve: Solve
) -> None:
    """One more nested cut places all the outlines within the band. Changes the levels in place."""
    if not 0 < len(pixels) <= _HOPELESS_NODES:
        return
    height, width = levels.shape
    ys, xs = np.divmod(pixels, width)
    edges, steps = _links(pixels, width, photo.reshape(-1, 3).take(pixels, axis=0))
    logit, weights = _sampled(fields, photo, ys, xs)
    beyond_photo = (ys == 0) * 1 + (xs == 0) + (ys == height - 1) + (xs == width - 1)
    outermost = np.bincount(edges.ravel(), minlength=len(ys)) + beyond_photo < 4
    firmness = np.where(outermost, np.float32(_PIN), np.float32(1))
    (potts,) = potts_weights([steps], _BAND_SMOOTHNESS)
    energy = Energy.from_edges(unaries(logit * firmness), edges, potts)
    levels.ravel()[pixels] = solve(energy, weights * firmness)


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
                    change = np.float32(colours[node, channel]) - np.float32(
                        colours[other, channel]
                    )
                    steps[count] += change * change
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


@step
def _blend(fields: np.ndarray, index: int, row: tuple, column: tuple) -> float:
    (top, bottom, down), (left, right, across) = row, column
    upper = (1 - across) * fields[top, left, index] + across * fields[top, right, index]
    lower = (1 - across) * fields[bottom, left, index] + across * fields[bottom, right, index]
    return upper + down * (lower - upper)


@step
def _terms(
    fields: np.ndarray, photo: np.ndarray, y: int, x: int, row: tuple, column: tuple
) -> tuple[float, float]:
    """A pixel's logit and weight. Each cell of `fields` has a `colour_response`, then a weight."""
    logit = _blend(fields, 3, row, column)
    for channel in range(3):
        logit += _blend(fields, channel, row, column) * photo[y, x, channel]
    return logit, _blend(fields, 4, row, column)


@kernel
def _thresholded(
    fields: np.ndarray, photo: np.ndarray, least: np.ndarray, most: np.ndarray, gammas: np.ndarray
) -> np.ndarray:
    """Each pixel's level by its own terms, within the bounds that its cell has."""
    height, width = photo.shape[:2]
    levels = np.empty((height, width), np.uint8)
    tops, bottoms, downs = _between(height, fields.shape[0])
    lefts, rights, acrosses = _between(width, fields.shape[1])
    nearest = np.where(acrosses < 0.5, lefts, rights)
    for y in range(height):
        row = tops[y], bottoms[y], downs[y]
        line = tops[y] if downs[y] < 0.5 else bottoms[y]
        for x in range(width):
            level, last = least[line, nearest[x]], most[line, nearest[x]]
            if level < last:
                logit, weight = _terms(fields, photo, y, x, row, (lefts[x], rights[x], acrosses[x]))
                while level < last and logit < gammas[level] * weight:
                    level += 1
            levels[y, x] = level
    return levels


@kernel
def _sampled(fields: np.ndarray, photo: np.ndarray, ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
    tops, bottoms, downs = _between(photo.shape[0], fields.shape[0])
    lefts, rights, acrosses = _between(photo.shape[1], fields.shape[1])
    values = np.empty((2, len(ys)), np.float32)
    for node in range(len(ys)):
        y, x = ys[node], xs[node]
        row, column = (tops[y], bottoms[y], downs[y]), (lefts[x], rights[x], acrosses[x])
        values[0, node], values[1, node] = _terms(fields, photo, y, x, row, column)
    return values
