"""From a level map at the working size to one at the photo's, with outlines that fit its pixels."""

from functools import partial

import cv2
import numpy as np

from divseg_engine.core.compiled import read_only
from divseg_engine.core.regions import Region, crop, region_shape, relative, union
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.imaging.views import Pyramid
from divseg_engine.segment.band import Band, band_of, settle
from divseg_engine.segment.energy import LOGIT_SPREAD_UNIT, PromptEnergy, contrast_rate, potts_of
from divseg_engine.segment.guided_filter import REACH, colour_response
from divseg_engine.segment.upsampling import FIELDS, Axis, Upsampler, threshold_rows

_SURE = 4.0  # logits beyond every threshold, past which a cell pushes an outline no further
_MARGIN = 1.0  # logits that a cell keeps from the thresholds of the levels either side
_BAND_SMOOTHNESS = 3.0  # logits for each pixel of outline
# The rows of one task. They do not depend on the number of threads, and so no result does.
_PIXEL_ROWS, _CELL_ROWS = 256, 112


def full_size(
    problem: PromptEnergy,
    cells: np.ndarray,
    gammas: np.ndarray,
    pyramid: Pyramid,
    team: ThreadTeam,
    *,
    fit_outlines: bool,
) -> tuple[Region, np.ndarray]:
    """A region and its level map."""
    view, prompt, m = problem.prediction.view, problem.prompt, len(gammas)
    levels = np.empty(region_shape(view.region), np.uint8)
    if problem.changeable is not None:
        levels.fill(m)
        prompt.previous_runs.paint(levels, view.region, 0)
    if view.native:
        np.copyto(levels, cells, where=True if problem.changeable is None else problem.changeable)
    else:
        source = _upsampler(problem, cells, gammas, pyramid, team)
        strips = _strips(len(levels), _PIXEL_ROWS)
        team.run([partial(threshold_rows, source, *rows, levels) for rows in strips])
        if fit_outlines:
            _fit_outlines(source, strips, levels, team)
    return _with_marks(problem, levels, m)


def _strips(rows: int, most: int) -> list[tuple[int, int]]:
    count = -(-rows // most)
    return [(strip * rows // count, (strip + 1) * rows // count) for strip in range(count)]


def _upsampler(
    problem: PromptEnergy, cells: np.ndarray, gammas: np.ndarray, pyramid: Pyramid, team: ThreadTeam
) -> Upsampler:
    view, changeable = problem.prediction.view, problem.changeable
    rgb, fields = pyramid.cached(Pyramid.sample, view), np.empty((*view.shape, FIELDS), np.float32)

    def fill(first: int, end: int) -> None:
        top = max(first - REACH, 0)
        rows, own = np.s_[top : end + REACH], np.s_[first - top : end - top]
        terms = problem.prediction.logit[rows], problem.prediction.logit_spread[rows]
        logit, weights = _agreeing_fields(*terms, cells[rows], gammas)
        fields[first:end] = cv2.merge([*colour_response(logit, rgb[rows]), weights])[own]

    team.run([partial(fill, *rows) for rows in _strips(len(cells), _CELL_ROWS)])
    square, (height, width) = np.ones((3, 3), np.uint8), region_shape(view.region)
    return Upsampler(
        fields,
        cv2.erode(cells, square),
        cv2.dilate(cells, square),
        np.ones(view.shape, bool) if changeable is None else changeable,
        gammas.astype(np.float32),
        Axis.of(height, view.shape[0]),
        Axis.of(width, view.shape[1]),
        read_only(pyramid.photo),
        int(view.region[0]),
        int(view.region[1]),
    )


def _fit_outlines(
    source: Upsampler, strips: list[tuple[int, int]], levels: np.ndarray, team: ThreadTeam
) -> None:
    bands = team.run([partial(band_of, source, levels, *rows) for rows in strips])
    rate = contrast_rate([band.steps for band in bands])

    def fit(band: Band, first: int, end: int) -> None:
        potts = potts_of(band.steps, rate, _BAND_SMOOTHNESS)
        settle(band, potts, source.gammas, first, end, levels)

    team.run([partial(fit, band, *rows) for band, rows in zip(bands, strips, strict=True)])


def _with_marks(problem: PromptEnergy, levels: np.ndarray, m: int) -> tuple[Region, np.ndarray]:
    """What a person said holds to the pixel, also where a cell could not tell it."""
    prompt, seen = problem.prompt, problem.prediction.view.region
    region = union(seen, prompt.constraint_box) or seen
    allowed, marked = prompt.limiting_box or seen, levels
    if not allowed == seen == region:
        marked = np.full(region_shape(region), m, np.uint8)
        crop(marked, relative(allowed, region))[:] = crop(levels, relative(allowed, seen))
    for marks in prompt.constraint_runs, prompt.strokes:
        marks.paint(marked, region, 0, m)
    return region, marked


def _agreeing_fields(
    logit: np.ndarray, logit_spread: np.ndarray, cells: np.ndarray, gammas: np.ndarray
) -> np.ndarray:
    """(2, H, W) logits and weights such that logit >= γ × weight gives the cells' own levels.

    Unlike the levels, these can be interpolated, and so place an outline between two cells.
    """
    weights = logit_spread / np.float32(LOGIT_SPREAD_UNIT)
    thresholds = np.array([gammas[0], *gammas, gammas[-1]], np.float32)
    upper = thresholds[:-1].take(cells) * weights + np.float32(_SURE) * (cells == 0)
    lower = thresholds[1:].take(cells) * weights - np.float32(_SURE) * (cells == len(gammas))
    margin = np.minimum((upper - lower) / 3, _MARGIN)
    logit = np.clip(logit, lower + margin, upper - margin)
    return np.stack([logit, weights], dtype=np.float32)
