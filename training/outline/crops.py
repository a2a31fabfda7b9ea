"""Trains the outline network on crops along the outlines that the shape network predicts."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from divseg_engine.imaging.masks.morphology import near_outline
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.cues import PromptMaps
from divseg_engine.models.basic.inference import zoom_in
from divseg_engine.models.basic.outline import outline_cues
from divseg_engine.models.prediction import OUTLINE_CELLS, outline_view
from training.common.losses import as_batch, soft_iou
from training.data.sampling import PhotoExamples
from training.data.simulated_user import first_prompt

# A view's cues, stacked with its truth and loss weight; and the (y, x) of its outline cells.
_Sample = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class OutlineParameters:
    """The tuned numbers of the outline network's batches.

    Where no reason is given, the value was chosen by trial on `coco-dev`.
    """

    # Crops per worker and step.
    batch: int = 20
    # The side of a crop, in cells.
    crop_side: int = 64
    # Each worker crops from this many views. Each step replaces the oldest.
    pool: int = 150
    # The share of composites, whose outlines are exact, unlike COCO's polygons.
    composite_share: float = 0.55
    # A prediction with a lower IoU has the wrong shape, not only the wrong outline.
    min_iou: float = 0.55


_PARAMS = OutlineParameters()


def outline_losses(
    examples: PhotoExamples, shape_network: Any, network: Any, rng: np.random.Generator
) -> Iterator[tuple[Tensor, np.ndarray]]:
    samples = _samples(examples, shape_network, rng)
    pool = deque((next(samples) for _ in range(_PARAMS.batch)), _PARAMS.pool)
    while True:
        pool.append(next(samples))
        chosen = rng.integers(len(pool), size=_PARAMS.batch)
        batch = as_batch([random_crop(*pool[i], rng) for i in chosen])
        yield outline_loss(network, batch[:, :-2], batch[:, -2].float(), batch[:, -1].float())


def outline_loss(
    network: Any, cues: Tensor, truth: Tensor, weight: Tensor
) -> tuple[Tensor, np.ndarray]:
    """Return the loss and the mean IoU of a batch, whose truth and weight are (batch, H, W)."""
    logit = network(cues.contiguous(memory_format=torch.channels_last))[:, 0]
    entropy = functional.binary_cross_entropy_with_logits(logit, truth, weight)
    error = (weight * (logit.sigmoid() - truth).abs()).mean()
    return 3 * (entropy + error), soft_iou((logit > 0).float(), truth, weight).mean().numpy()


def _samples(
    examples: PhotoExamples, shape_network: Any, rng: np.random.Generator
) -> Iterator[_Sample]:
    def run_shape_network(view: View, marks: PromptMaps, cues: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return shape_network(as_batch([cues]))[0].contiguous().numpy()

    while True:
        draw = examples.composite if rng.random() < _PARAMS.composite_share else examples.real
        example = draw(rng)
        pyramid, prompt = Pyramid(example.photo), first_prompt(example.truth, rng)
        coarse = zoom_in(pyramid, prompt, run_shape_network)
        prediction = coarse.on(
            outline_view(coarse.view.region, OUTLINE_CELLS * rng.uniform(0.6, 1.2))
        )
        truth, weight = example.target(prediction.view)
        found, wanted = prediction.logit > 0, truth > 0.5
        if len(positions := crop_positions(found, wanted)):
            cues = outline_cues(pyramid, prompt, prediction)
            yield np.concatenate([cues, [truth, weight]]), positions


def crop_positions(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the (y, x) along both (H, W) masks' outlines, or none if they differ in shape."""
    if min(found.shape) < _PARAMS.crop_side or array_iou(found, wanted) <= _PARAMS.min_iou:
        return np.empty((0, 2), int)
    return np.argwhere(near_outline(wanted, 1) | near_outline(found, 1))


def random_crop(stack: np.ndarray, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a square of a (C, H, W) stack around one of the positions, turned at random."""
    corner = positions[rng.integers(len(positions))] - rng.integers(8, _PARAMS.crop_side - 8, 2)
    y, x = np.clip(corner, 0, np.subtract(stack.shape[1:], _PARAMS.crop_side))
    crop = stack[:, y : y + _PARAMS.crop_side, x : x + _PARAMS.crop_side][
        :, :, :: rng.choice([1, -1])
    ]
    return np.ascontiguousarray(crop.transpose(0, 2, 1) if rng.random() < 0.5 else crop)
