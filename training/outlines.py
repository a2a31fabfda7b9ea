"""Training of the outline network, on crops along the outlines that the shape network gives."""

from collections import deque
from collections.abc import Iterator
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
from divseg_engine.models.basic.outline import LOGIT_CUE, outline_cues
from divseg_engine.models.prediction import OUTLINE_CELLS, outline_view
from training.examples import PhotoExamples
from training.strokes import first_prompt
from training.targets import as_batch, soft_iou

_BATCH = 20  # crops a worker a step
_CROP = 64  # cells a side
_POOL = 150  # views a worker to crop from; each step replaces the oldest
_COMPOSITE_SHARE = 0.55
_LEAST_IOU = 0.55  # below it the shape is wrong, not the outline

# A view's cues, followed by its truth and the truth's weight; and the (y, x) of its outlines.
_Sample = tuple[np.ndarray, np.ndarray]


def outline_losses(
    examples: PhotoExamples, shape_network: Any, network: Any, rng: np.random.Generator
) -> Iterator[tuple[Tensor, np.ndarray]]:
    samples = _samples(examples, shape_network, rng)
    pool = deque((next(samples) for _ in range(_BATCH)), _POOL)
    while True:
        pool.append(next(samples))
        batch = as_batch([_crop(pool[i], rng) for i in rng.integers(len(pool), size=_BATCH)])
        cues = batch[:, :-2].contiguous(memory_format=torch.channels_last)
        truth, weight = batch[:, -2].float(), batch[:, -1].float()
        logit = network(cues)[:, 0]
        entropy = functional.binary_cross_entropy_with_logits(logit, truth, weight)
        error = (weight * (logit.sigmoid() - truth).abs()).mean()
        yield 3 * (entropy + error), soft_iou((logit > 0).float(), truth, weight).mean().numpy()


def _samples(
    examples: PhotoExamples, shape_network: Any, rng: np.random.Generator
) -> Iterator[_Sample]:
    def run_shape_network(view: View, marks: PromptMaps, cues: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return shape_network(as_batch([cues]))[0].contiguous().numpy()

    while True:
        draw = examples.composite if rng.random() < _COMPOSITE_SHARE else examples.real
        example = draw(rng)
        pyramid, prompt = Pyramid(example.photo), first_prompt(example.truth, rng)
        coarse = zoom_in(pyramid, prompt, run_shape_network)
        prediction = coarse.on(
            outline_view(coarse.view.region, OUTLINE_CELLS * rng.uniform(0.6, 1.2))
        )
        truth, weight = example.target(prediction.view)
        found, wanted = prediction.logit > 0, truth > 0.5
        if min(truth.shape) < _CROP or array_iou(found, wanted) <= _LEAST_IOU:
            continue
        stack = np.concatenate([outline_cues(pyramid, prompt, prediction), [truth, weight]])
        places = np.argwhere(near_outline(wanted, 1) | near_outline(stack[LOGIT_CUE] > 0, 1))
        if len(places):
            yield stack, places


def _crop(sample: _Sample, rng: np.random.Generator) -> np.ndarray:
    stack, places = sample
    corner = places[rng.integers(len(places))] - rng.integers(8, _CROP - 8, 2)
    y, x = np.clip(corner, 0, np.subtract(stack.shape[1:], _CROP))
    crop = stack[:, y : y + _CROP, x : x + _CROP][:, :, :: rng.choice([1, -1])]
    return np.ascontiguousarray(crop.transpose(0, 2, 1) if rng.random() < 0.5 else crop)
