"""Simulated sessions on one photo, recorded with each network's hypotheses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from divseg_engine.core.regions import whole
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.full.candidates import (
    DEEP,
    CandidateSet,
    PhotoFeatures,
    predict_candidates,
)
from divseg_engine.models.prompt import Prompt
from training.full.photos import PhotoKind
from training.scenes import Scene
from training.strokes import corrected, first_prompt

# Shares of first gestures: a click, a short stroke, long strokes, a box.
_OPENINGS = (0.32, 0.16, 0.24, 0.28)
_MOST_OBJECTS = 6  # of a photo
_CORRECTING = 0.6  # chance that a session goes on to another correction
_MOST_CORRECTIONS = 6
_GOOD_ENOUGH = 0.96  # IoU
_PEN_SHARE = 0.3  # of the object's size, the pen's greatest width
_PARTED_AREA = 6000  # pixels that an object needs to be searched for parts
_PART_SHARES = (0.03, 0.6)  # of its object
_PART_SCORE, _PART_STABILITY = 0.6, 0.85


@dataclass(frozen=True, eq=False)
class Moment:
    """One request of a session."""

    prompt: Prompt
    candidate_set: CandidateSet
    truth: np.ndarray
    is_part: bool
    # Each hypothesis's IoU with the truth.
    ious: np.ndarray


def moments(
    source: PhotoKind, scene: Scene, features: PhotoFeatures, rng: np.random.Generator
) -> list[Moment]:
    pyramid = Pyramid(scene.photo)
    candidate_set: list[Moment] = []
    for index in rng.permutation(len(scene.masks))[:_MOST_OBJECTS]:
        truth = scene.masks[index]
        for _ in range(2 if source in (PhotoKind.REAL, PhotoKind.PASTED) else 1):
            candidate_set += _session(pyramid, features, truth, None, rng)
        if source is PhotoKind.REAL and (part := _part_of(truth, features, rng)) is not None:
            candidate_set += _session(pyramid, features, part, truth, rng)
    return candidate_set


def _session(
    pyramid: Pyramid,
    features: PhotoFeatures,
    truth: np.ndarray,
    parent: np.ndarray | None,
    rng: np.random.Generator,
) -> Iterator[Moment]:
    widest = max(1, round(_PEN_SHARE * truth.sum() ** 0.5))
    prompt: Prompt | None = first_prompt(truth, rng, _OPENINGS, widest)
    for _ in range(1 + _MOST_CORRECTIONS):
        if prompt is None:
            return
        candidate_set = predict_candidates(pyramid, features, prompt, None)
        logits = [
            candidate.on(View(whole(truth.shape), truth.shape))
            for candidate in candidate_set.candidates
        ]
        ious = np.array([array_iou(logit > 0, truth) for logit in logits])
        if parent is None or _tells_from(parent, prompt):
            # A copy with fewer digits and nothing derived, which takes far less disk.
            rounded = replace(
                candidate_set, sam_logits=np.rint(8 * candidate_set.sam_logits.clip(-20, 20)) / 8
            )
            yield Moment(replace(prompt), rounded, truth, parent is not None, ious)
        pick = _pick(prompt, logits, ious, rng)
        if rng.random() > _CORRECTING or array_iou(pick, truth) > _GOOD_ENOUGH:
            return
        prompt = corrected(prompt, pick, truth, rng, widest)


def _tells_from(parent: np.ndarray, prompt: Prompt) -> bool:
    """Whether anything says that a part is meant. Without that, the whole should come first."""
    if prompt.box is not None or prompt.previous is not None:
        return True
    return prompt.scribbles is not None and bool((prompt.scribbles[parent] == BACKGROUND).any())


def _pick(
    prompt: Prompt, logits: list[np.ndarray], ious: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Mostly a blend of the better hypotheses, and at times one that misreads the prompt."""
    if prompt.previous is None and rng.random() < 0.3:
        pick = logits[rng.integers(len(logits))] > 0
    else:
        share = np.clip(rng.uniform(0.2, 0.8) + 3 * (ious[DEEP] - ious[:DEEP].max()), 0, 1)
        pick = share * logits[DEEP] + (1 - share) * logits[int(ious[:DEEP].argmax())] > 0
    if prompt.scribbles is not None:
        pick = (pick | (prompt.scribbles == OBJECT)) & (prompt.scribbles != BACKGROUND)
    return pick


def _part_of(
    truth: np.ndarray, features: PhotoFeatures, rng: np.random.Generator
) -> np.ndarray | None:
    """A part that SAM is sure of. COCO outlines no parts, so these are model-labelled."""
    if truth.sum() < _PARTED_AREA:
        return None
    places = np.argwhere(truth)[:, ::-1]
    around = cv2.dilate(truth.view(np.uint8), np.ones((7, 7), np.uint8)).view(bool)
    for place in rng.choice(places, 3):
        decoded = features.decoder.decode((place[None] + 0.5) / truth.shape[::-1], np.ones(1, int))
        for logit, score in zip(decoded.logits[1:], decoded.ious[1:], strict=True):
            is_stable = (logit > 1).sum() > _PART_STABILITY * (logit > -1).sum()
            part = resize(logit, truth.shape) > 0
            is_within = (part & around).sum() > 0.95 * part.sum()
            is_part = _PART_SHARES[0] < part.sum() / truth.sum() < _PART_SHARES[1]
            if score > _PART_SCORE and is_stable and is_within and is_part:
                return part
    return None
