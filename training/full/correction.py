"""Training of the correction network, on the predictions of all three models."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.basic.inference import infer
from divseg_engine.models.correction import correction_cues
from divseg_engine.models.full.candidates import DEEP
from divseg_engine.models.full.inference import ranked_prediction
from divseg_engine.models.full.ranking import Ranking
from divseg_engine.models.prediction import Prediction
from training.full.networks import CorrectionNetwork, RankingNetwork
from training.full.ranking import RankingSample
from training.full.records import Record
from training.full.sessions import Request


@dataclass(frozen=True)
class CorrectionTrainingParameters:
    """The tuned numbers of the correction network's training. They were chosen by trial."""

    # The shares of corrections that are also learned from the basic and from the deep model.
    basic_share: float = 0.2
    deep_share: float = 0.15
    # The cells that are kept of each correction.
    cells: int = 1024
    # The number of AdamW steps, the corrections in each, and the cells of each of those.
    steps: int = 4000
    batch: int = 64
    batch_cells: int = 64
    # The learning rate at the start of the cosine schedule.
    learning_rate: float = 0.01
    # AdamW's weight decay.
    weight_decay: float = 0.1
    # The noise on the shared cues, in standard deviations. Without it they identify each sample.
    shared_noise: float = 0.3


_PARAMS = CorrectionTrainingParameters()


class CorrectionSample(NamedTuple):
    own: np.ndarray
    shared: np.ndarray
    # For each cell: whether it should change, and how much IoU depends on it.
    targets: np.ndarray
    weights: np.ndarray


def correction_samples(
    record: Record, ranked: list[RankingSample], ranker: RankingNetwork, rng: np.random.Generator
) -> Iterator[CorrectionSample]:
    pyramid = Pyramid(record.photo)
    for request, (features, iou_matrix, *_) in zip(record.requests, ranked, strict=True):
        if not request.prompt.is_correction:
            continue
        prompt, candidates = request.prompt, request.candidates
        with torch.no_grad():
            ranking = Ranking.of(ranker(torch.from_numpy(features)).numpy(), features, iou_matrix)
        predictions = [ranked_prediction(pyramid, prompt, candidates, ranking)]
        if rng.random() < _PARAMS.basic_share:
            predictions.append(infer(pyramid, prompt, None))
        if rng.random() < _PARAMS.deep_share:
            view, logit, _ = candidates[DEEP]
            predictions.append(Prediction(view, logit, np.ones_like(logit)))
        yield from (_sample(pyramid, request, each, rng) for each in predictions)


def _sample(
    pyramid: Pyramid, request: Request, prediction: Prediction, rng: np.random.Generator
) -> CorrectionSample:
    """Return the cues of some cells, most of them near the marks, with weights that undo that."""
    prompt = request.prompt
    assert prompt.previous is not None
    added, removed = prompt.contradictions
    sign = 1 if added.area > removed.area else -1
    view, cells, own, shared = correction_cues(pyramid, prompt, prediction, sign)
    truth = view.coverage(request.truth)[cells]
    targets = truth if sign > 0 else 1 - truth
    marks = np.argwhere(view.touched(added if sign > 0 else removed)).mean(0)
    chances = 1 / (np.linalg.norm(np.argwhere(cells) - marks, axis=1) + 4)
    chances /= chances.sum()
    kept = rng.choice(len(own), _PARAMS.cells, p=chances)
    weights = np.prod(view.cell) / (request.truth | prompt.previous).area / chances[kept]
    return CorrectionSample(own[kept].astype(np.float16), shared, targets[kept], weights)


def train_correction(samples: Iterable[CorrectionSample], seed: int) -> CorrectionNetwork:
    torch.manual_seed(seed)
    own, shared, targets, weights = (
        torch.from_numpy(np.array(column, np.float32)) for column in zip(*samples, strict=True)
    )
    # The square root keeps a few very large changes from outweighing all small ones.
    weights /= (weights * targets).mean(1, keepdim=True).clamp(min=0.01).sqrt()
    network = CorrectionNetwork(own, shared)
    noise = _PARAMS.shared_noise / network.standardise_shared.scale
    optimiser = torch.optim.AdamW(
        network.parameters(), _PARAMS.learning_rate, weight_decay=_PARAMS.weight_decay
    )
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _PARAMS.steps)
    for _ in range(_PARAMS.steps):
        batch = torch.randint(len(own), (_PARAMS.batch,))
        at = batch[:, None], torch.randint(_PARAMS.cells, (_PARAMS.batch, _PARAMS.batch_cells))
        logits = network(own[at], shared[batch] + noise * torch.randn_like(shared[batch]))
        optimiser.zero_grad()
        functional.binary_cross_entropy_with_logits(logits, targets[at], weights[at]).backward()
        optimiser.step()
        schedule.step()
    return network.eval()
