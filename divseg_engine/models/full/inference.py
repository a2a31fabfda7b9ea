"""Inference of the full model: predict candidates, rank them, fuse them and nest them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from divseg_engine.core.tasks import CancelToken, check_cancelled, run_all
from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.basic.inference import refine_outline
from divseg_engine.models.full.candidates import (
    DEEP,
    CandidateSet,
    PhotoFeatures,
    group_candidates,
    predict_candidates,
    refine_deep_with_sam,
)
from divseg_engine.models.full.corrections import (
    correction_logits,
    penalise_oversized,
    penalise_rejected_region,
    rejected_region,
)
from divseg_engine.models.full.fusion import fuse
from divseg_engine.models.full.ranking import Ranking, rank
from divseg_engine.models.mask_candidates import MaskCandidate, prediction_through
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt


@dataclass(frozen=True)
class FullParameters:
    """The tuned numbers for combining the full model's stages.

    Where no reason is given, the value was chosen on the benchmark sets.
    """

    # If no mask of SAM has this IoU with the deep model's, SAM is run again to refine it.
    sam_support_iou: float = 0.9
    # The largest logit spread after that. More would give ragged copies of a clean outline.
    max_refined_spread: float = 2.5
    # The weight of SAM's predicted IoU in a candidate's score, besides the ranking.
    sam_score_weight: float = 0.15
    # The deep model predicts no IoU, so its mask gets this one.
    deep_score: float = 0.5
    # The same when few-shot learning ranks the candidates.
    deep_score_for_examples: float = 0.7
    # A factor on the logits, because the Potts terms would smooth away a thin correction.
    correction_gain: float = 2.0


_PARAMS = FullParameters()


def infer(
    pyramid: Pyramid, prompt: Prompt, features: PhotoFeatures, cancel: CancelToken | None
) -> tuple[Prediction, list[MaskCandidate]]:
    """Return the prediction, and as scored candidates its default mask and the networks' masks."""
    rejected = rejected_region(prompt)
    # A rejected mask is hidden from the networks. The energy still keeps its distant parts.
    effective_prompt = prompt if rejected is None else replace(prompt, previous=None)
    candidate_set = predict_candidates(pyramid, features, effective_prompt, cancel)
    check_cancelled(cancel)
    ranking = rank(pyramid, effective_prompt, candidate_set)
    if rejected is None:
        ranking = penalise_oversized(ranking, candidate_set, prompt)
    else:
        ranking = penalise_rejected_region(ranking, candidate_set, *rejected)

    def first() -> Prediction:
        sam_iou = ranking.iou_matrix[DEEP, :DEEP].max()
        is_deep_alone = ranking.first == DEEP and sam_iou < _PARAMS.sam_support_iou
        if is_deep_alone and effective_prompt.box is None and effective_prompt.previous is None:
            refined = refine_deep_with_sam(features.decoder, effective_prompt, candidate_set)
            prediction = default_prediction(pyramid, effective_prompt, refined, ranking)
            spread = np.minimum(prediction.logit_spread, _PARAMS.max_refined_spread)
            return replace(prediction, logit_spread=spread)
        return default_prediction(pyramid, effective_prompt, candidate_set, ranking)

    groups = partial(
        group_candidates, features.decoder, prompt, candidate_set.regions[ranking.first]
    )
    both: list[Any] = run_all([first, groups])
    check_cancelled(cancel)
    scores = [*candidate_set.sam_scores, _PARAMS.deep_score_for_examples]
    candidates = [MaskCandidate(both[0].view, both[0].logit, max(scores))]
    candidates += candidate_set.scored(scores)
    return gallery_prediction(prompt, candidate_set, ranking, *both), candidates


def default_prediction(
    pyramid: Pyramid, prompt: Prompt, candidate_set: CandidateSet, ranking: Ranking
) -> Prediction:
    """Return the default mask: the fused candidates, with a refined outline and the corrections."""
    first = refine_outline(pyramid, prompt, fuse(pyramid, prompt, candidate_set, ranking))
    return replace(first, logit=first.logit + correction_logits(pyramid, prompt, first))


def gallery_prediction(
    prompt: Prompt,
    candidate_set: CandidateSet,
    ranking: Ranking,
    first: Prediction,
    groups: list[MaskCandidate],
) -> Prediction:
    """Return a prediction around `first` whose other proposals cover the other candidates."""
    own_scores = np.append(candidate_set.sam_scores, _PARAMS.deep_score)
    others = candidate_set.scored(
        ranking.probabilities + _PARAMS.sam_score_weight * own_scores**0.5
    )
    prediction = prediction_through(first, others + groups, prompt.shape)
    gain = np.float32(_PARAMS.correction_gain if prompt.is_correction else 1)
    return replace(
        prediction, logit=gain * prediction.logit, logit_spread=gain * prediction.logit_spread
    )
