"""Refining keeps what was right: a correction changes only the part that it touches."""

import math
from dataclasses import replace

import cv2
import numpy as np

from divseg_engine.core.compiled import kernel, read_only
from divseg_engine.core.regions import area, crop, grow
from divseg_engine.imaging.masks.morphology import box_of, connected_to, distance_to, near_outline
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt

# These are shares of the object's size, which is the side of a square as large as its box.
_NEAR = 0.12  # around a correction, anything may change
_ALONG = 0.5  # the same, for changes in the correction's own direction
_NECK = 0.01  # a change does not spread through a neck that is thinner than twice this
_RIM = 0.04  # nor, in the first proposal, along a rim of the previous outline as thin as this
# An addition of over so many previous areas, plus so many squared distances of its mark from the
# previous outline, is more than the mark can have meant. It is left to the looser proposals.
_FLOOD, _GAP_FLOOD = 2.0, 60.0
_MAX_MODESTY = 1.6  # logit spread over logit, at which only the outermost proposal holds back
_FIRM = 16.0  # logits
_LOYALTY = 1.5  # logits by which, elsewhere, the first proposal at least sides with the previous


def kept(prediction: Prediction, prompt: Prompt) -> tuple[Prediction, np.ndarray | None]:
    """The prediction held to the previous mask, and the only cells that may change, if not all."""
    if prompt.previous is None:
        return prediction, None
    view, logit, logit_spread = prediction.view, prediction.logit, prediction.logit_spread
    previous = view.coverage(prompt.previous_runs) >= 0.5
    likely, possible = np.zeros((2, *view.shape), bool)
    if not prompt.is_correction:
        return _held(prediction, previous, likely, np.zeros_like(likely)), None
    side = math.sqrt(area(prompt.extent or view.region) / math.prod(view.cell))
    neck = max(1, round(_NECK * side))
    added, removed = prompt.contradictions.on(view)
    for marks, sign, changeable in ((added, 1, ~previous), (removed, -1, previous)):
        if marks.any():
            distance = distance_to(marks)
            near = distance < _NEAR * side
            depth = distance_to(~changeable)
            gap, off_rim = depth[marks].max(), changeable & (near | (depth > _RIM * side))
            wish = sign * logit
            spread = _spread(off_rim & (wish > 0), near, neck, _RIM * side)
            most = _FLOOD * np.count_nonzero(previous) + _GAP_FLOOD * gap**2
            if sign > 0 and np.count_nonzero(spread) > most:
                # The model means the whole, and the person has picked a part of it.
                likely |= distance < 2 * gap + 1
            else:
                likely |= near | spread | changeable & (distance < _ALONG * side)
            possible |= _spread(changeable & (wish + logit_spread > 0), near, neck, 0)
            # Whatever the model believes, one proposal changes only the mark's surroundings.
            distance /= min(max(2 * float(gap), _NEAR * side / 2), side)
            wish *= distance.clip(0, _MAX_MODESTY, out=distance)
            wish *= changeable
            logit_spread = np.maximum(logit_spread, wish)
    held = _held(
        replace(prediction, logit_spread=logit_spread), previous, likely, near_outline(previous, 1)
    )
    return held, likely | possible


def _held(
    prediction: Prediction, previous: np.ndarray, likely: np.ndarray, firm: np.ndarray
) -> Prediction:
    logit, logit_spread = (
        np.array(plane, np.float32, order="C")
        for plane in (prediction.logit, prediction.logit_spread)
    )
    _hold(
        logit.ravel(),
        logit_spread.ravel(),
        *(read_only(c).ravel() for c in (previous, likely, firm)),
    )
    return replace(prediction, logit=logit, logit_spread=logit_spread)


@kernel
def _hold(
    logit: np.ndarray,
    logit_spread: np.ndarray,
    previous: np.ndarray,
    likely: np.ndarray,
    firm: np.ndarray,
) -> None:
    """Where no change is likely, side with the previous mask."""
    for cell in range(len(logit)):
        if not likely[cell]:
            sign = np.float32(1 if previous[cell] else -1)
            size = max(sign * logit[cell], np.float32(_LOYALTY))
            # So that the Potts terms cannot smooth the far side's outline, at the same shifts.
            if firm[cell] and size < _FIRM:
                logit_spread[cell] *= _FIRM / size
                size = np.float32(_FIRM)
            logit[cell] = sign * size


def _spread(change: np.ndarray, near: np.ndarray, neck: int, margin: float) -> np.ndarray:
    """The thick parts of a change that reach the correction, with their surroundings."""
    square = np.ones((2 * neck + 1,) * 2, np.uint8)
    thick = cv2.morphologyEx(change.view(np.uint8), cv2.MORPH_OPEN, square).view(bool)
    parts, spread = connected_to(thick, near), np.zeros_like(change)
    if box := box_of(parts, 1, 1):
        reach = 2 * neck + margin
        around = grow(box, 1.1 * reach + 1, 1.1 * reach + 1, parts.shape)
        crop(spread, around)[:] = distance_to(crop(parts, around)) <= reach
    return spread
