"""The one place that limits what a correction may change, whichever model made the prediction.

An object stroke outside the previous mask only adds to it, and a background stroke inside it only
removes. The default change stays within the reach that `models/correction.py` finds. The other
proposals go less far, or further along one of the model's masks. All other pixels stay the same.
"""

import math
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from divseg_engine.core.regions import area, union
from divseg_engine.imaging.masks.morphology import dilate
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
from divseg_engine.segment.nesting import VARIANT_SCORE, VISIBLE_SHARE, nested_prediction

_SQUARE = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class CorrectionParameters:
    """The tuned numbers for turning the correction network's logits into proposals."""

    # A factor on the correction network's logits, so that the Potts terms do not undo a change that
    # is one of its cells wide. It is divided by that width, or they would smooth nothing at all.
    change_gain: float = 10.0
    # The default changes the cells above this logit. Below 0, fewer clicks are needed.
    change_threshold: float = -0.4
    # No level set of the network is taken below this logit.
    min_change_logit: float = -5.0


_PARAMS = CorrectionParameters()


def corrected_prediction(pyramid: Pyramid, prompt: Prompt, prediction: Prediction) -> Prediction:
    """Return the previous mask with the nested changes that add to it and that remove from it."""
    changes = {
        sign: _nested_changes(pyramid, prompt, prediction, sign)
        for sign, marks in zip((1, -1), prompt.contradictions, strict=True)
        if marks
    }
    region = union(*(change.view.region for change in changes.values()))
    assert region is not None
    view = View.working(region)
    logit = previous_logit(prompt, view)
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
    view, logit, reached = change_logit(pyramid, prompt, prediction, sign)
    logit = np.where(reached, logit.clip(-MAX_LOGIT, MAX_LOGIT), np.float32(-MAX_LOGIT))
    marks, changeable = correction_maps(prompt, view, sign)
    logit[marks] = MAX_LOGIT
    thresholds = _visible_thresholds(logit[changeable], prompt.previous.area / math.prod(view.cell))
    logit = across_outline(logit, changeable)
    cell_width = math.sqrt(math.prod(View.working(view.region).shape)) / SIDE
    gain = _PARAMS.change_gain / max(cell_width, 1)
    first, *level_sets = (
        MaskCandidate(view, gain * (logit - threshold), VARIANT_SCORE)
        for threshold in (_PARAMS.change_threshold, *thresholds)
    )
    masks = prediction.likeliest(CHANGE_ALTERNATIVES) or [
        prediction.level_set(shift, VARIANT_SCORE) for shift in (0, sign)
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
    previous = prompt.previous_on(view)
    return previous | change if sign > 0 else previous & ~change


def previous_logit(prompt: Prompt, view: View) -> np.ndarray:
    """Return the previous mask as (H, W) logits that are too large for the Potts terms to erode."""
    inside = prompt.previous_on(view)
    return np.where(inside, np.float32(MAX_LOGIT), np.float32(-MAX_LOGIT))
