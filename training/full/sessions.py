"""Simulates sessions on one photo, and records the mask candidates of each request."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from divseg_engine.core.regions import whole
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.full.candidates import (
    DEEP,
    CandidateSet,
    PhotoFeatures,
    predict_candidates,
)
from divseg_engine.models.prompt import Prompt
from training.data.scenes import Scene
from training.data.simulated_user import corrected, first_prompt
from training.full.photos import PhotoKind


@dataclass(frozen=True)
class SessionParameters:
    """The tuned numbers of the full model's simulated sessions.

    Where no reason is given, the value was chosen by trial.
    """

    # The shares of first prompts that are a click, a short stroke, long strokes and a box.
    first_prompt_shares: tuple[float, ...] = (0.32, 0.16, 0.24, 0.28)
    # The most objects of one photo that get a session.
    max_objects: int = 6
    # The probability that a session continues with another correction.
    correction_probability: float = 0.6
    # The most corrections in one session.
    max_corrections: int = 6
    # The simulated user does not correct a mask with this IoU.
    accepted_iou: float = 0.96
    # The pen's greatest width, as a share of the object's size.
    max_pen_share: float = 0.3
    # Parts are sought only in objects with this many pixels.
    min_parent_area: int = 6000
    # The range of a part's area, as a share of its object.
    part_areas: tuple[float, float] = (0.03, 0.6)
    # The IoU that SAM must predict for a part.
    min_part_score: float = 0.6
    # The stability score that a part must have.
    min_part_stability: float = 0.85


_PARAMS = SessionParameters()


@dataclass(frozen=True, eq=False)
class Request:
    """One request of a session."""

    prompt: Prompt
    candidate_set: CandidateSet
    truth: np.ndarray
    is_part: bool
    # Each candidate's IoU with the truth.
    ious: np.ndarray


def requests(
    source: PhotoKind, scene: Scene, features: PhotoFeatures, rng: np.random.Generator
) -> list[Request]:
    pyramid = Pyramid(scene.photo)
    recorded: list[Request] = []
    for index in rng.permutation(len(scene.masks))[: _PARAMS.max_objects]:
        truth = scene.masks[index]
        for _ in range(2 if source in (PhotoKind.REAL, PhotoKind.PASTED) else 1):
            recorded += _session(pyramid, features, truth, None, rng)
        if source is PhotoKind.REAL and (part := _part_of(truth, features, rng)) is not None:
            recorded += _session(pyramid, features, part, truth, rng)
    return recorded


def _session(
    pyramid: Pyramid,
    features: PhotoFeatures,
    truth: np.ndarray,
    parent: np.ndarray | None,
    rng: np.random.Generator,
) -> Iterator[Request]:
    widest = max(1, round(_PARAMS.max_pen_share * truth.sum() ** 0.5))
    prompt: Prompt | None = first_prompt(truth, rng, _PARAMS.first_prompt_shares, widest)
    for _ in range(1 + _PARAMS.max_corrections):
        if prompt is None:
            return
        candidate_set = predict_candidates(pyramid, features, prompt, None)
        logits = [
            candidate.on(View(whole(truth.shape), truth.shape))
            for candidate in candidate_set.candidates
        ]
        ious = np.array([array_iou(logit > 0, truth) for logit in logits])
        if parent is None or _excludes_parent(parent, prompt):
            # The stored copy is rounded and has no cached values, so it takes far less space.
            rounded = replace(
                candidate_set, sam_logits=np.rint(8 * candidate_set.sam_logits.clip(-20, 20)) / 8
            )
            yield Request(replace(prompt), rounded, truth, parent is not None, ious)
        pick = _pick(prompt, logits, ious, rng)
        if (
            rng.random() > _PARAMS.correction_probability
            or array_iou(pick, truth) > _PARAMS.accepted_iou
        ):
            return
        prompt = corrected(prompt, pick, truth, rng, widest)


def _excludes_parent(parent: np.ndarray, prompt: Prompt) -> bool:
    """Return whether the prompt shows that a part is meant. If not, the whole should rank first."""
    if prompt.box is not None or prompt.previous is not None:
        return True
    return prompt.strokes.backgrounds.touches(Mask.from_array(parent))


def _pick(
    prompt: Prompt, logits: list[np.ndarray], ious: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the user's pick: usually a blend of the best candidates, sometimes a random one."""
    if prompt.previous is None and rng.random() < 0.3:
        pick = logits[rng.integers(len(logits))] > 0
    else:
        share = np.clip(rng.uniform(0.2, 0.8) + 3 * (ious[DEEP] - ious[:DEEP].max()), 0, 1)
        pick = share * logits[DEEP] + (1 - share) * logits[int(ious[:DEEP].argmax())] > 0
    prompt.strokes.objects.paint(pick, True)
    prompt.strokes.backgrounds.paint(pick, False)
    return pick


def _part_of(
    truth: np.ndarray, features: PhotoFeatures, rng: np.random.Generator
) -> np.ndarray | None:
    """Return a part that SAM predicts with confidence, if any. COCO has no labels for parts."""
    if truth.sum() < _PARAMS.min_parent_area:
        return None
    places = np.argwhere(truth)[:, ::-1]
    around = cv2.dilate(truth.view(np.uint8), np.ones((7, 7), np.uint8)).view(bool)
    for place in rng.choice(places, 3):
        decoded = features.decoder.decode((place[None] + 0.5) / truth.shape[::-1], np.ones(1, int))
        for logit, score in zip(decoded.logits[1:], decoded.ious[1:], strict=True):
            is_stable = (logit > 1).sum() > _PARAMS.min_part_stability * (logit > -1).sum()
            part = resize(logit, truth.shape) > 0
            is_within = (part & around).sum() > 0.95 * part.sum()
            is_part = _PARAMS.part_areas[0] < part.sum() / truth.sum() < _PARAMS.part_areas[1]
            if score > _PARAMS.min_part_score and is_stable and is_within and is_part:
                return part
    return None
