"""From a prompt to the full model's prediction: hypotheses, their ranking, and fusion."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from divseg_engine.images.views import Pyramid
from divseg_engine.models.basic.inference import with_fine_outline
from divseg_engine.models.full.candidates import (
    DEEP,
    Hypotheses,
    PhotoFeatures,
    group_around,
    hypotheses_for,
    with_deep_traced,
)
from divseg_engine.models.full.corrections import pull, rejected, without_clinging, without_flooding
from divseg_engine.models.full.fusion import fuse
from divseg_engine.models.full.ranking import Ranking, rank
from divseg_engine.models.mask_candidates import MaskCandidate, prediction_through
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.tasks import CancelToken, check_cancelled, run_all

_ALIKE = 0.9  # IoU with a mask of SAM's, from which the deep model's has that outline to go by
_TRACED_DOUBT = 2.5  # logits, at most: more would give ragged copies of a clean outline
_OWN_SAY = 0.15  # chance of a mask of which SAM is sure, besides the ranking's
_DEEP_SCORE = 0.5  # what stands in for SAM's score of the deep model's mask
_DEEP_TRUST = 0.7  # the same, where examples do the ranking
_CORRECTING_FIRMNESS = 2.0  # a correction is often thin, and the Potts terms would smooth it away


def infer(
    pyramid: Pyramid, prompt: Prompt, features: PhotoFeatures, cancel: CancelToken | None
) -> tuple[Prediction, list[MaskCandidate]]:
    """The prediction; and its first choice and the hypotheses, each with the trust that it has."""
    unwanted = rejected(prompt)
    # Then the prompt is read afresh. The energy still holds the far side to the previous mask.
    asked = prompt if unwanted is None else replace(prompt, previous=None)
    found = hypotheses_for(pyramid, features, asked, cancel)
    check_cancelled(cancel)
    ranking = rank(pyramid, asked, found)
    if unwanted is None:
        ranking = without_flooding(ranking, found, prompt)
    else:
        ranking = without_clinging(ranking, found, *unwanted)

    def first() -> Prediction:
        is_deep_alone = ranking.first == DEEP and ranking.agreement[DEEP, :DEEP].max() < _ALIKE
        if is_deep_alone and asked.box is None and asked.previous is None:
            traced = with_deep_traced(features.decoder, asked, found)
            prediction = first_choice(pyramid, asked, traced, ranking)
            return replace(
                prediction, logit_spread=np.minimum(prediction.logit_spread, _TRACED_DOUBT)
            )
        return first_choice(pyramid, asked, found, ranking)

    groups = partial(group_around, features.decoder, prompt, found.regions[ranking.first])
    both: list[Any] = run_all([first, groups])
    check_cancelled(cancel)
    trusts = [*found.sam_scores, _DEEP_TRUST]
    meant = [MaskCandidate(both[0].view, both[0].logit, max(trusts))]
    meant += [r._replace(score=trust) for r, trust in zip(found.candidates, trusts, strict=True)]
    return gallery_prediction(prompt, found, ranking, *both), meant


def first_choice(
    pyramid: Pyramid, prompt: Prompt, found: Hypotheses, ranking: Ranking
) -> Prediction:
    first = with_fine_outline(pyramid, prompt, fuse(pyramid, prompt, found, ranking))
    return replace(first, logit=first.logit + pull(pyramid, prompt, first))


def gallery_prediction(
    prompt: Prompt,
    found: Hypotheses,
    ranking: Ranking,
    first: Prediction,
    groups: list[MaskCandidate],
) -> Prediction:
    chances = ranking.chances + _OWN_SAY * np.append(found.sam_scores, _DEEP_SCORE) ** 0.5
    others = [r._replace(score=chance) for r, chance in zip(found.candidates, chances, strict=True)]
    prediction = prediction_through(first, others + groups, prompt.shape)
    firmness = np.float32(1 if prompt.corrections is None else _CORRECTING_FIRMNESS)
    return replace(
        prediction,
        logit=firmness * prediction.logit,
        logit_spread=firmness * prediction.logit_spread,
    )
