"""Simulates sessions on one photo, and records the mask candidates of each request."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Self

import cv2
import numpy as np

from divseg_engine.core.regions import fit_shape, grow, region_shape, union, whole
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.masks.overlap import iou, iou_from_areas
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.basic import inference as basic
from divseg_engine.models.correction import connected_change, correction_maps
from divseg_engine.models.dinov2 import inference as deep
from divseg_engine.models.full.candidates import (
    DEEP,
    PhotoFeatures,
    correction_candidates,
    predict_candidates,
)
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prompt import Prompt
from evaluation.clicks import hasty_click, openings
from training.data.simulated_user import clicked, corrected, first_prompt
from training.full.photos import COCO, SYNTHETIC, TrainingPhoto

_LOGIT_STEPS = 8  # steps per unit, since logits are stored as bytes
_IOU_CELLS = 160 * 160  # on which a candidate is compared with the truth


@dataclass(frozen=True)
class SessionParameters:
    """The tuned numbers of the full model's simulated sessions. They were simply chosen."""

    # The shares of first prompts that are a click, a short stroke, long strokes and a box.
    object_prompt_shares: tuple[float, ...] = (0.25, 0.25, 0.34, 0.16)
    # The same for a part. A person who means a part mostly shows its extent.
    part_prompt_shares: tuple[float, ...] = (0.17, 0.1, 0.55, 0.18)
    # The share of first prompts that are a click anywhere in the object instead.
    hasty_share: float = 0.08
    # The share of first prompts that keep their background strokes. Most people begin without.
    background_share: float = 0.45
    # The share of first prompts whose object strokes spill over the outline.
    spill_share: float = 0.2
    # The pen's greatest width, as a share of the object's size.
    max_pen_share: float = 0.4
    # The share of first prompts that are followed by corrections, and the most that are recorded.
    session_share: float = 0.5
    max_corrections: int = 4
    # The shares of first picks that are the best candidate, the deep model's and any of SAM's.
    pick_shares: tuple[float, ...] = (0.55, 0.27, 0.18)
    # The share of sessions whose mask was reopened, and so comes without its first prompt.
    reopened_share: float = 0.12
    # The share of corrections that are drawn with the pen. The others are clicks.
    pen_share: float = 0.25
    # The shares of corrections that the full, the basic and the deep model answer.
    model_shares: tuple[float, ...] = (0.85, 0.11, 0.04)
    # The numbers of unrecorded clicks between two corrections, so that long sessions are cheap.
    skipped_clicks: tuple[int, ...] = (0, 0, 0, 1, 2, 4)
    # Each of those fixes the mask within this many pixels, plus this share of the object's size.
    fixed_pixels: float = 3.0
    fixed_share: float = 0.15
    # The simulated user does not correct a mask with this IoU.
    accepted_iou: float = 0.96
    # The share of synthetic objects whose outline is displaced, as people's outlines are, by up to
    # this many pixels.
    displaced_share: float = 0.5
    displacement: float = 1.3
    # The most parts that are sought in a COCO photo, in objects with this many pixels.
    max_parts: int = 2
    min_parent_area: int = 5000
    # The range of a part's area, as a share of its object.
    part_areas: tuple[float, float] = (0.08, 0.65)
    # The IoU that SAM must predict for a part.
    min_part_score: float = 0.6
    # The stability score that a part must have.
    min_part_stability: float = 0.85


_PARAMS = SessionParameters()


@dataclass(frozen=True, eq=False)
class Request:
    """One request of a session."""

    prompt: Prompt
    truth: Mask
    is_part: bool
    # Each candidate's IoU with the truth.
    ious: np.ndarray
    # The candidates, with their logits as bytes. The basic and the deep model have only one.
    rounded: list[MaskCandidate]

    @classmethod
    def of(
        cls, prompt: Prompt, truth: Mask, is_part: bool, candidates: list[MaskCandidate]
    ) -> Self:
        view = View(truth.box, fit_shape(region_shape(truth.box), _IOU_CELLS))
        inside = view.coverage(truth)
        shared = truth.area * np.array([np.vdot(inside, x.on(view) > 0) for x in candidates])
        shared /= inside.sum()
        ious = iou_from_areas(shared, np.maximum([x.area for x in candidates], shared), truth.area)
        steps = (np.rint(_LOGIT_STEPS * x.logit.clip(-MAX_LOGIT, MAX_LOGIT)) for x in candidates)
        rounded = [
            x._replace(logit=logit.astype(np.int8))
            for x, logit in zip(candidates, steps, strict=True)
        ]
        # The copy of the prompt has no cached values.
        return cls(replace(prompt), truth, is_part, ious, rounded)

    @property
    def candidates(self) -> list[MaskCandidate]:
        return [x._replace(logit=x.logit / np.float32(_LOGIT_STEPS)) for x in self.rounded]


def requests(
    photo: TrainingPhoto, pyramid: Pyramid, features: PhotoFeatures, rng: np.random.Generator
) -> Iterator[Request]:
    for prompt, truth, is_part in _first_prompts(photo, features, rng):
        candidates = predict_candidates(pyramid, features, prompt, None)
        yield (request := Request.of(prompt, Mask.from_array(truth), is_part, candidates))
        if rng.random() < _PARAMS.session_share:
            if photo.group == SYNTHETIC and rng.random() < _PARAMS.displaced_share:
                request = replace(request, truth=_displaced(request, rng))
            yield from _corrections(request, pyramid, features, rng)


def _first_prompts(
    photo: TrainingPhoto, features: PhotoFeatures, rng: np.random.Generator
) -> Iterator[tuple[Prompt, np.ndarray, bool]]:
    """Yield prompts with the mask that each means, and whether that is a part of an object."""
    masks, parts = photo.scene.masks, list(photo.parts)
    given = list(openings(photo.case).values()) if photo.case else []
    for gesture in given:
        assert photo.case is not None
        truth = photo.case.truth
        yield Prompt.of(truth.shape, gesture.scribbles, gesture.box), truth, bool(parts)
    if photo.group == COCO:
        parents = rng.integers(len(masks), size=2 * _PARAMS.max_parts)
        found = (_part_of(masks[index], features, rng) for index in parents)
        parts = list(islice((part for part in found if part is not None), _PARAMS.max_parts))
    # Whole objects get at least half of the prompts.
    repeats = -(-len(parts) // len(masks)) if masks else 0
    meant = [(mask, False) for mask in masks] * max(repeats, 1) + [(x, True) for x in parts]
    for index in islice(cycle(rng.permutation(len(meant))), photo.prompts - len(given)):
        truth, is_part = meant[index]
        yield _first_prompt(truth, is_part, rng), truth, is_part


def _first_prompt(truth: np.ndarray, is_part: bool, rng: np.random.Generator) -> Prompt:
    if rng.random() < _PARAMS.hasty_share:
        return Prompt.of(truth.shape, hasty_click(truth, rng).scribbles)
    shares = _PARAMS.part_prompt_shares if is_part else _PARAMS.object_prompt_shares
    prompt = first_prompt(truth, rng, shares, _widest_pen(int(truth.sum())))
    scribbles = prompt.strokes.to_array()
    if rng.random() > _PARAMS.background_share:
        scribbles[scribbles == BACKGROUND] = 0
    if rng.random() < _PARAMS.spill_share:
        scribbles[dilate(scribbles == OBJECT, 1)] = OBJECT
    return Prompt.of(truth.shape, scribbles, prompt.box)


def _widest_pen(area: int) -> int:
    return max(1, round(_PARAMS.max_pen_share * area**0.5))


def _displaced(request: Request, rng: np.random.Generator) -> Mask:
    """Return the truth, with its outline moved by a smooth random field."""
    truth = request.truth
    region = grow(truth.box, 3 * _PARAMS.displacement, 3 * _PARAMS.displacement, truth.shape)
    shape, strength = region_shape(region), _PARAMS.displacement * rng.uniform(0.4, 1)
    knots = np.maximum(np.divide(shape, rng.uniform(8, 30)), 2).astype(int)
    field = resize(rng.normal(0, strength, (*knots, 2)).astype(np.float32), shape)
    places = np.dstack([*np.indices(shape, np.float32)[::-1]]) + field
    plane = truth.pixels(region).astype(np.float32)
    moved = cv2.remap(plane, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    mask = Mask.from_crop(moved > rng.uniform(0.2, 0.8), *region[:2], truth.shape)
    if request.prompt.has_scribbles:
        mask = (mask | request.prompt.strokes.objects) - request.prompt.strokes.backgrounds
    return mask or truth


def _corrections(
    first: Request, pyramid: Pyramid, features: PhotoFeatures, rng: np.random.Generator
) -> Iterator[Request]:
    prompt, truth = first.prompt, first.truth
    choices = [int(first.ious.argmax()), DEEP, int(rng.integers(DEEP))]
    index = rng.choice(choices, p=_PARAMS.pick_shares)
    pick = Mask.from_array(first.candidates[index].on(View(whole(truth.shape), truth.shape)) > 0)
    if not prompt.has_scribbles or rng.random() < _PARAMS.reopened_share:
        prompt = Prompt.of(truth.shape, np.zeros(truth.shape, np.uint8), prompt.box)
    pick = (pick | prompt.strokes.objects) - prompt.strokes.backgrounds
    for _ in range(_PARAMS.max_corrections):
        if not (marked := next_correction(prompt, pick, truth, rng)):
            return
        candidates = _answer(pyramid, features, prompt := marked, rng)
        yield (request := Request.of(prompt, truth, first.is_part, candidates))
        pick = _changed(prompt, candidates[request.ious.argmax()])
        for _ in range(rng.choice(_PARAMS.skipped_clicks)):
            if marked := clicked(prompt, pick, truth, rng):
                pick = _fixed(prompt := marked, truth, rng)


def next_correction(
    prompt: Prompt, pick: Mask, truth: Mask, rng: np.random.Generator
) -> Prompt | None:
    """Return the prompt with one more mark, or None if the user accepts the pick."""
    if iou(pick, truth) > _PARAMS.accepted_iou:
        return None
    if rng.random() < _PARAMS.pen_share:
        marked = corrected(prompt, pick.to_array(), truth.to_array(), rng, _widest_pen(truth.area))
    else:
        marked = clicked(prompt, pick, truth, rng)
    return marked if marked and marked.is_correction else None


def _answer(
    pyramid: Pyramid, features: PhotoFeatures, prompt: Prompt, rng: np.random.Generator
) -> list[MaskCandidate]:
    """Return the candidates of a model that is chosen at random."""
    model = rng.choice(["full", "basic", "deep"], p=_PARAMS.model_shares)
    if model == "full":
        return correction_candidates(features, prompt)
    if model == "basic":
        return [basic.infer(pyramid, prompt, None).level_set()]
    return [deep.infer(pyramid, prompt, features.patches, None).level_set()]


def _changed(prompt: Prompt, candidate: MaskCandidate) -> Mask:
    """Return the previous mask with those of a candidate's changes that reach the marks."""
    region = union(prompt.extent, candidate.region)
    assert region is not None and prompt.previous is not None
    view, sign = View(region, region_shape(region)), 1 if prompt.contradictions.objects else -1
    marks, opposite = correction_maps(prompt, view, sign)
    cells = connected_change(opposite & (sign * candidate.on(view) > 0), marks)
    change = view.mask_of(cells, prompt.shape)
    changed = prompt.previous | change if sign > 0 else prompt.previous - change
    return (changed | prompt.strokes.objects) - prompt.strokes.backgrounds


def _fixed(prompt: Prompt, truth: Mask, rng: np.random.Generator) -> Mask:
    """Return the previous mask, with the truth in a disc around the marks."""
    box = prompt.contradictions.box
    assert prompt.previous is not None
    if box is None:
        return prompt.previous
    radius = _PARAMS.fixed_pixels + rng.uniform(0, _PARAMS.fixed_share) * truth.area**0.5
    region = grow(box, radius, radius, prompt.shape)
    ellipse = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, region_shape(region)[::-1])
    disc = Mask.from_crop(ellipse.view(bool), *region[:2], prompt.shape)
    return (prompt.previous - disc) | (truth & disc)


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
