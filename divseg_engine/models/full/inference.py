"""Inference of the full model: predict candidates, rank them, and refine the likeliest."""

from dataclasses import dataclass

import numpy as np

from divseg_engine.core.regions import grow, region_shape, union
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.inference import refine_outline
from divseg_engine.models.full.candidates import (
    DEEP,
    PhotoFeatures,
    correction_candidates,
    predict_candidates,
)
from divseg_engine.models.full.ranking import Ranking, rank
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.sam.decoder import MASK_SIDE, MASKS

# The deep model predicts no IoU. The scoring of drafts was fitted with this one for its mask.
_DEEP_SCORE = 0.7


@dataclass(frozen=True)
class FullParameters:
    """The tuned numbers for turning ranked candidates into a prediction."""

    # The default mask is the mean of the candidates, weighted by their probability and by this
    # power of their IoU with the likeliest. So only masks of the same object are mixed.
    agreement_power: float = 4.0
    # The margin around the likeliest candidate, as a share of its size.
    margin: float = 0.14
    # The logit spread. SAM's outlines move visibly at about this logit.
    logit_spread: float = 2.5
    # The alternatives' probabilities are flattened by this power, since the ranking is too sure of
    # itself on kinds of photo that it has not seen.
    probability_power: float = 0.25
    # A less probable mask is no alternative, except for a click, which may mean any part.
    min_probability: float = 0.005
    # A less stable mask has no outline of its own, such as half a saucer, and is no alternative.
    min_stability_score: float = 0.15


_PARAMS = FullParameters()


def infer(
    pyramid: Pyramid, prompt: Prompt, features: PhotoFeatures, cancel: CancelToken | None
) -> tuple[Prediction, list[MaskCandidate]]:
    """Return the prediction, and as scored candidates its default mask and the networks' masks."""
    if prompt.is_correction:
        masks = correction_candidates(features, prompt)
        prediction = correcting_prediction(prompt, masks)
    else:
        candidates = predict_candidates(pyramid, features, prompt, cancel)
        check_cancelled(cancel)
        ranking = rank(pyramid, features.patches, prompt, candidates)
        prediction = ranked_prediction(pyramid, prompt, candidates, ranking)
        masks = [*candidates[:MASKS], candidates[DEEP]._replace(score=_DEEP_SCORE)]
    return prediction, [prediction.level_set(score=max(each.score for each in masks)), *masks]


def ranked_prediction(
    pyramid: Pyramid, prompt: Prompt, candidates: list[MaskCandidate], ranking: Ranking
) -> Prediction:
    """Return the likeliest mask with a refined outline, and the candidates as its alternatives."""
    view = _view_around(prompt, candidates[ranking.first])
    weights = ranking.probabilities * ranking.iou_matrix[ranking.first] ** _PARAMS.agreement_power
    weights = (weights / weights.sum()).astype(np.float32)
    logit = sum(weight * each.on(view) for weight, each in zip(weights, candidates, strict=True))
    spread = np.full(view.shape, _PARAMS.logit_spread, np.float32)
    refined = refine_outline(pyramid, prompt, Prediction(view, np.asarray(logit), spread))
    odds = ranking.probabilities**_PARAMS.probability_power
    likely = prompt.is_click | (ranking.probabilities >= _PARAMS.min_probability)
    alternatives = tuple(
        each._replace(score=float(score))
        for each, score, is_likely in zip(candidates, odds / odds.sum(), likely, strict=True)
        if is_likely and each.stability_score >= _PARAMS.min_stability_score
    )
    return Prediction(view, refined.logit, spread, alternatives=alternatives)


def correcting_prediction(prompt: Prompt, candidates: list[MaskCandidate]) -> Prediction:
    """Return SAM's single mask, with all of its masks as alternatives.

    They need no ranking and no finer outline, since the correction network weighs and refines them.
    """
    view = _view_around(prompt, candidates[0])
    spread = np.full(view.shape, _PARAMS.logit_spread, np.float32)
    alternatives = tuple(each._replace(score=each.score / len(candidates)) for each in candidates)
    return Prediction(view, candidates[0].on(view), spread, alternatives=alternatives)


def _view_around(prompt: Prompt, candidate: MaskCandidate) -> View:
    region = union(candidate.region, prompt.extent)
    assert region is not None
    down, across = _PARAMS.margin * np.array(region_shape(region)) + 3
    return outline_view(grow(region, across, down, prompt.shape), MASK_SIDE**2)
