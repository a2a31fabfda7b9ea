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
from divseg_engine.core.regions import (
    Region,
    crop,
    grow,
    intersection,
    region_shape,
    relative,
    union,
    whole,
)
from divseg_engine.core.tasks import ThreadTeam, run_in_strips
from divseg_engine.imaging.masks.kernels import paint
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import box_of, dilate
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
# The cells around a changeable one that affect its pixels: one that shares the change, one that is
# interpolated with that, and those that the filter reads.
_MARGIN = 2 + SUPPORT_RADIUS


def full_size_levels(
    cuts: NestedCuts, pyramid: Pyramid, team: ThreadTeam, *, fit_outlines: bool
) -> tuple[Region, np.ndarray]:
    """Return a region of the photo that holds all proposals, and the uint8 levels of its pixels."""
    view, changeable = cuts.problem.prediction.view, cuts.problem.changeable
    # A correction is carried to the pixels only around the cells that it may change.
    cells = whole(view.shape)
    if changeable is not None:
        cells = grow(box_of(changeable, 1, 1) or (0, 0, 1, 1), _MARGIN, _MARGIN, view.shape)
    if view.native:
        left, top = view.region[:2]
        window = left + cells[0], top + cells[1], left + cells[2], top + cells[3]
        levels = _kept_levels(cuts, window)
        changed = True if changeable is None else crop(changeable, cells)
        np.copyto(levels, crop(cuts.levels, cells), where=changed)
    else:
        upsampler = _upsampler(cuts, cells, pyramid, team)
        window = upsampler.region
        levels = _kept_levels(cuts, window)
        strips = _strips(len(levels), _PARAMS.pixel_rows)
        team.run([partial(upsample_rows, upsampler, *rows, levels) for rows in strips])
        if fit_outlines:
            fit_to_edges(upsampler, strips, levels, team)
    return _assembled(cuts, window, levels)


def _kept_mask(cuts: NestedCuts) -> Mask:
    """Return the mask that every proposal keeps, to the pixel, outside the changeable cells."""
    prompt = cuts.problem.prompt
    if prompt.previous is None or cuts.problem.changeable is None:
        return Mask(prompt.shape)
    return prompt.previous


def _kept_levels(cuts: NestedCuts, region: Region) -> np.ndarray:
    levels = np.empty(region_shape(region), np.uint8)
    run_in_strips(lambda first, end: levels[first:end].fill(len(cuts.gammas)), levels.shape)
    paint(_kept_mask(cuts), levels, region, 0)
    return levels


def _strips(rows: int, max_rows: int) -> list[tuple[int, int]]:
    """Return the first and the end row of each of several strips of about equal height."""
    count = -(-rows // max_rows)
    return [(strip * rows // count, (strip + 1) * rows // count) for strip in range(count)]


def _upsampler(cuts: NestedCuts, cells: Region, pyramid: Pyramid, team: ThreadTeam) -> Upsampler:
    """Run the guided filter on a box of cells, and return what the kernels need for its pixels."""
    prediction, changeable = cuts.problem.prediction, cuts.problem.changeable
    view, fields = prediction.view, np.empty((*region_shape(cells), FIELDS), np.float32)
    planes = prediction.logit, prediction.logit_spread, pyramid.cached(Pyramid.sample, view)
    logit, logit_spread, rgb, levels = (crop(plane, cells) for plane in (*planes, cuts.levels))

    def fill(first: int, end: int) -> None:
        top = max(first - SUPPORT_RADIUS, 0)
        rows, own = np.s_[top : end + SUPPORT_RADIUS], np.s_[first - top : end - top]
        fitted, weights = _consistent_logits(
            logit[rows], logit_spread[rows], levels[rows], cuts.gammas
        )
        fields[first:end] = cv2.merge([*filter_coefficients(fitted, rgb[rows]), weights])[own]

    team.run([partial(fill, *rows) for rows in _strips(len(levels), _PARAMS.cell_rows)])
    square, (height, width) = np.ones((3, 3), np.uint8), region_shape(view.region)
    rows = AxisSampling.of(height, view.shape[0], cells[1], cells[3])
    columns = AxisSampling.of(width, view.shape[1], cells[0], cells[2])
    return Upsampler(
        fields,
        cv2.erode(levels, square),
        cv2.dilate(levels, square),
        # A change also reaches the pixels of the cells that the previous outline crosses.
        np.ones(levels.shape, bool) if changeable is None else dilate(crop(changeable, cells), 1),
        cuts.gammas.astype(np.float32),
        rows,
        columns,
        read_only(pyramid.photo),
        int(view.region[0]) + columns.skipped,
        int(view.region[1]) + rows.skipped,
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


def _assembled(cuts: NestedCuts, window: Region, fitted: np.ndarray) -> tuple[Region, np.ndarray]:
    """Return the levels that were fitted in a window, within those that a correction keeps.

    The box, the constraints and the strokes are applied to each pixel, since cells are too coarse.
    """
    prompt, m, kept = cuts.problem.prompt, len(cuts.gammas), _kept_mask(cuts)
    allowed = prompt.limiting_box or whole(prompt.shape)
    found = union(_loosest_box(fitted, window, m), kept.box if kept else None)
    forced = union(prompt.stroke_box, prompt.constraint_box)
    region = union(intersection(allowed, found), forced) or (0, 0, 1, 1)
    levels = _kept_levels(cuts, region)
    if shared := intersection(window, region):
        crop(levels, relative(shared, region))[:] = crop(fitted, relative(shared, window))
    if intersection(region, allowed) != region:
        outside = Mask.from_box(region, prompt.shape) - Mask.from_box(allowed, prompt.shape)
        paint(outside, levels, region, m)
    for objects, backgrounds in prompt.constraints, prompt.strokes:
        paint(objects, levels, region, 0)
        paint(backgrounds, levels, region, m)
    return region, levels


def _loosest_box(levels: np.ndarray, region: Region, m: int) -> Region | None:
    """Return the bounding box of the levels below `m`, without a second array of their size."""
    xs, ys = (np.flatnonzero(levels.min(axis) < m) + region[axis] for axis in (0, 1))
    return (int(xs[0]), int(ys[0]), int(xs[-1]) + 1, int(ys[-1]) + 1) if len(xs) else None
