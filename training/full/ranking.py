"""Training of the ranking network."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.full.ranking_features import ranking_features
from training.full.networks import ENSEMBLE_SIZE, RankingNetwork
from training.full.photos import COCO
from training.full.records import Record


@dataclass(frozen=True)
class RankingTrainingParameters:
    """The tuned numbers of the ranking network's training.

    They were chosen by the IoU on groups of photos that were left out of the fit.
    """

    # The number of AdamW steps, and the requests in each.
    steps: int = 1000
    batch: int = 128
    # The learning rate at the start of the cosine schedule.
    learning_rate: float = 0.01
    # AdamW's weight decay.
    weight_decay: float = 0.5
    # The standard deviation of the noise that is added to the standardised features.
    feature_noise: float = 0.05
    # The weight of the loss for pairs in the wrong order, relative to that for the IoU itself.
    order_weight: float = 4.0
    # A candidate's odds of being meant fall by a factor of e for each step of this much IoU.
    temperature: float = 0.03
    # The weight of the loss for those odds.
    odds_weight: float = 0.15
    # The weight of a part in a COCO photo, since few of those are recorded.
    coco_part_weight: float = 12.0
    # The weight of a click that means a part. A click mostly means a whole object.
    clicked_part_weight: float = 0.02


_PARAMS = RankingTrainingParameters()


class RankingSample(NamedTuple):
    group: str
    features: np.ndarray
    # The IoU of each pair of candidates, and of each candidate with the truth.
    iou_matrix: np.ndarray
    ious: np.ndarray
    is_part: bool
    is_click: bool


def ranking_samples(record: Record) -> list[RankingSample]:
    pyramid = Pyramid(record.photo)
    return [
        RankingSample(
            record.group,
            *ranking_features(pyramid, record.patches, x.prompt, x.candidates),
            x.ious,
            x.is_part,
            x.prompt.is_click,
        )
        for x in record.first_requests
    ]


def train_ranking(samples: Sequence[RankingSample], seed: int) -> RankingNetwork:
    """Train the ensemble. Each member gets its own bootstrap sample of the requests."""
    torch.manual_seed(seed)
    groups, *columns = zip(*samples, strict=True)
    features, _, ious, is_part, is_click = (torch.tensor(np.array(x, np.float32)) for x in columns)
    is_coco = torch.tensor([group == COCO for group in groups])
    stroked_part_weights = torch.where(is_coco, _PARAMS.coco_part_weight, 1)
    part_weights = torch.where(is_click > 0, _PARAMS.clicked_part_weight, stroked_part_weights)
    chances = torch.where(is_part > 0, part_weights, 1)
    network = RankingNetwork(features)
    features = network.standardise(features)
    counts = torch.poisson(torch.ones(len(features), ENSEMBLE_SIZE))
    optimiser = torch.optim.AdamW(
        network.parameters(), _PARAMS.learning_rate, weight_decay=_PARAMS.weight_decay
    )
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _PARAMS.steps)
    for batch in torch.multinomial(chances, _PARAMS.steps * _PARAMS.batch, True).split(
        _PARAMS.batch
    ):
        noisy = features[batch] + _PARAMS.feature_noise * torch.randn_like(features[batch])
        (logits, odds), wanted = network.logits(noisy), ious[batch, :, None]
        errors = functional.binary_cross_entropy_with_logits(
            logits, wanted.expand_as(logits), reduction="none"
        )
        # A pair in the wrong order costs in proportion to the IoU that is lost by it.
        leads = (wanted[:, :, None] - wanted[:, None]).relu()
        swaps = leads * functional.softplus(logits[:, None] - logits[:, :, None])
        entropy = -((wanted / _PARAMS.temperature).softmax(1) * odds.log_softmax(1)).sum(1)
        losses = errors.mean(1) + _PARAMS.order_weight * swaps.mean((1, 2))
        optimiser.zero_grad()
        (counts[batch] * (losses + _PARAMS.odds_weight * entropy)).mean().backward()
        optimiser.step()
        schedule.step()
    return network.eval()
