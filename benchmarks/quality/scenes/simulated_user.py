"""A person who labels a whole scene, with the Regions tool or with one object at a time.

Both follow one rule: stroke along the middle of the deepest error, and pick the card that leaves
most pixels right. A stroke, a pick, Enter and the choice of another class are one gesture each.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.quality.scenes.protocol import Scene, depth_in, stroke_along
from divseg_engine import Segmenter
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.masks.morphology import dilate

GOAL = 0.95
MAX_STROKES = 30
_WORTH_A_PICK = 0.001  # of the accuracy


class Step(NamedTuple):
    """The gestures so far, with the Enter that would end the work, and the accuracy."""

    gestures: int
    accuracy: float


def with_regions(segmenter: Segmenter, scene: Scene, *, picking: bool = True) -> list[Step]:
    """Return the state after each stroke of the Regions tool."""
    scribbles, labels = np.zeros((2, *scene.truth.shape), np.uint8)
    steps: list[Step] = []
    gestures, current = 1, 0
    while _goes_on(steps):
        value, stroke = _next_stroke(scene, labels)
        scribbles[stroke] = value
        partition = segmenter.partition(scribbles, labels, examples={})
        masks = partition.proposals(value).masks if picking else []
        labels, picked = _pick(
            scene, partition.labels, [partition.picked(value, mask).labels for mask in masks]
        )
        gestures, current = gestures + 1 + (value != current) + picked, value
        steps.append(Step(gestures, scene.accuracy(labels)))
    return steps


def with_objects(segmenter: Segmenter, scene: Scene) -> list[Step]:
    """Return the state after each stroke, by the window's rules for objects.

    An error in or beside the unfinished object refines it, and any other begins the next one. An
    object keeps off the accepted ones, unless a stroke crosses them.
    """
    accepted, labels, scribbles = np.zeros((3, *scene.truth.shape), np.uint8)
    owners, mask = np.zeros(labels.shape, int), np.zeros(labels.shape, bool)
    steps: list[Step] = []
    gestures = current = 0
    while _goes_on(steps):
        value, stroke = _next_stroke(scene, labels)
        if mask[stroke].mean() > 0.5:
            scribbles[stroke] = BACKGROUND
        else:
            if value != current or not mask[dilate(stroke, len(mask) // 20)].any():
                accepted, owners[mask] = labels, len(steps)
                scribbles, mask = np.zeros_like(scribbles), np.zeros_like(mask)
                gestures, current = gestures + 1 + (value != current), value
            scribbles[stroke] = OBJECT
        kept_off = (owners > 0) & ~np.isin(owners, owners[scribbles == OBJECT])
        proposals = segmenter.propose(
            scribbles, previous=mask if mask.any() else None, constraints=BACKGROUND * kept_off
        )
        masks = list(proposals.masks)
        maps = [np.where(each, np.uint8(current), accepted) for each in masks]
        # A pixel that the object takes wrongly must be won back, so it counts against a card.
        wrong = (accepted == 0) & (scene.truth != current) & (scene.truth > 0)
        worth = [
            scene.accuracy(one) - float((each & wrong).mean())
            for one, each in zip(maps, masks, strict=True)
        ]
        picked = max(worth) > worth[proposals.default] + _WORTH_A_PICK
        index = int(np.argmax(worth)) if picked else proposals.default
        labels, mask, gestures = maps[index], masks[index], gestures + 1 + picked
        steps.append(Step(gestures, scene.accuracy(labels)))
    return steps


def effort(sessions: list[list[Step]]) -> tuple[float, list[tuple[int, int]]]:
    """Return the best accuracy that all sessions reach, and each one's gestures and strokes."""
    goal = min(GOAL, *(max(accuracy for _, accuracy in steps) for steps in sessions))
    return goal, [
        next((gestures, n) for n, (gestures, accuracy) in enumerate(steps, 1) if accuracy >= goal)
        for steps in sessions
    ]


def _goes_on(steps: list[Step]) -> bool:
    return len(steps) < MAX_STROKES and not (steps and steps[-1].accuracy >= GOAL)


def _next_stroke(scene: Scene, labels: np.ndarray) -> tuple[int, np.ndarray]:
    wrong = np.where(labels != scene.truth, scene.truth, 0)
    depths = {value: depth_in(wrong == value) for value in np.unique(wrong[wrong > 0]).tolist()}
    value = max(depths, key=lambda each: depths[each].max())
    return value, stroke_along(depths[value])


def _pick(scene: Scene, default: np.ndarray, cards: list[np.ndarray]) -> tuple[np.ndarray, bool]:
    best = max([default, *cards], key=scene.accuracy)
    picked = scene.accuracy(best) > scene.accuracy(default) + _WORTH_A_PICK
    return best if picked else default, picked
