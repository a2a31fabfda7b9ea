"""Inference of the full model: predict candidates, rank them, and fuse the likeliest."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from divseg_engine.core.regions import grow, region_shape, union
from divseg_engine.core.tasks import CancelToken, check_cancelled, run_all
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.full.candidates import (
    DEEP,
    PhotoFeatures,
    correction_candidates,
    group_candidates,
    predict_candidates,
)
from divseg_engine.models.full.fusion import fusion_cues
from divseg_engine.models.full.ranking import Ranking, rank
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network
from divseg_engine.models.sam.decoder import MASK_SIDE, MASKS

# The deep model predicts no IoU. Refining, which weighs masks by their scores, uses this one.
_DEEP_SCORE = 0.7


@dataclass(frozen=True)
class FullParameters:
    """The tuned numbers for turning ranked candidates into a prediction."""

    # The margin around the likeliest candidate, as a share of its size.
    margin: float = 0.14
    # The alternatives' probabilities are flattened by this power. The ranking learned that a click
    # means a whole object, but a part should still get a proposal.
    probability_power: float = 0.6
    # The probability of a group, which is not ranked.
    group_probability: float = 0.01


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
        steps: list[partial[Any]] = [
            partial(rank, pyramid, features.patches, prompt, candidates),
            partial(group_candidates, features, prompt, candidates[DEEP]),
        ]
        ranking, groups = run_all(steps)
        prediction = ranked_prediction(pyramid, prompt, candidates, ranking, groups)
        masks = [*candidates[:MASKS], candidates[DEEP]._replace(score=_DEEP_SCORE)]
    return prediction, [prediction.level_set(score=max(each.score for each in masks)), *masks]


def ranked_prediction(
    pyramid: Pyramid,
    prompt: Prompt,
    candidates: list[MaskCandidate],
    ranking: Ranking,
    groups: list[MaskCandidate],
) -> Prediction:
    """Return the fused likeliest mask, with the candidates and the groups as its alternatives."""
    view = view_of_candidate(prompt, candidates[ranking.first])
    cues = fusion_cues(pyramid, prompt, view, candidates, ranking)
    logit = run_network("fusion", cues[None])[0, 0]
    masks = candidates + groups
    odds = np.append(ranking.probabilities, [_PARAMS.group_probability] * len(groups))
    odds **= _PARAMS.probability_power
    scores = (odds / odds.sum()).tolist()
    alternatives = tuple(x._replace(score=p) for x, p in zip(masks, scores, strict=True))
    return Prediction(view, logit, np.ones_like(logit), alternatives=alternatives)


def correcting_prediction(prompt: Prompt, candidates: list[MaskCandidate]) -> Prediction:
    """Return SAM's single mask, with all of its masks as alternatives.

    They need no ranking and no finer outline, since the correction network weighs and refines them.
    """
    view = view_of_candidate(prompt, candidates[0])
    alternatives = tuple(each._replace(score=each.score / len(candidates)) for each in candidates)
    logit = candidates[0].on(view)
    return Prediction(view, logit, np.ones_like(logit), alternatives=alternatives)


def view_of_candidate(prompt: Prompt, candidate: MaskCandidate) -> View:
    """Return the view on which a candidate's outline is refined."""
    region = union(candidate.region, prompt.extent)
    assert region is not None
    down, across = _PARAMS.margin * np.array(region_shape(region)) + 3
    return outline_view(grow(region, across, down, prompt.shape), MASK_SIDE**2)
