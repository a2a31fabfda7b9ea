"""Training of the fusion network."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.full.fusion import fusion_cues, fusion_view, fusion_weights
from divseg_engine.models.full.ranking import ranking_features, ranking_of
from training.common.layers import spread_unit
from training.common.losses import prediction_loss
from training.data.example import Example
from training.full.networks import RankingNetwork, fused_logit
from training.full.photos import PhotoKind
from training.full.records import Record

_CUE_STEPS = 42  # steps per unit, since the cues are stored as bytes


@dataclass(frozen=True)
class FusionTrainingParameters:
    """The tuned numbers of the fusion network's training.

    Where no reason is given, the value was chosen by trial.
    """

    # Views per worker and step.
    batch: int = 12
    # The top-ranked candidate is the wrong object if its IoU trails the best one's by this much,
    misranked_margin: float = 0.15
    # and the IoU between the two is below this.
    same_object_iou: float = 0.7


_PARAMS = FusionTrainingParameters()


class FusionSample(NamedTuple):
    # Both are (H, W, C), which is the layout that trains fastest.
    cues: np.ndarray
    target: np.ndarray


def fusion_samples(records: Iterable[Record], ranker: RankingNetwork) -> list[FusionSample]:
    """Return the training samples of the recorded requests.

    Where the ranking chose the wrong object, the best candidate is fused instead. Fusion should not
    learn to fix such errors, since the gallery offers the other candidates.
    """
    candidate_set = []
    for source, photo, requests in records:
        pyramid = Pyramid(photo)
        for request in requests:
            prompt, ious = request.prompt, request.ious
            features, iou_matrix = ranking_features(pyramid, prompt, request.candidate_set)
            with torch.no_grad():
                learned = ranker(torch.from_numpy(features)).numpy()
            ranking = ranking_of(learned, features, iou_matrix, prompt)
            is_other = iou_matrix[ranking.first, ious.argmax()] < _PARAMS.same_object_iou
            is_misranked = is_other and ious[ranking.first] < ious.max() - _PARAMS.misranked_margin
            shares = fusion_weights(ranking, int(ious.argmax()) if is_misranked else ranking.first)
            view = fusion_view(prompt, request.candidate_set, shares)
            cues = fusion_cues(pyramid, prompt, request.candidate_set, shares, view)
            target = Example(photo, request.truth, exact=source is not PhotoKind.REAL).target(view)
            if target[0].any():
                candidate_set.append(
                    FusionSample(
                        np.rint(_CUE_STEPS * cues).transpose(1, 2, 0).astype(np.int8, order="C"),
                        target.transpose(1, 2, 0).astype(np.float16, order="C"),
                    )
                )
    return candidate_set


def fusion_losses(
    examples: list[FusionSample], network: Any, rng: np.random.Generator
) -> Iterator[tuple[Tensor, np.ndarray]]:
    while True:
        batch = [
            _flipped(examples[i], rng) for i in rng.integers(len(examples), size=_PARAMS.batch)
        ]
        cues, targets = (
            torch.from_numpy(np.stack(planes)).float().permute(0, 3, 1, 2)
            for planes in zip(*batch, strict=True)
        )
        cues /= _CUE_STEPS
        output = network(cues)
        logit = fused_logit(cues, output).contiguous()
        logit_spread = output[:, -1].contiguous() * spread_unit(logit)
        yield prediction_loss(logit, logit_spread, *targets.contiguous().unbind(1))


def _flipped(sample: FusionSample, rng: np.random.Generator) -> FusionSample:
    down, across = rng.choice([1, -1], 2)
    return FusionSample(sample.cues[::down, ::across], sample.target[::down, ::across])
