"""Refining keeps what was right: a correction changes only the part that it touches."""

from dataclasses import replace

import cv2
import numpy as np

from divseg_engine.cells import attached, distance_to, near_outline
from divseg_engine.models.belief import Belief
from divseg_engine.models.prompt import Prompt
from divseg_engine.regions import area

# These are shares of the object's size, which is the side of a square as large as its box.
_NEAR = 0.12  # around a correction, anything may change
_ALONG = 0.5  # the same, for changes in the correction's own direction
_NECK = 0.01  # a change does not spread through a neck that is thinner than twice this
_RIM = 0.04  # nor, in the first proposal, along a rim of the previous outline as thin as this
# An addition of over so many previous areas, plus so many squared distances of its mark from the
# previous outline, is more than the mark can have meant. It is left to the looser proposals.
_FLOOD, _GAP_FLOOD = 2.0, 60.0
_MAX_MODESTY = 1.6  # doubt over logit, at which only the outermost proposal holds back
_FIRM = 16.0  # logits
_LOYALTY = 1.5  # logits by which, elsewhere, the first proposal at least sides with the previous


def kept(belief: Belief, prompt: Prompt) -> tuple[Belief, np.ndarray | None]:
    """The belief held to the previous mask, and the only cells that may change, if not all."""
    if prompt.previous is None:
        return belief, None
    view, logit, doubt = belief.view, belief.logit, belief.doubt
    previous = view.coverage(prompt.before) >= 0.5
    loyal = np.where(previous, np.maximum(logit, _LOYALTY), np.minimum(logit, -_LOYALTY))
    if not prompt.is_correction:
        return replace(belief, logit=loyal), None
    side = np.sqrt(area(prompt.extent or view.region) / np.prod(view.cell))
    neck = max(1, round(_NECK * side))
    likely, possible = np.zeros((2, *view.shape), bool)
    added, removed = prompt.contradictions.on(view)
    for marks, sign, changeable in ((added, 1, ~previous), (removed, -1, previous)):
        if marks.any():
            distance = distance_to(marks)
            near = distance < _NEAR * side
            depth = distance_to(~changeable)
            gap, off_rim = depth[marks].max(), changeable & (near | (depth > _RIM * side))
            spread = _spread(off_rim & (sign * logit > 0), near, neck, _RIM * side)
            if sign > 0 and spread.sum() > _FLOOD * previous.sum() + _GAP_FLOOD * gap**2:
                # The model means the whole, and the person has picked a part of it.
                likely |= distance < 2 * gap + 1
            else:
                likely |= near | spread | changeable & (distance < _ALONG * side)
            possible |= _spread(changeable & (sign * logit + doubt > 0), near, neck, 0)
            # Whatever the model believes, one proposal changes only the mark's surroundings.
            reach = np.clip(2 * gap, _NEAR * side / 2, side)
            modesty = np.minimum(distance / reach, _MAX_MODESTY) * changeable
            doubt = np.maximum(doubt, sign * logit * modesty)
    # Firm enough that the Potts terms cannot smooth the far side's outline, at the same shifts.
    firmness = np.where(near_outline(previous, 1) & ~likely, _FIRM / np.abs(loyal), 1).clip(1)
    held = firmness * np.where(likely, logit, loyal)
    return replace(belief, logit=held, doubt=firmness * doubt), likely | possible


def _spread(change: np.ndarray, near: np.ndarray, neck: int, margin: float) -> np.ndarray:
    """The thick parts of a change that reach the correction, with their surroundings."""
    square = np.ones((2 * neck + 1,) * 2, np.uint8)
    thick = cv2.morphologyEx(change.view(np.uint8), cv2.MORPH_OPEN, square).view(bool)
    return distance_to(attached(thick, near)) <= 2 * neck + margin
