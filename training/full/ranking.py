"""Training of the ranking network."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.full.ranking import ranking_features
from training.full.networks import ENSEMBLE_SIZE, RankingNetwork
from training.full.records import Record


@dataclass(frozen=True)
class RankingTrainingParameters:
    """The tuned numbers of the ranking network's training. They were chosen by trial."""

    # The number of AdamW steps, and the requests in each.
    steps: int = 700
    batch: int = 256
    # The learning rate at the start of the cosine schedule.
    learning_rate: float = 0.01
    # AdamW's weight decay.
    weight_decay: float = 1.0
    # The standard deviation of the noise that is added to the standardised features.
    feature_noise: float = 0.15
    # The weight of the loss for pairs in the wrong order, relative to that for the IoU itself.
    order_weight: float = 4.0
    # The weight of a click that means a part. A person who clicks mostly means a whole object.
    clicked_part_weight: float = 0.2


_PARAMS = RankingTrainingParameters()


class RankingSample(NamedTuple):
    features: np.ndarray
    iou_matrix: np.ndarray
    ious: np.ndarray
    weight: float


def ranking_samples(record: Record) -> list[RankingSample]:
    pyramid = Pyramid(record.photo)
    return [
        RankingSample(
            *ranking_features(pyramid, record.patches, x.prompt, x.candidates),
            x.ious,
            _PARAMS.clicked_part_weight if x.is_part and x.prompt.is_click else 1,
        )
        for x in record.requests
    ]


def train_ranking(samples: Iterable[RankingSample], seed: int) -> RankingNetwork:
    """Train the ensemble. Each member gets its own bootstrap sample of the requests."""
    torch.manual_seed(seed)
    features, _, ious, weights = (
        torch.from_numpy(np.array(column, np.float32)) for column in zip(*samples, strict=True)
    )
    network = RankingNetwork(features)
    features = network.standardise(features)
    counts = torch.poisson(torch.ones(len(features), ENSEMBLE_SIZE)) * weights[:, None]
    optimiser = torch.optim.AdamW(
        network.parameters(), _PARAMS.learning_rate, weight_decay=_PARAMS.weight_decay
    )
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _PARAMS.steps)
    for _ in range(_PARAMS.steps):
        batch = torch.randint(len(features), (_PARAMS.batch,))
        noisy = features[batch] + _PARAMS.feature_noise * torch.randn_like(features[batch])
        logits, wanted = network.scores(noisy), ious[batch, :, None]
        errors = functional.binary_cross_entropy_with_logits(
            logits, wanted.expand_as(logits), reduction="none"
        )
        # A pair in the wrong order costs in proportion to the IoU that is lost by it.
        leads = (wanted[:, :, None] - wanted[:, None]).relu()
        swaps = leads * functional.softplus(logits[:, None] - logits[:, :, None])
        losses = errors.mean(1) + _PARAMS.order_weight * swaps.mean((1, 2))
        optimiser.zero_grad()
        ((counts[batch] * losses).sum() / counts[batch].sum()).backward()
        optimiser.step()
        schedule.step()
    return network.eval()
