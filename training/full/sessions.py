"""Simulates sessions on one photo, and records the mask candidates of each request."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import cv2
import numpy as np

from divseg_engine.core.regions import fit_shape, region_shape, whole
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import connected_to, dilate
from divseg_engine.imaging.masks.overlap import array_iou, iou_from_areas
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.full.candidates import DEEP, PhotoFeatures, predict_candidates
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Prompt
from evaluation.clicks import click, hasty_click
from evaluation.public_sets import Case
from training.data.simulated_user import corrected, first_prompt
from training.full.photos import TrainingPhoto

_LOGIT_STEPS = 8  # steps per unit, since logits are stored as bytes


@dataclass(frozen=True)
class SessionParameters:
    """The tuned numbers of the full model's simulated sessions. They were simply chosen."""

    # The shares of first prompts that are a click, a short stroke, long strokes and a box.
    object_prompt_shares: tuple[float, ...] = (0.3, 0.22, 0.33, 0.15)
    # The same for a part. A person who means a part mostly shows its extent.
    part_prompt_shares: tuple[float, ...] = (0.17, 0.08, 0.65, 0.1)
    # The share of first prompts that keep their background strokes. Most people begin without.
    background_share: float = 0.45
    # The share of first prompts whose object strokes spill over the outline.
    spill_share: float = 0.2
    # The most objects, and the most parts, of one photo that get sessions.
    max_objects: int = 6
    max_parts: int = 3
    # The first prompts for each of those. Only the last is followed by corrections.
    first_prompts: int = 3
    # The share of sessions that begin with a click anywhere in the object.
    hasty_share: float = 0.0
    # The shares of picks that are the best candidate, the deep model's and any of SAM's: after a
    # first prompt, and after a correction.
    first_pick_shares: tuple[float, ...] = (0.5, 0.3, 0.2)
    later_pick_shares: tuple[float, ...] = (0.7, 0.2, 0.1)
    # The probability that a session continues with another correction.
    correction_probability: float = 0.85
    # The most corrections in one session.
    max_corrections: int = 5
    # The share of corrections that are a click at the deepest point of the error.
    careful_share: float = 0.55
    # The simulated user does not correct a mask with this IoU.
    accepted_iou: float = 0.95
    # The pen's greatest width, as a share of the object's size.
    max_pen_share: float = 0.4
    # Parts are sought only in objects with this many pixels.
    min_parent_area: int = 5000
    # The range of a part's area, as a share of its object.
    part_areas: tuple[float, float] = (0.08, 0.65)
    # The IoU that SAM must predict for a part.
    min_part_score: float = 0.6
    # The stability score that a part must have.
    min_part_stability: float = 0.85


_PARAMS = SessionParameters()
# Each photo gets one round of sessions from each user. The second often picks the wrong object.
USERS = (
    _PARAMS,
    SessionParameters(
        max_objects=3,
        first_prompts=1,
        hasty_share=0.7,
        first_pick_shares=(0.0, 0.65, 0.35),
        later_pick_shares=(0.3, 0.5, 0.2),
        max_corrections=2,
        careful_share=0.7,
        accepted_iou=0.88,
    ),
)


@dataclass(frozen=True, eq=False)
class Request:
    """One request of a session."""

    prompt: Prompt
    truth: Mask
    is_part: bool
    # Each candidate's IoU with the truth.
    ious: np.ndarray
    # The candidates, with their logits as bytes.
    rounded: list[MaskCandidate]

    @classmethod
    def of(
        cls, prompt: Prompt, truth: Mask, is_part: bool, candidates: list[MaskCandidate]
    ) -> Self:
        view = View(truth.box, fit_shape(region_shape(truth.box), 128 * 128))
        inside = view.coverage(truth)
        shared = truth.area * np.array([inside[x.on(view) > 0].sum() for x in candidates])
        shared /= inside.sum()
        ious = iou_from_areas(shared, np.maximum([x.area for x in candidates], shared), truth.area)
        rounded = [
            x._replace(logit=np.rint(_LOGIT_STEPS * x.logit.clip(-10, 10)).astype(np.int8))
            for x in candidates
        ]
        # The copy of the prompt has no cached values.
        return cls(replace(prompt), truth, is_part, ious, rounded)

    @property
    def candidates(self) -> list[MaskCandidate]:
        return [x._replace(logit=x.logit / np.float32(_LOGIT_STEPS)) for x in self.rounded]


def requests(
    user: SessionParameters,
    photo: TrainingPhoto,
    pyramid: Pyramid,
    features: PhotoFeatures,
    rng: np.random.Generator,
) -> Iterator[Request]:
    masks = photo.scene.masks
    objects = [masks[index] for index in rng.permutation(len(masks))[: user.max_objects]]
    parents = objects * user.max_parts if photo.is_real else []
    found = (_part_of(parent, features, rng) for parent in parents[: 2 * user.max_parts])
    parts = islice((part for part in found if part is not None), user.max_parts)
    for truth, is_part in [*((x, False) for x in objects), *((x, True) for x in parts)]:
        # A photo with few objects gets more prompts for each, since its features cost the same.
        for _ in range(1 if is_part else -(-user.max_objects // 2 // len(objects))):
            yield from _session(user, pyramid, features, truth, is_part, rng)


def _session(
    user: SessionParameters,
    pyramid: Pyramid,
    features: PhotoFeatures,
    truth: np.ndarray,
    is_part: bool,
    rng: np.random.Generator,
) -> Iterator[Request]:
    runs, widest = Mask.from_array(truth), max(1, round(user.max_pen_share * truth.sum() ** 0.5))

    def ask(prompt: Prompt) -> Request:
        candidates = predict_candidates(pyramid, features, prompt, None)
        return Request.of(prompt, runs, is_part, candidates)

    for _ in range(user.first_prompts):
        yield (request := ask(_first_prompt(user, truth, is_part, widest, rng)))
    for _ in range(user.max_corrections):
        pick = _pick(user, request, rng)
        is_good = array_iou(pick, truth) > user.accepted_iou
        if is_good or rng.random() > user.correction_probability:
            return
        prompt = _correction(user, request.prompt, pick, truth, widest, rng)
        if prompt is None or not prompt.is_correction:
            return
        yield (request := ask(prompt))


def _first_prompt(
    user: SessionParameters, truth: np.ndarray, is_part: bool, widest: int, rng: np.random.Generator
) -> Prompt:
    if user.hasty_share and rng.random() < user.hasty_share:
        return Prompt.of(truth.shape, hasty_click(truth, rng).scribbles)
    shares = user.part_prompt_shares if is_part else user.object_prompt_shares
    prompt = first_prompt(truth, rng, shares, widest)
    scribbles = prompt.strokes.to_array()
    if rng.random() > user.background_share:
        scribbles[scribbles == BACKGROUND] = 0
    if rng.random() < user.spill_share:
        scribbles[dilate(scribbles == OBJECT, 1)] = OBJECT
    return Prompt.of(truth.shape, scribbles, prompt.box)


def _correction(
    user: SessionParameters,
    prompt: Prompt,
    pick: np.ndarray,
    truth: np.ndarray,
    widest: int,
    rng: np.random.Generator,
) -> Prompt | None:
    if prompt.previous is None and rng.random() < 0.15:
        # The mask was imported or reopened, so it comes without its first prompt.
        prompt = Prompt.of(truth.shape, np.zeros(truth.shape, np.uint8))
    if rng.random() > user.careful_share:
        return corrected(prompt, pick, truth, rng, widest)
    scribbles = prompt.strokes.to_array()
    click(scribbles, Case("", pick, scribbles, truth, np.ones_like(truth), truth), pick)
    return Prompt.of(truth.shape, scribbles, prompt.box, pick)


def _pick(user: SessionParameters, request: Request, rng: np.random.Generator) -> np.ndarray:
    """Return the user's pick: the best candidate, the deep model's or any.

    After a correction, only the changes that are connected to its marks are taken.
    """
    prompt, best = request.prompt, int(request.ious.argmax())
    choices = [best, DEEP, int(rng.integers(DEEP))]
    shares = user.first_pick_shares if prompt.previous is None else user.later_pick_shares
    pixels = View(whole(prompt.shape), prompt.shape)
    pick = request.candidates[rng.choice(choices, p=shares)].on(pixels) > 0
    prompt.strokes.objects.paint(pick, True)
    prompt.strokes.backgrounds.paint(pick, False)
    if prompt.previous is None:
        return pick
    previous, marks = prompt.previous.to_array(), prompt.contradictions.to_array() > 0
    return previous ^ connected_to(pick != previous, marks)


def _part_of(
    truth: np.ndarray, features: PhotoFeatures, rng: np.random.Generator
) -> np.ndarray | None:
    """Return a part that SAM predicts with confidence, if any. COCO has no labels for parts."""
    if truth.sum() < _PARAMS.min_parent_area:
        return None
    places = np.argwhere(truth)[:, ::-1]
    around = cv2.dilate(truth.view(np.uint8), np.ones((7, 7), np.uint8)).view(bool)
    for place in rng.choice(places, 2):
        decoded = features.decoder.decode((place[None] + 0.5) / truth.shape[::-1], np.ones(1, int))
        for logit, score in zip(decoded.logits[1:], decoded.ious[1:], strict=True):
            is_stable = (logit > 1).sum() > _PARAMS.min_part_stability * (logit > -1).sum()
            if score < _PARAMS.min_part_score or not is_stable:
                continue
            part = resize(logit, truth.shape) > 0
            is_within = (part & around).sum() > 0.95 * part.sum()
            is_part = _PARAMS.part_areas[0] < part.sum() / truth.sum() < _PARAMS.part_areas[1]
            if is_within and is_part:
                return part
    return None
