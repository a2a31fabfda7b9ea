"""Training of the ranking network."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch

from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.full.candidates import DEEP
from divseg_engine.models.full.ranking import ranking_features
from training.full.networks import RankingNetwork
from training.full.photos import PhotoKind
from training.full.records import Record

_STEPS, _RATE, _DECAY = 300, 0.01, 0.3
_NOISE = 0.1  # added to the facts
_REGRET = 10.0  # weight of the IoU that is lost, beside the cross-entropy
_TIE = 0.04  # IoU within which hypotheses share the chance
# The deep head was trained on the real photos' objects, and does better there than on new ones.
_FLATTERY = 0.02  # IoU


class Verdict(NamedTuple):
    features: np.ndarray
    ious: np.ndarray


def verdicts(records: Iterable[Record]) -> list[Verdict]:
    candidate_set = []
    for source, photo, moments in records:
        pyramid = Pyramid(photo)
        for moment in moments:
            ious = moment.ious.astype(np.float32)
            ious[DEEP] -= _FLATTERY * (source is PhotoKind.REAL and not moment.is_part)
            candidate_set.append(
                Verdict(ranking_features(pyramid, moment.prompt, moment.candidate_set)[0], ious)
            )
    return candidate_set


def train_ranking(examples: list[Verdict], seed: int) -> RankingNetwork:
    """Each judge sees its own resampling of the examples."""
    torch.manual_seed(seed)
    network = RankingNetwork()
    features, ious = (torch.from_numpy(np.array(column)) for column in zip(*examples, strict=True))
    wanted = (ious / _TIE).softmax(1)[..., None]
    regret = (ious.amax(1, keepdim=True) - ious)[..., None]
    counts = torch.poisson(torch.ones(len(features), network.direct.out_features))
    # Most is to be learned where the hypotheses differ most.
    counts *= regret.mean(1) + 0.05
    optimiser = torch.optim.AdamW(network.parameters(), _RATE, weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _STEPS)
    for _ in range(_STEPS):
        log_chances = network.scores(features + _NOISE * torch.randn_like(features)).log_softmax(1)
        losses = (-wanted * log_chances + _REGRET * regret * log_chances.exp()).sum(1)
        optimiser.zero_grad()
        ((counts * losses).sum() / counts.sum()).backward()
        optimiser.step()
        schedule.step()
    return network.eval()
