"""Training of the fusion network, on crops along the outlines of recorded candidates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.basic.outline import LOGIT_CUE
from divseg_engine.models.full.fusion import fusion_cues
from divseg_engine.models.full.inference import view_of_candidate
from divseg_engine.models.full.ranking import Ranking
from training.common.losses import as_batch
from training.full.photos import COCO
from training.full.ranking import RankingSample
from training.full.records import Record
from training.outline.crops import crop_positions, outline_loss, random_crop
from training.outline.network import OutlineNetwork


@dataclass(frozen=True)
class FusionTrainingParameters:
    """The tuned numbers of the fusion network's training. They were simply chosen."""

    # The crops for each request, and for one on a COCO photo, whose outlines are coarse.
    crops: int = 4
    coco_crops: int = 1
    # The crops for each worker and step.
    batch: int = 20
    # The true IoUs stand in for the ranking's estimates, with noise of this standard deviation.
    iou_noise: float = 0.04
    # A candidate's odds fall by a factor of e for each step of this much IoU.
    temperature: float = 0.1


_PARAMS = FusionTrainingParameters()


def fusion_crops(record: Record, samples: Sequence[RankingSample]) -> list[np.ndarray]:
    """Return (cues + 1, H, W) crops of the record's first requests, with the truth last."""
    pyramid, rng, crops = Pyramid(record.photo), np.random.default_rng(0), []
    count = _PARAMS.coco_crops if record.group == COCO else _PARAMS.crops
    for request, sample in zip(record.first_requests, samples, strict=True):
        ious = rng.normal(request.ious, _PARAMS.iou_noise)
        odds, candidates = np.exp(ious / _PARAMS.temperature), request.candidates
        ranking = Ranking(ious, odds / odds.sum(), sample.iou_matrix)
        view = view_of_candidate(request.prompt, candidates[ranking.first])
        cues = fusion_cues(pyramid, request.prompt, view, candidates, ranking)
        truth = view.coverage(request.truth)
        if len(positions := crop_positions(cues[LOGIT_CUE] > 0, truth > 0.5)):
            stack = np.concatenate([cues, truth[None]])
            crops += [random_crop(stack, positions, rng).astype(np.float16) for _ in range(count)]
    return crops


def new_fusion_network(crop: np.ndarray) -> tuple[OutlineNetwork, dict[str, np.ndarray]]:
    """Return an untrained network, and an example of its input."""
    return OutlineNetwork(len(crop) - 1), {"cues": crop[None, :-1]}


def fusion_losses(
    crops: Sequence[np.ndarray], network: OutlineNetwork, rng: np.random.Generator
) -> Iterator[tuple[Tensor, np.ndarray]]:
    """Yield each batch's loss and IoU. The network sees the crops turned and recoloured."""
    while True:
        chosen = (crops[index] for index in rng.integers(len(crops), size=_PARAMS.batch))
        batch = as_batch([torch.from_numpy(crop).float().numpy() for crop in chosen])
        batch[:, :LOGIT_CUE] *= torch.from_numpy(rng.choice([-1, 1], (len(batch), LOGIT_CUE, 1, 1)))
        batch = batch.flip([axis for axis in (-2, -1) if rng.random() < 0.5])
        yield outline_loss(network, batch[:, :-1], batch[:, -1], torch.ones(()))
