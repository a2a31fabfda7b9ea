"""Refining keeps what was right: a correction changes only the part that it touches."""

import cv2
import numpy as np

from divseg_engine.cells import attached, distance_to
from divseg_engine.models.belief import Belief
from divseg_engine.models.prompt import Prompt, marked_cells

_NEAR = 0.08  # of the view's side: around a correction, anything may change
_NECK = 0.008  # the same: a change does not spread along a rim that is thinner than twice this
_MAX_MODESTY = 1.6  # doubt over logit, at which only the outermost proposal holds back
_LOYALTY = 1.5  # logits by which, elsewhere, the first proposal at least sides with the previous


def kept(belief: Belief, prompt: Prompt) -> tuple[Belief, np.ndarray | None]:
    """The belief held to the previous mask, and the only cells that may change, if not all."""
    if prompt.previous is None:
        return belief, None
    view, logit, doubt = belief.view, belief.logit, belief.doubt
    previous = view.coverage(prompt.previous) >= 0.5
    loyal = np.where(previous, np.maximum(logit, _LOYALTY), np.minimum(logit, -_LOYALTY))
    if prompt.corrections is None:
        return Belief(view, loyal, doubt), None
    side = np.sqrt(previous.size)
    neck = max(1, round(_NECK * side))
    likely, possible = np.zeros((2, *view.shape), bool)
    added, removed = marked_cells(view, prompt.corrections)
    for marks, sign, changeable in ((added, 1, ~previous), (removed, -1, previous)):
        if marks.any():
            distance = distance_to(marks)
            near = distance < _NEAR * side
            likely |= near | _spread(changeable & (sign * logit > 0), near, neck)
            possible |= _spread(changeable & (sign * logit + doubt > 0), near, neck)
            # Whatever the model believes, one proposal changes only the mark's surroundings.
            reach = np.clip(2 * distance_to(~changeable)[marks].max(), _NEAR * side / 2, side)
            modesty = np.minimum(distance / reach, _MAX_MODESTY) * changeable
            doubt = np.maximum(doubt, sign * logit * modesty)
    return Belief(view, np.where(likely, logit, loyal), doubt), likely | possible


def _spread(change: np.ndarray, near: np.ndarray, neck: int) -> np.ndarray:
    """The thick parts of a change that reach the correction, with their surroundings."""
    square = np.ones((2 * neck + 1,) * 2, np.uint8)
    thick = cv2.morphologyEx(change.view(np.uint8), cv2.MORPH_OPEN, square).view(bool)
    return distance_to(attached(thick, near)) <= 2 * neck
