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
PROMPTS = "scribbles", "object strokes", "click", "box"
HASTY_PROMPTS = "hasty click", "hasty box"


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
    strokes = case.scribbles * (case.scribbles == OBJECT)
    gestures = Gesture(case.scribbles), Gesture(strokes), Gesture(dab, (point,)), Gesture(box=box)
    return dict(zip(PROMPTS, gestures, strict=True))


def hasty_openings(case: Case) -> dict[str, Gesture]:
    """Return a click anywhere in the object, and a box whose sides are up to 15% off.

    They are random, and the same for each run.
    """
    rng = np.random.default_rng(list(case.name.encode()))
    dab = hasty_click(case.truth, rng)
    left, top, width, height = cv2.boundingRect(case.truth.view(np.uint8))
    slack = rng.uniform(-0.05, 0.15, 4) * (-width, -height, width, height)
    edges = np.round(np.add((left, top, left + width, top + height), slack))
    x0, y0, x1, y1 = edges.clip(0, case.truth.shape[::-1] * 2).astype(int).tolist()
    gestures = dab, Gesture(box=(x0, y0, x1, y1))
    return dict(zip(HASTY_PROMPTS, gestures, strict=True))


def hasty_click(truth: np.ndarray, rng: np.random.Generator) -> Gesture:
    """Return a click on any pixel of the object that is not next to its outline."""
    depth, dab = _depth(truth), np.zeros(truth.shape, np.uint8)
    y, x = rng.choice(np.argwhere(depth >= min(_RADIUS, depth.max()))).tolist()
    cv2.circle(dab, (x, y), min(_RADIUS, int(np.ceil(depth[y, x])) - 1), OBJECT, cv2.FILLED)
    return Gesture(dab, ((x, y, OBJECT),))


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
