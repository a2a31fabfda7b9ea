"""Training of the ranking network."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.full.candidates import DEEP
from divseg_engine.models.full.ranking import ranking_features
from training.full.networks import RankingNetwork
from training.full.photos import PhotoKind
from training.full.records import Record


@dataclass(frozen=True)
class RankingTrainingParameters:
    """The tuned numbers of the ranking network's training.

    Where no reason is given, the value was chosen by trial.
    """

    # The number of full-batch AdamW steps.
    steps: int = 300
    # The learning rate at the start of the cosine schedule.
    learning_rate: float = 0.01
    # AdamW's weight decay.
    weight_decay: float = 0.3
    # The standard deviation of the noise that is added to the features.
    feature_noise: float = 0.1
    # The weight of the expected loss of IoU, relative to the cross-entropy.
    regret_weight: float = 10.0
    # Candidates whose IoUs differ by about this much share the target probability.
    temperature: float = 0.04
    # This is subtracted from the deep model's IoU on real photos, since it was trained on their
    # objects.
    deep_iou_bias: float = 0.02


_PARAMS = RankingTrainingParameters()


class RankingSample(NamedTuple):
    features: np.ndarray
    ious: np.ndarray


def ranking_samples(records: Iterable[Record]) -> list[RankingSample]:
    candidate_set = []
    for source, photo, requests in records:
        pyramid = Pyramid(photo)
        for request in requests:
            ious = request.ious.astype(np.float32)
            ious[DEEP] -= _PARAMS.deep_iou_bias * (source is PhotoKind.REAL and not request.is_part)
            candidate_set.append(
                RankingSample(
                    ranking_features(pyramid, request.prompt, request.candidate_set)[0], ious
                )
            )
    return candidate_set


def train_ranking(examples: list[RankingSample], seed: int) -> RankingNetwork:
    """Train the ensemble. Each member gets its own bootstrap sample of the examples."""
    torch.manual_seed(seed)
    network = RankingNetwork()
    features, ious = (torch.from_numpy(np.array(column)) for column in zip(*examples, strict=True))
    wanted = (ious / _PARAMS.temperature).softmax(1)[..., None]
    regret = (ious.amax(1, keepdim=True) - ious)[..., None]
    counts = torch.poisson(torch.ones(len(features), network.direct.out_features))
    # An example counts more if its candidates differ more.
    counts *= regret.mean(1) + 0.05
    optimiser = torch.optim.AdamW(
        network.parameters(), _PARAMS.learning_rate, weight_decay=_PARAMS.weight_decay
    )
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _PARAMS.steps)
    for _ in range(_PARAMS.steps):
        log_probabilities = network.scores(
            features + _PARAMS.feature_noise * torch.randn_like(features)
        ).log_softmax(1)
        losses = (
            -wanted * log_probabilities + _PARAMS.regret_weight * regret * log_probabilities.exp()
        ).sum(1)
        optimiser.zero_grad()
        ((counts * losses).sum() / counts.sum()).backward()
        optimiser.step()
        schedule.step()
    return network.eval()
