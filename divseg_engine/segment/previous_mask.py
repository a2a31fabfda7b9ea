"""Keeps the previous mask, so that a correction changes only the part that it touches."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from divseg_engine.core.compiled import kernel, read_only
from divseg_engine.core.regions import area, crop, grow
from divseg_engine.imaging.masks.morphology import box_of, connected_to, distance_to, near_outline
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt


@dataclass(frozen=True)
class PreviousMaskParameters:
    """The tuned numbers that limit a correction. The values were chosen on the benchmark sets.

    The object's size is the side of a square with the area of the prompt's extent. A correction's
    gap is the greatest distance of its marks from the previous outline.
    """

    # Within this share of the size around a correction, cells may change either way.
    near: float = 0.12
    # Within this share, cells may change in the correction's own direction.
    same_direction: float = 0.5
    # A change does not spread through a neck that is thinner than twice this share,
    neck: float = 0.01
    # nor, in the default proposal, along a rim of the previous outline as thin as this share.
    rim: float = 0.04
    # An addition is more than a correction can mean if it exceeds this many previous areas,
    max_growth: float = 2.0
    # plus this many squared gaps.
    max_gap_growth: float = 60.0
    # The highest ratio of spread to logit that distance from a correction causes. At this ratio,
    # only the outermost of five proposals refuses the change.
    max_spread_ratio: float = 1.6
    # Where no change is likely, the logit favours the previous mask by at least this much,
    min_logit: float = 1.5
    # and on its outline by this much, so that the Potts terms cannot smooth that outline.
    outline_logit: float = 16.0


_PARAMS = PreviousMaskParameters()
# A kernel cannot read a dataclass.
_MIN_LOGIT, _OUTLINE_LOGIT = _PARAMS.min_logit, _PARAMS.outline_logit


def limit_changes(prediction: Prediction, prompt: Prompt) -> tuple[Prediction, np.ndarray | None]:
    """Return the prediction biased towards the previous mask, and the (H, W) cells that may change.

    A correction is a stroke that contradicts the previous mask. Its surroundings, and the predicted
    changes that are connected to them, are *likely* to change: they keep the model's logits. The
    changes that only an outer proposal would make are *possible*: they may happen, but not in the
    default proposal. Every other cell keeps its label in every proposal.

    Without a correction all cells may change, and the second result is None.
    """
    if prompt.previous is None:
        return prediction, None
    view, logit, logit_spread = prediction.view, prediction.logit, prediction.logit_spread
    previous = view.coverage(prompt.previous) >= 0.5
    likely, possible = np.zeros((2, *view.shape), bool)
    if not prompt.is_correction:
        return _biased(prediction, previous, likely, np.zeros_like(likely)), None
    size = math.sqrt(area(prompt.extent or view.region) / math.prod(view.cell))
    neck, rim = max(1, round(_PARAMS.neck * size)), _PARAMS.rim * size
    added, removed = prompt.contradictions.on(view)
    # `opposite` is the cells whose previous label is the opposite of the correction's.
    for marks, sign, opposite in ((added, 1, ~previous), (removed, -1, previous)):
        if not marks.any():
            continue
        distance, depth = distance_to(marks), distance_to(~opposite)
        near, gap = distance < _PARAMS.near * size, depth[marks].max()
        support = sign * logit  # This is positive where the model agrees with the correction.
        predicted = opposite & (near | (depth > rim)) & (support > 0)
        change = _connected_change(predicted, near, neck, rim)
        most = _PARAMS.max_growth * np.count_nonzero(previous) + _PARAMS.max_gap_growth * gap**2
        if sign > 0 and np.count_nonzero(change) > most:
            # The user picked a part, and the model predicts the whole. A looser proposal gets that.
            likely |= distance < 2 * gap + 1
        else:
            likely |= near | change | opposite & (distance < _PARAMS.same_direction * size)
        possible |= _connected_change(opposite & (support + logit_spread > 0), near, neck, 0)
        # The spread grows with distance, so that one proposal changes only the mark's surroundings.
        distance /= min(max(2 * float(gap), _PARAMS.near * size / 2), size)
        support *= distance.clip(0, _PARAMS.max_spread_ratio, out=distance)
        support *= opposite
        logit_spread = np.maximum(logit_spread, support)
    widened = replace(prediction, logit_spread=logit_spread)
    return _biased(widened, previous, likely, near_outline(previous, 1)), likely | possible


def _connected_change(change: np.ndarray, near: np.ndarray, neck: int, margin: float) -> np.ndarray:
    """Return the parts of a change that reach `near` without a thin neck, dilated by a margin."""
    square = np.ones((2 * neck + 1,) * 2, np.uint8)
    opened = cv2.morphologyEx(change.view(np.uint8), cv2.MORPH_OPEN, square).view(bool)
    parts, dilated = connected_to(opened, near), np.zeros_like(change)
    if box := box_of(parts, 1, 1):
        radius = 2 * neck + margin
        # The window is a little larger than the radius, since the distances are approximate.
        window = grow(box, 1.1 * radius + 1, 1.1 * radius + 1, parts.shape)
        crop(dilated, window)[:] = distance_to(crop(parts, window)) <= radius
    return dilated


def _biased(
    prediction: Prediction, previous: np.ndarray, likely: np.ndarray, outline: np.ndarray
) -> Prediction:
    """Return a prediction that favours the previous mask wherever no change is likely."""
    logit, logit_spread = (
        np.array(plane, np.float32, order="C")
        for plane in (prediction.logit, prediction.logit_spread)
    )
    masks = (read_only(mask).ravel() for mask in (previous, likely, outline))
    _bias_in_place(logit.ravel(), logit_spread.ravel(), *masks)
    return replace(prediction, logit=logit, logit_spread=logit_spread)


@kernel
def _bias_in_place(
    logit: np.ndarray,
    logit_spread: np.ndarray,
    previous: np.ndarray,
    likely: np.ndarray,
    outline: np.ndarray,
) -> None:
    for cell in range(len(logit)):
        if not likely[cell]:
            sign = np.float32(1 if previous[cell] else -1)
            magnitude = max(sign * logit[cell], np.float32(_MIN_LOGIT))
            if outline[cell] and magnitude < _OUTLINE_LOGIT:
                # The spread grows alike, so the cell changes its sign at the same shift.
                logit_spread[cell] *= _OUTLINE_LOGIT / magnitude
                magnitude = np.float32(_OUTLINE_LOGIT)
            logit[cell] = sign * magnitude
