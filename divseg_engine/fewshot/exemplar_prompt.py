"""Answering a prompt with the help of examples, so that the first proposal resembles them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from divseg_engine.core.regions import area, fit_shape, grow, region_shape, union
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.fewshot.candidates import (
    CandidateSource,
    ClassCandidate,
    class_candidates,
    component_parts,
)
from divseg_engine.fewshot.grids import innermost_point, view_around
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.fewshot.scoring import candidate_scores
from divseg_engine.imaging.masks.morphology import connected_to, dilate
from divseg_engine.imaging.masks.overlap import box_iou, iou
from divseg_engine.imaging.views import View
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt


@dataclass(frozen=True)
class ExemplarParameters:
    # A component of the heatmap reaches from the stroke at most this multiple of the square root
    # of the largest example's area, and is found on at most this many cells.
    reach: float = 2.5
    max_cells: int = 400 * 400
    # The logit that a candidate loses if it contradicts a whole stroke. Missing the box
    # completely counts as this many strokes.
    violation_penalty: float = 8.0
    box_violation: float = 2
    # The logit that a candidate gains for an IoU of 1 with the model's own mask. So the examples
    # overrule the model only where they are sure.
    agreement_bonus: float = 2.0
    # Lower scores count as this one. The model thus decides for a thing that is unlike them all.
    min_score: float = 0.02
    # The other proposals pass through at most this many candidates. This is added to the
    # probability of each, so that unlikely ones count too.
    max_alternatives: int = 8
    probability_offset: float = 0.08


_PARAMS = ExemplarParameters()


def predict_with_examples(
    heatmap: ClassHeatmap, prompt: Prompt, cancel: CancelToken | None
) -> Prediction:
    """Return a prediction whose first proposal has the class and the extent of the examples.

    The prompt's candidates are ranked. The best becomes the first proposal, and the other
    proposals pass through the next likeliest. The prompt has no previous mask.
    """
    photo = heatmap.photo
    plain, masks = photo.model.predict_with_candidates(
        photo.pyramid, photo.features, prompt, cancel
    )
    check_cancelled(cancel)
    candidates = [
        *class_candidates(heatmap, masks[:1], CandidateSource.TOP),
        *class_candidates(heatmap, masks, CandidateSource.MODEL),
        *_parts_under_stroke(heatmap, prompt),
    ]
    if not candidates:
        return plain
    logits = _rank(candidates, prompt)
    odds, order = np.exp(logits - logits.max()), np.argsort(-logits, kind="stable")
    best = candidates[order[0]]
    if best.source is CandidateSource.TOP:
        return plain
    alternatives = [
        _alternative(candidates[index], odds[index] / odds.sum() + _PARAMS.probability_offset)
        for index in order[: _PARAMS.max_alternatives]
    ]
    region = union(best.region, prompt.extent)
    assert region is not None
    first = best.prediction(View.working(view_around(region, photo.shape).region))
    return replace(first, alternatives=tuple(alternatives))


def _rank(candidates: list[ClassCandidate], prompt: Prompt) -> np.ndarray:
    """Return each candidate's logit of being meant. The first is the model's own mask."""
    scores = np.clip(candidate_scores(candidates), _PARAMS.min_score, 1 - 1e-6)
    priors = [
        _PARAMS.agreement_bonus * iou(one.grid_mask, candidates[0].grid_mask)
        - _PARAMS.violation_penalty * _violation(one, prompt)
        for one in candidates
    ]
    return np.log(scores / (1 - scores)) + priors


def _parts_under_stroke(heatmap: ClassHeatmap, prompt: Prompt) -> list[ClassCandidate]:
    """Return the heatmap's own candidates. They end at the objects that are already outlined."""
    if prompt.stroke_box is None:
        return []
    view = view_around(prompt.stroke_box, prompt.shape)
    x, y = innermost_point(view, prompt.strokes.on(view)[0])
    largest = math.exp(heatmap.class_model.objects.log_area.max()) * heatmap.photo.pixel_count
    radius = _PARAMS.reach * math.sqrt(largest)
    region = grow(prompt.stroke_box, radius, radius, prompt.shape)
    cells = min(area(region) / math.prod(heatmap.grid.cell), _PARAMS.max_cells)
    view = View(region, fit_shape(region_shape(region), max(cells, 1)))
    excluded = dilate(view.coverage(prompt.constraints.backgrounds) > 0.5, 1)
    seed = view.box_mask((x, y, x + 1, y + 1))
    component = connected_to((heatmap.on(view) > 0) & ~excluded, seed)
    return component_parts(heatmap, view, component, seed)


def _alternative(candidate: ClassCandidate, probability: float) -> MaskCandidate:
    """Return a candidate as a mask that the other proposals may pass through."""
    view = view_around(candidate.region, candidate.heatmap.photo.shape, _PARAMS.max_cells)
    return MaskCandidate(view, candidate.logit(view), probability)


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
