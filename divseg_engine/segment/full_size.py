"""Carries a level map from the working size to the photo's pixels.

A region of up to 420,000 pixels was cut on its pixels, so its levels are copied and stay exact. A
larger one was cut on 160,000 cells (see `View.working`). For it, this step is a fit and no cut:

1. `guided_filter.py` expresses each cell's logit as a linear function of colour.
2. `upsampling.py` evaluates that function at each pixel, and thresholds it at each γ.
3. `narrow_band.py` moves the outlines onto the photo's edges, approximating the cuts there.

Each pixel gets a single level, so the proposals stay nested.
"""

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from divseg_engine.core.compiled import read_only
from divseg_engine.core.regions import Region, crop, region_shape, relative, union
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.imaging.masks.kernels import paint
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.views import Pyramid
from divseg_engine.segment.cuts import NestedCuts
from divseg_engine.segment.energy import LOGIT_SPREAD_UNIT
from divseg_engine.segment.guided_filter import SUPPORT_RADIUS, filter_coefficients
from divseg_engine.segment.narrow_band import fit_to_edges
from divseg_engine.segment.upsampling import FIELDS, AxisSampling, Upsampler, upsample_rows


@dataclass(frozen=True)
class FullSizeParameters:
    """The tuned numbers of the upsampling. Those with no reason were simply chosen."""

    # A logit is clipped this far beyond the outermost threshold, so that a very confident cell does
    # not push an interpolated outline into its neighbour.
    max_excess: float = 4.0
    # A cell's logit stays this far from the thresholds of the levels on either side.
    margin: float = 1.0
    # The most rows in one task. They do not depend on the number of threads, so no result does.
    pixel_rows: int = 256
    cell_rows: int = 112


_PARAMS = FullSizeParameters()


def full_size_levels(
    cuts: NestedCuts, pyramid: Pyramid, team: ThreadTeam, *, fit_outlines: bool
) -> tuple[Region, np.ndarray]:
    """Return a region of the photo, and the uint8 level map of its pixels."""
    view, changeable = cuts.problem.prediction.view, cuts.problem.changeable
    previous = cuts.problem.prompt.previous
    levels = np.empty(region_shape(view.region), np.uint8)
    if previous is not None and changeable is not None:
        # Outside the changeable cells, every proposal keeps the previous mask to the pixel.
        levels.fill(len(cuts.gammas))
        paint(previous, levels, view.region, 0)
    if view.native:
        np.copyto(levels, cuts.levels, where=True if changeable is None else changeable)
    else:
        upsampler = _upsampler(cuts, pyramid, team)
        strips = _strips(len(levels), _PARAMS.pixel_rows)
        team.run([partial(upsample_rows, upsampler, *rows, levels) for rows in strips])
        if fit_outlines:
            fit_to_edges(upsampler, strips, levels, team)
    return _with_hard_constraints(cuts, levels)


def _strips(rows: int, max_rows: int) -> list[tuple[int, int]]:
    """Return the first and the end row of each of several strips of about equal height."""
    count = -(-rows // max_rows)
    return [(strip * rows // count, (strip + 1) * rows // count) for strip in range(count)]


def _upsampler(cuts: NestedCuts, pyramid: Pyramid, team: ThreadTeam) -> Upsampler:
    """Run the guided filter on the cells, and return all that the kernels need for the pixels."""
    prediction, changeable, cells = cuts.problem.prediction, cuts.problem.changeable, cuts.levels
    view = prediction.view
    rgb, fields = pyramid.cached(Pyramid.sample, view), np.empty((*view.shape, FIELDS), np.float32)

    def fill(first: int, end: int) -> None:
        top = max(first - SUPPORT_RADIUS, 0)
        rows, own = np.s_[top : end + SUPPORT_RADIUS], np.s_[first - top : end - top]
        logit, weights = _consistent_logits(
            prediction.logit[rows], prediction.logit_spread[rows], cells[rows], cuts.gammas
        )
        fields[first:end] = cv2.merge([*filter_coefficients(logit, rgb[rows]), weights])[own]

    team.run([partial(fill, *rows) for rows in _strips(len(cells), _PARAMS.cell_rows)])
    square, (height, width) = np.ones((3, 3), np.uint8), region_shape(view.region)
    return Upsampler(
        fields,
        cv2.erode(cells, square),
        cv2.dilate(cells, square),
        # A change also reaches the pixels of the cells that the previous outline crosses.
        np.ones(view.shape, bool) if changeable is None else dilate(changeable, 1),
        cuts.gammas.astype(np.float32),
        AxisSampling.of(height, view.shape[0]),
        AxisSampling.of(width, view.shape[1]),
        read_only(pyramid.photo),
        int(view.region[0]),
        int(view.region[1]),
    )


def _consistent_logits(
    logit: np.ndarray, logit_spread: np.ndarray, levels: np.ndarray, gammas: np.ndarray
) -> np.ndarray:
    """Return (2, H, W) logits and weights for which `logit >= γ * weight` reproduces the cuts.

    Each logit is clipped into the interval of its cell's level. Unlike levels, the results can be
    interpolated, and so they can place an outline between two cells.
    """
    weights, excess = logit_spread / np.float32(LOGIT_SPREAD_UNIT), np.float32(_PARAMS.max_excess)
    thresholds = np.array([gammas[0], *gammas, gammas[-1]], np.float32)
    upper = thresholds[:-1].take(levels) * weights + excess * (levels == 0)
    lower = thresholds[1:].take(levels) * weights - excess * (levels == len(gammas))
    margin = np.minimum((upper - lower) / 3, _PARAMS.margin)
    logit = np.clip(logit, lower + margin, upper - margin)
    return np.stack([logit, weights], dtype=np.float32)


def _with_hard_constraints(cuts: NestedCuts, levels: np.ndarray) -> tuple[Region, np.ndarray]:
    """Apply the box, the constraints and the strokes to each pixel, which cells are too coarse for.

    The returned region also holds the pixels outside the view that are forced to be object.
    """
    prompt, seen, m = cuts.problem.prompt, cuts.problem.prediction.view.region, len(cuts.gammas)
    region = union(seen, prompt.constraint_box) or seen
    allowed, result = prompt.limiting_box or seen, levels
    if not allowed == seen == region:
        result = np.full(region_shape(region), m, np.uint8)
        crop(result, relative(allowed, region))[:] = crop(levels, relative(allowed, seen))
    for objects, backgrounds in prompt.constraints, prompt.strokes:
        paint(objects, result, region, 0)
        paint(backgrounds, result, region, m)
    return region, result
