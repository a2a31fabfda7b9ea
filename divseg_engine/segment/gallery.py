"""Decides which masks the proposals for a prompt are, whichever model made the prediction.

This is also the one place that limits what a correction may change. An object stroke outside the
previous mask only adds to it, and a background stroke inside it only removes. The proposals then
differ in how far that change reaches, and all other pixels stay as they were.
"""

import math
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from divseg_engine.core.regions import area, union
from divseg_engine.imaging.masks.morphology import dilate, distance_to
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.correction import (
    CHANGE_ALTERNATIVES,
    SIDE,
    change_logit,
    connected_change,
    correction_maps,
)
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.nesting import VISIBLE_SHARE, nested_prediction

_SHIFTS = -1, -0.5, 0.5, 1  # of the level sets that are tried as proposals
_ALTERNATIVES = 13  # the most that are tried, to limit the time
_SQUARE = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class GalleryParameters:
    """The tuned numbers for the masks from which the proposals are chosen."""

    # The score of each variant of the default mask, beside the scores of the alternatives.
    variant_score: float = 0.05
    # With this many alternatives no level set is tried, since those seldom follow an edge.
    enough_alternatives: int = 7
    # A factor on the correction network's logits, so that the Potts terms do not undo a change that
    # is one of its cells wide. It is divided by that width, or they would smooth nothing at all.
    change_gain: float = 10.0
    # The default changes the cells above this logit. Below 0, fewer clicks are needed.
    change_threshold: float = -0.4
    # No proposal changes a cell below this one.
    min_change_logit: float = -5.0


_PARAMS = GalleryParameters()


def gallery_prediction(pyramid: Pyramid, prompt: Prompt, prediction: Prediction) -> Prediction:
    """Return a prediction whose shifts of 0, ±1/2 and ±1 are masks that the prompt may mean."""
    if prompt.is_correction:
        return _corrected(pyramid, prompt, prediction)
    others = prediction.likeliest(_ALTERNATIVES)
    shifts = _SHIFTS if len(others) < _PARAMS.enough_alternatives else ()
    level_sets = [prediction.level_set(shift, _PARAMS.variant_score) for shift in shifts]
    first = prediction.level_set()
    if prompt.previous is not None:
        # Nothing contradicts the previous mask, so it stays the default.
        others.append(first._replace(score=_PARAMS.variant_score))
        view = View.working(union(first.view.region, prompt.extent) or first.view.region)
        first = MaskCandidate(view, _previous_logit(prompt, view), first.score)
    return nested_prediction(prompt, first, [*level_sets, *_offsets(first), *others])


def _offsets(mask: MaskCandidate) -> list[MaskCandidate]:
    """Return the mask with its outline moved in and out, just visibly and by at least a pixel.

    At a sharp edge no level set differs from the default, but people's outlines do.
    """
    inside = mask.logit > 0
    depth = distance_to(~inside)
    signed = np.where(inside, depth - 0.5, 0.5 - distance_to(inside))
    pixel = 1 / math.sqrt(math.prod(mask.view.cell))
    rim = np.count_nonzero(inside & (depth < 1.2)) + 1
    offset = max(VISIBLE_SHARE * np.count_nonzero(inside) / rim, pixel)
    slope = np.float32(2 * MAX_LOGIT / max(pixel, 1))
    return [
        MaskCandidate(mask.view, slope * (signed + np.float32(step)), _PARAMS.variant_score)
        for step in (-offset, offset)
    ]


def _previous_logit(prompt: Prompt, view: View) -> np.ndarray:
    """Return the previous mask as (H, W) logits that are too large for the Potts terms to erode."""
    assert prompt.previous is not None
    inside = view.coverage(prompt.previous) >= 0.5
    return np.where(inside, np.float32(MAX_LOGIT), np.float32(-MAX_LOGIT))


def _corrected(pyramid: Pyramid, prompt: Prompt, prediction: Prediction) -> Prediction:
    """Return the previous mask with the nested changes that add to it and that remove from it."""
    changes = {
        sign: _nested_changes(pyramid, prompt, prediction, sign)
        for sign, marks in zip((1, -1), prompt.contradictions, strict=True)
        if marks
    }
    region = union(*(change.view.region for change in changes.values()))
    assert region is not None
    view = View.working(region)
    logit = _previous_logit(prompt, view)
    previous, logit_spread = logit > 0, np.ones_like(logit)
    for sign, nested in changes.items():
        change, changeable = nested.on(view), previous == (sign < 0)
        np.copyto(logit, sign * change.logit, where=changeable)
        np.copyto(logit_spread, change.logit_spread, where=changeable)
    return Prediction(view, logit, logit_spread, has_candidates=True)


def _nested_changes(
    pyramid: Pyramid, prompt: Prompt, prediction: Prediction, sign: int
) -> Prediction:
    """Return a prediction whose masks are the cells that a correction changes, from few to many.

    The default is the correction network's. The others are chosen among its level sets, and the
    changes that the model's own masks would make.
    """
    assert prompt.previous is not None
    view, logit = change_logit(pyramid, prompt, prediction, sign)
    marks, changeable = correction_maps(prompt, view, sign)
    logit[marks] = MAX_LOGIT
    thresholds = _visible_thresholds(logit[changeable], prompt.previous.area / math.prod(view.cell))
    logit = across_outline(logit, changeable)
    cell_width = math.sqrt(math.prod(View.working(view.region).shape)) / SIDE
    gain = _PARAMS.change_gain / max(cell_width, 1)
    first, *level_sets = (
        MaskCandidate(view, gain * (logit - threshold), _PARAMS.variant_score)
        for threshold in (_PARAMS.change_threshold, *thresholds)
    )
    masks = prediction.likeliest(CHANGE_ALTERNATIVES) or [
        prediction.level_set(shift, _PARAMS.variant_score) for shift in (0, sign)
    ]
    others = [*level_sets, *(_change_towards(mask, prompt, sign) for mask in masks)]
    return nested_prediction(prompt, first, others, partial(_applied, prompt, sign))


def _visible_thresholds(logits: np.ndarray, object_cells: float) -> list[float]:
    """Return four thresholds: two change visibly fewer cells than the default, and two more."""
    steps = np.array([-2, -1, 1, 2]) * VISIBLE_SHARE * object_cells
    default = np.count_nonzero(logits > _PARAMS.change_threshold)
    # A small change has no room for such steps, and is halved instead.
    counts = np.maximum(default + steps, [default / 4, default / 2, 0, 0])
    thresholds = np.quantile(logits, 1 - np.minimum(counts / len(logits), 1))
    return np.maximum(thresholds, _PARAMS.min_change_logit).tolist()


def _change_towards(mask: MaskCandidate, prompt: Prompt, sign: int) -> MaskCandidate:
    """Return the change at the marks that makes the previous mask more like another mask."""
    region = union(prompt.extent, mask.region if sign > 0 else None)
    assert region is not None
    view = outline_view(region, min(area(region), mask.logit.size / 2))
    marks, changeable = correction_maps(prompt, view, sign)
    support = sign * mask.on(view)
    reached = dilate(connected_change(changeable & (support > 0), marks), 1) & changeable
    logit = np.where(reached, support, np.float32(-MAX_LOGIT))
    return MaskCandidate(view, across_outline(logit, changeable), mask.score)


def across_outline(logit: np.ndarray, changeable: np.ndarray) -> np.ndarray:
    """Extend a change by one cell over the previous outline, or resampling leaves a sliver."""
    return np.where(changeable, logit, cv2.dilate(logit, _SQUARE))


def _applied(prompt: Prompt, sign: int, view: View, change: np.ndarray) -> np.ndarray:
    """Return the (H, W) previous mask with a change made."""
    assert prompt.previous is not None
    previous = view.coverage(prompt.previous) >= 0.5
    return previous | change if sign > 0 else previous & ~change
