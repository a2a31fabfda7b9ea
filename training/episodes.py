"""Training of the shape networks on simulated sessions, which their own answers drive on."""

from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from divseg_engine.core.regions import whole
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.cues import PromptMaps, shape_cues
from divseg_engine.models.basic.zoom import first_view, next_view
from divseg_engine.models.prediction import OUTSIDE_LOGIT, Prediction
from training.networks import sureness
from training.strokes import corrected, first_prompt
from training.targets import Example, as_batch, soft_iou

BATCH = 12  # views a worker a step
_OPEN_SESSIONS = 96  # a worker, so that one session's views are steps apart
_SHIFTS = (
    0.0,
    -1.0,
    -0.5,
    0.5,
    1.0,
)  # of the logit, in logit spreads: the default proposal, and the rest
_CRISPNESS = 8.0  # logits that the loss gives a proposal's surest cells
_CORRECTING = 0.45  # chance that a session goes on to another correction
_GOOD_ENOUGH = 0.95  # IoU


Draw = Callable[[np.random.Generator], Example]
# Yields a view's inputs and target, and is sent the network's answer.
Session = Generator[tuple[list[np.ndarray], np.ndarray], np.ndarray, None]


def shape_losses(
    draw: Draw, side: int, network: Any, rng: np.random.Generator
) -> Iterator[tuple[Tensor, np.ndarray]]:
    """Endless batches, each view taken from another open session, `side` cells a side."""
    sessions = [_sessions(draw, side, rng) for _ in range(_OPEN_SESSIONS)]
    waiting = [next(session) for session in sessions]
    while True:
        chosen = rng.choice(_OPEN_SESSIONS, BATCH, replace=False)
        inputs = [as_batch(planes) for planes in zip(*(waiting[i][0] for i in chosen), strict=True)]
        targets = torch.from_numpy(np.stack([waiting[i][1] for i in chosen]))
        answers = network(*inputs).contiguous()
        yield prediction_loss(*answers.unbind(1), *targets.unbind(1))
        for index, answer in zip(chosen, answers.detach().numpy(), strict=True):
            waiting[index] = sessions[index].send(answer)


def prediction_loss(
    logit: Tensor, logit_spread: Tensor, truth: Tensor, weight: Tensor
) -> tuple[Tensor, np.ndarray]:
    """Train the logit, and the logit spread to make the best of five proposals right."""
    own = _entropy(logit, truth, weight) - soft_iou(logit.sigmoid(), truth, weight)
    middle, logit_spread, truth, weight = (
        plane[:, ::2, ::2] for plane in (logit.detach(), logit_spread, truth, weight)
    )
    shifted = middle + torch.tensor(_SHIFTS)[:, None, None, None] * logit_spread
    five = shifted * _CRISPNESS / sureness(middle)
    scores, soft = (
        soft_iou(masks, truth, weight) for masks in ((five > 0).float(), five.sigmoid())
    )
    each = 0.25 * _entropy(five, truth.expand_as(five), weight) - soft
    best = each.gather(0, scores.argmax(0)[None])[0]
    loss = own + 1.5 * best - 0.05 * soft.mean(0)
    return loss.mean(), np.array([scores[0].mean(), scores.amax(0).mean()])


def _entropy(logit: Tensor, truth: Tensor, weight: Tensor) -> Tensor:
    """Each view's cross-entropy, scaled so that small objects count for nearly as much as large."""
    entropy = functional.binary_cross_entropy_with_logits(logit, truth, reduction="none")
    return (weight * entropy).mean((-2, -1)) / (truth.mean((-2, -1)) + 0.1)


def _sessions(draw: Draw, side: int, rng: np.random.Generator) -> Session:
    while True:
        yield from _session(draw(rng), side, rng)


def _session(example: Example, side: int, rng: np.random.Generator) -> Session:
    pyramid, truth = Pyramid(example.photo), example.truth
    prompt = first_prompt(truth, rng)
    while True:
        view, prediction = first_view(prompt), None
        known = prompt.box is not None or prompt.previous is not None
        for _ in range(rng.choice([1, 2] if known else [2, 2, 3])):
            view = View(view.region, (side, side))
            marks = PromptMaps.on(view, prompt, prediction)
            inputs = [shape_cues(pyramid, prompt, view, marks)]
            if example.patches is not None:
                inputs.append(example.patches.cues(view, marks))
            prediction = Prediction(view, *(yield inputs, example.target(view)))
            view = next_view(prompt, prediction)
        assert prediction is not None
        if rng.random() > _CORRECTING:
            return
        pick, score = _pick(prediction, truth, rng)
        following = corrected(prompt, pick, truth, rng) if score < _GOOD_ENOUGH else None
        if following is None:
            return
        prompt = following


def _pick(
    prediction: Prediction, truth: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The default proposal or the best one, at the photo's size, with its IoU in the view."""
    wanted = prediction.view.coverage(truth) > 0.5
    logits = [prediction.logit + s * prediction.logit_spread for s in _SHIFTS[: rng.choice([1, 5])]]
    scores = [array_iou(z > 0, wanted) for z in logits]
    full = View(whole(truth.shape), truth.shape)
    return full.resample(logits[np.argmax(scores)], prediction.view, OUTSIDE_LOGIT) > 0, max(scores)
