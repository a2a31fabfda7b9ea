"""Trains the shape network on simulated sessions, in which a user corrects its own output."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from divseg_engine.core.regions import whole
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.cues import PromptMaps, shape_cues
from divseg_engine.models.basic.zoom import first_view, next_view
from divseg_engine.models.prediction import OUTSIDE_LOGIT, Prediction
from training.common.losses import PROPOSAL_SHIFTS, as_batch, prediction_loss
from training.data.example import Example
from training.data.simulated_user import corrected, first_prompt

Draw = Callable[[np.random.Generator], Example]
# Yields a view's inputs and target, and is sent the network's output.
Session = Generator[tuple[list[np.ndarray], np.ndarray], np.ndarray, None]


@dataclass(frozen=True)
class SessionParameters:
    """The tuned numbers of the shape network's batches and sessions.

    Where no reason is given, the value was chosen by trial on `coco-dev`.
    """

    # Views per worker and step.
    batch: int = 12
    # Sessions per worker. There are many, so that one session's views are many steps apart.
    open_sessions: int = 96
    # The probability that a session continues with another correction.
    correction_probability: float = 0.45
    # The simulated user does not correct a mask with this IoU.
    accepted_iou: float = 0.95


_PARAMS = SessionParameters()


def shape_losses(
    draw: Draw, side: int, network: Any, rng: np.random.Generator
) -> Iterator[tuple[Tensor, np.ndarray]]:
    """Yield the losses of endless batches. Each `side` × `side` view is from another session."""
    sessions = [_sessions(draw, side, rng) for _ in range(_PARAMS.open_sessions)]
    waiting = [next(session) for session in sessions]
    while True:
        chosen = rng.choice(_PARAMS.open_sessions, _PARAMS.batch, replace=False)
        inputs = [as_batch(planes) for planes in zip(*(waiting[i][0] for i in chosen), strict=True)]
        targets = torch.from_numpy(np.stack([waiting[i][1] for i in chosen]))
        outputs = network(*inputs).contiguous()
        yield prediction_loss(*outputs.unbind(1), *targets.unbind(1))
        for index, output in zip(chosen, outputs.detach().numpy(), strict=True):
            waiting[index] = sessions[index].send(output)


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
        if rng.random() > _PARAMS.correction_probability:
            return
        pick, score = _pick(prediction, truth, rng)
        following = corrected(prompt, pick, truth, rng) if score < _PARAMS.accepted_iou else None
        if following is None:
            return
        prompt = following


def _pick(
    prediction: Prediction, truth: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Return the default or the best proposal at the photo's size, and its IoU in the view."""
    wanted = prediction.view.coverage(truth) > 0.5
    logits = [
        prediction.logit + s * prediction.logit_spread
        for s in PROPOSAL_SHIFTS[: rng.choice([1, 5])]
    ]
    scores = [array_iou(z > 0, wanted) for z in logits]
    full = View(whole(truth.shape), truth.shape)
    return full.resample(logits[np.argmax(scores)], prediction.view, OUTSIDE_LOGIT) > 0, max(scores)
