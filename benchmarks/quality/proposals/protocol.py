"""What each method is asked about an object, and how its answers are scored."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from divseg_engine import Segmenter
from divseg_engine.imaging.masks.overlap import array_iou
from evaluation.clicks import GOAL, MAX_CLICKS, Gesture, click, hasty_openings, openings
from evaluation.public_sets import Case

_BOUNDARY_WIDTH = 0.02  # of the photo's diagonal, as Cheng et al. 2021 have it


class Offer(NamedTuple):
    masks: Sequence[np.ndarray]
    first: int


class Method(Protocol):
    def ask(self, gesture: Gesture, whole_gallery: bool) -> Offer: ...


class OurMethod:
    """Through the public API alone, so that it runs an earlier release too."""

    def __init__(self, photo: np.ndarray, model: str) -> None:
        self._segmenter = Segmenter(photo, model)

    def ask(self, gesture: Gesture, whole_gallery: bool) -> Offer:
        found = self._segmenter.propose(gesture.scribbles, 5, gesture.previous, box=gesture.box)
        return Offer(found.masks, found.default)


def opening_scores(method: Method, case: Case) -> dict[str, dict[str, float]]:
    """For each prompt, the IoU and boundary IoU of the first mask and of the best."""
    scores = {}
    for prompt, gesture in (openings(case) | hasty_openings(case)).items():
        masks, first = method.ask(gesture, whole_gallery=True)
        ious = [case.iou(mask) for mask in masks]
        scores[prompt] = {
            "first": ious[first],
            "best": max(ious),
            "first boundary": boundary_iou(masks[first], case.truth),
            "best boundary": boundary_iou(masks[int(np.argmax(ious))], case.truth),
            "best of all objects": max(array_iou(mask, case.all_objects) for mask in masks),
        }
    return scores


def click_scores(method: Method, case: Case, picking: bool) -> list[float]:
    """The IoU after each click. The user takes the best mask, or else always the first."""
    scribbles, pick = np.zeros(case.truth.shape, np.uint8), None
    clicks: tuple[tuple[int, int, int], ...] = ()
    scores: list[float] = []
    while len(scores) < MAX_CLICKS and (not scores or scores[-1] < GOAL):
        clicks += (click(scribbles, case, np.zeros_like(case.truth) if pick is None else pick),)
        masks, first = method.ask(Gesture(scribbles, clicks, previous=pick), picking)
        pick = max(masks, key=case.iou) if picking else masks[first]
        scores.append(case.iou(pick))
    return scores


TRIALS: dict[str, Callable[[Method, Case], Any]] = {
    "openings": opening_scores,
    "clicks": partial(click_scores, picking=False),
    "picking": partial(click_scores, picking=True),
}


def boundary_iou(mask: np.ndarray, truth: np.ndarray) -> float:
    """The IoU of the two masks' inner rims."""
    width = max(1, round(_BOUNDARY_WIDTH * np.hypot(*truth.shape)))
    depths = (
        cv2.distanceTransform(np.pad(area, 1).view(np.uint8), cv2.DIST_C, 3)[1:-1, 1:-1]
        for area in (mask, truth)
    )
    return array_iou(*((depth > 0) & (depth <= width) for depth in depths))
