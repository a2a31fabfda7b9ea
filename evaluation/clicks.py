"""A simulated user, who clicks into the worst error until the mask is good."""

from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine import Segmenter
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from evaluation.public_sets import Case

GOAL = 0.90  # IoU
MAX_CLICKS = 20
HARM = 0.01  # IoU that a correction must lose to count as harmful

_RADIUS = 3  # pixels, at most
PROMPTS = "scribbles", "click", "box"


@dataclass(frozen=True, eq=False)
class Gesture:
    scribbles: np.ndarray | None = None
    # Each click's x, y and scribble value, for a method that takes no strokes.
    clicks: tuple[tuple[int, int, int], ...] = ()
    box: tuple[int, int, int, int] | None = None
    previous: np.ndarray | None = None


def openings(case: Case) -> dict[str, Gesture]:
    """Return the first gesture for each of `PROMPTS`."""
    dab = np.zeros(case.truth.shape, np.uint8)
    point = click(dab, case, np.zeros_like(case.truth))
    x, y, width, height = cv2.boundingRect(case.truth.view(np.uint8))
    box = x, y, x + width, y + height
    gestures = Gesture(case.scribbles), Gesture(dab, (point,)), Gesture(box=box)
    return dict(zip(PROMPTS, gestures, strict=True))


def click_session(segmenter: Segmenter, case: Case, picking: bool) -> list[float]:
    """The IoU after each click. The user takes the best of five, or else always the default."""
    scribbles = np.zeros(case.truth.shape, np.uint8)
    pick = None
    scores: list[float] = []
    while len(scores) < MAX_CLICKS and (not scores or scores[-1] < GOAL):
        click(scribbles, case, np.zeros_like(case.truth) if pick is None else pick)
        proposals = segmenter.propose(scribbles, previous=pick)
        pick = max(proposals.masks, key=case.iou) if picking else proposals.masks[proposals.default]
        scores.append(case.iou(pick))
    return scores


def click(scribbles: np.ndarray, case: Case, mask: np.ndarray) -> tuple[int, int, int]:
    """Mark a disc deepest inside the missed or the wrongly taken area. Returns x, y and value."""
    errors = {OBJECT: case.truth & ~mask, BACKGROUND: mask & ~case.truth & case.decided}
    depths = {code: _depth(error) for code, error in errors.items()}
    code = max(depths, key=lambda side: depths[side].max())
    _, depth, _, point = cv2.minMaxLoc(depths[code])
    cv2.circle(scribbles, point, min(_RADIUS, int(np.ceil(depth)) - 1), code, cv2.FILLED)
    return point[0], point[1], code


def harmful(sessions: list[list[float]]) -> tuple[int, int]:
    """How many corrections lowered the IoU, and how many there were."""
    changes = np.concatenate([np.diff(scores) for scores in sessions])
    return int(np.count_nonzero(changes < -HARM)), len(changes)


def _depth(area: np.ndarray) -> np.ndarray:
    padded = np.pad(area, 1).view(np.uint8)
    return cv2.distanceTransform(padded, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)[1:-1, 1:-1]
