"""Answering a prompt with the help of examples, so that the first proposal resembles them."""

from dataclasses import dataclass, replace

import numpy as np

from divseg_engine.core.regions import union
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.fewshot.candidates import (
    CandidateSource,
    ClassCandidate,
    add_agreement_features,
    class_candidates,
    heatmap_candidates,
)
from divseg_engine.fewshot.grids import innermost_point, view_around
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.fewshot.instance_split import InstanceSplitter
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.views import View
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt


@dataclass(frozen=True)
class ExemplarParameters:
    """The values were chosen on the benchmark sets."""

    # Logits are multiplied by this. The outline is already fitted to the examples, so the Potts
    # terms should change it less.
    logit_scale: float = 1.5
    # The logit spread where the model and the examples agree.
    base_logit_spread: float = 3.0
    # The logit that a candidate loses if it contradicts a whole stroke. Missing the box
    # completely counts as this many strokes.
    violation_penalty: float = 8.0
    box_violation: float = 2
    # The model's own top mask gets a bonus on its logit, and a second one that grows as the best
    # candidate's score falls from `familiar_score` to 0. The examples give no reason to depart from
    # the model for a thing that is unlike them all.
    top_bonus: float = 0.7
    unfamiliar_bonus: float = 4.0
    familiar_score: float = 0.6
    # It also gets this bonus on its expected IoU.
    top_iou_bonus: float = 0.02
    # All three fade out as the top mask's IoU on the examples falls this far below the oracle's.
    bonus_fade_range: tuple[float, float] = (0.1, 0.3)
    # The other proposals pass through at most this many candidates. This is added to the
    # probability of each, so that unlikely ones count too.
    max_alternatives: int = 8
    probability_offset: float = 0.08
    # A correction contradicts the heatmap if it adds cells below this mean logit, or removes
    # cells above it.
    correction_logit: float = -1.0


_PARAMS = ExemplarParameters()


def predict_with_examples(
    heatmap: ClassHeatmap, prompt: Prompt, cancel: CancelToken | None
) -> Prediction:
    """Return a prediction whose first proposal has the class and the extent of the examples.

    The prompt's candidates are ranked. The best becomes the first proposal, and the other
    proposals pass through the next likeliest. A correction of a previous mask is read as without
    examples, and the heatmap only shapes its outline.
    """
    photo = heatmap.photo
    plain, masks = photo.model.predict_with_candidates(
        photo.pyramid, photo.features, prompt, cancel
    )
    check_cancelled(cancel)
    if prompt.previous is not None:
        return _predict_correction(heatmap, prompt, plain)
    candidates = prompt_candidates(heatmap, prompt, masks)
    if not candidates:
        return plain
    probabilities, best = _rank(candidates, prompt)
    if best.source is CandidateSource.TOP and not _outlines_better(heatmap):
        return plain
    alternatives = [
        _alternative(candidates[index], prompt, probabilities[index] + _PARAMS.probability_offset)
        for index in np.argsort(-probabilities)[: _PARAMS.max_alternatives]
    ]
    region = union(best.region, prompt.extent)
    assert region is not None
    view = View.working(view_around(region, photo.shape).region)
    first = candidate_prediction(best, view, _excluded_cells(view, prompt))
    return replace(first, alternatives=tuple(alternatives))


def prompt_candidates(
    heatmap: ClassHeatmap, prompt: Prompt, masks: list[MaskCandidate]
) -> list[ClassCandidate]:
    """Return candidates from the model's masks, top one first, and from the heatmap at a stroke."""
    candidates = [
        *class_candidates(heatmap, masks[:1], CandidateSource.TOP),
        *class_candidates(heatmap, masks[:1], CandidateSource.BLENDED_TOP),
        *class_candidates(heatmap, masks[1:], CandidateSource.MODEL),
    ]
    if prompt.stroke_box is not None:
        view = view_around(prompt.stroke_box, prompt.shape)
        point = innermost_point(view, prompt.strokes.on(view)[0])
        candidates += heatmap_candidates(heatmap, point, prompt.constraints.backgrounds)
    return candidates


def candidate_prediction(candidate: ClassCandidate, view: View, excluded: np.ndarray) -> Prediction:
    """Return a candidate as a prediction, with more spread where the examples changed its logit.

    `excluded` marks the view's cells that belong to other objects.
    """
    logit, unblended = _outline(candidate, view, excluded), candidate.unblended.on(view)
    spread = _PARAMS.base_logit_spread + np.abs(logit - unblended)
    return Prediction(view, _PARAMS.logit_scale * logit, spread)


def _outlines_better(heatmap: ClassHeatmap) -> bool:
    return heatmap.class_model.validation.heatmap_outlines_better


def _excluded_cells(view: View, prompt: Prompt) -> np.ndarray:
    return view.coverage(prompt.constraints.backgrounds) > 0.5


def _outline(candidate: ClassCandidate, view: View, excluded: np.ndarray) -> np.ndarray:
    """Return the candidate's logit, redrawn by the heatmap if that outlines the class better."""
    logit = candidate.logit(view)
    if _outlines_better(candidate.heatmap):
        return InstanceSplitter(candidate.heatmap, view, excluded).redraw(logit)
    return logit


def _alternative(candidate: ClassCandidate, prompt: Prompt, probability: float) -> MaskCandidate:
    """Return a candidate as a mask that the other proposals may pass through."""
    if not _outlines_better(candidate.heatmap):
        return candidate.unblended._replace(score=probability)
    view = View.working(candidate.view.region)
    logit = _outline(candidate, view, _excluded_cells(view, prompt))
    return MaskCandidate(view, logit, probability)


def _rank(candidates: list[ClassCandidate], prompt: Prompt) -> tuple[np.ndarray, ClassCandidate]:
    """Return each candidate's probability, and the candidate with the highest expected IoU.

    The model's own top mask is favoured for as long as it does well on the examples.
    """
    ious = add_agreement_features(candidates)
    shortfall = -candidates[0].heatmap.class_model.validation.blended_top_advantage
    is_top = np.array([one.source is CandidateSource.TOP for one in candidates])
    favour = np.interp(shortfall, _PARAMS.bonus_fade_range, (1, 0)) * is_top
    unfamiliarity = max(1 - max(one.score for one in candidates) / _PARAMS.familiar_score, 0)
    logits = np.array(
        [x.prompt_logit - _PARAMS.violation_penalty * _violation(x, prompt) for x in candidates]
    )
    logits += favour * (_PARAMS.top_bonus + _PARAMS.unfamiliar_bonus * unfamiliarity)
    odds = np.exp(logits - logits.max())
    # The odds are squared, or several copies of a poor mask would outvote a good one.
    expected_ious = ious @ odds**2 / np.sum(odds**2)
    best = int(np.argmax(expected_ious + _PARAMS.top_iou_bonus * favour))
    return odds / odds.sum(), candidates[best]


def _violation(candidate: ClassCandidate, prompt: Prompt) -> float:
    """Return how far a candidate contradicts the box and the strokes, or 0 if it obeys them."""
    total = 0.0
    if prompt.limiting_box is not None:
        total += _PARAMS.box_violation * (1 - box_iou(candidate.region, prompt.limiting_box))
    if marked := prompt.strokes.box:
        view = view_around(marked, prompt.shape)
        objects, backgrounds = prompt.strokes.on(view)
        inside = candidate.coverage(view)
        for errors in (1 - inside[objects], inside[backgrounds]):
            total += float(errors.mean()) ** 0.5 if errors.size else 0.0
    return total


def _predict_correction(heatmap: ClassHeatmap, prompt: Prompt, plain: Prediction) -> Prediction:
    """Blend the heatmap into the model's prediction `plain`, but never against a correction."""
    if not prompt.is_correction:
        return plain
    if _outlines_better(heatmap) and (split := _split_instances(heatmap, prompt, plain)):
        return split
    class_logit = heatmap.on(plain.view)
    logit = heatmap.class_model.validation.top_blend(plain.logit, class_logit)
    added, removed = prompt.contradictions.on(plain.view)
    if added.any() and class_logit[added].mean() < _PARAMS.correction_logit:
        logit = np.maximum(logit, plain.logit)
    if removed.any() and class_logit[removed].mean() > _PARAMS.correction_logit:
        logit = np.minimum(logit, plain.logit)
    return replace(plain, logit=logit)


def _split_instances(heatmap: ClassHeatmap, prompt: Prompt, plain: Prediction) -> Prediction | None:
    """Read the corrections as moving foreground between objects. Return None if they do not."""
    assert prompt.extent is not None
    region = union(view_around(prompt.extent, prompt.shape).region, plain.view.region)
    view = View.working(region or plain.view.region)
    splitter = InstanceSplitter(heatmap, view, _excluded_cells(view, prompt))
    masks = splitter.correction_candidates(prompt, plain.on(view).logit)
    if not masks:
        return None
    spread = np.full(view.shape, _PARAMS.base_logit_spread, np.float32)
    return Prediction(view, masks[0].logit, spread, alternatives=tuple(masks[1:]))
