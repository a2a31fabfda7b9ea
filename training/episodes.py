"""Training of the shape networks on simulated sessions, which their own answers drive on."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from divseg_engine.segment.belief import UNSEEN, Belief, first_view, next_view
from divseg_engine.segment.cues import Marks, shape_cues
from divseg_engine.segment.patches import Patches
from divseg_engine.segment.views import Pyramid, View, whole
from training.strokes import corrected, first_guidance

BATCH = 8  # views a worker a step
_OPEN_SESSIONS = 96  # a worker, so that one session's views are steps apart
_SHIFTS = (-1.0, -0.5, 0.5, 1.0)  # of the logit, in doubts, in the outer four of five proposals
_CORRECTING = 0.45  # chance that a session goes on to another correction
_GOOD_ENOUGH = 0.95  # IoU


@dataclass(frozen=True, eq=False)
class Example:
    """One object in one photo. Only the outline of a composite is `exact`."""

    photo: np.ndarray
    truth: np.ndarray
    patches: Patches | None = None
    exact: bool = False


Draw = Callable[[np.random.Generator], Example]
# Yields a view's inputs and truth, and is sent the network's answer.
Session = Generator[tuple[list[np.ndarray], np.ndarray], np.ndarray, None]


def shape_losses(
    draw: Draw, network: Any, rng: np.random.Generator
) -> Iterator[tuple[Tensor, float]]:
    """Endless batches, each view taken from another open session."""
    sessions = [_sessions(draw, rng) for _ in range(_OPEN_SESSIONS)]
    waiting = [next(session) for session in sessions]
    while True:
        chosen = rng.choice(_OPEN_SESSIONS, BATCH, replace=False)
        inputs = [as_batch(planes) for planes in zip(*(waiting[i][0] for i in chosen), strict=True)]
        truth = torch.from_numpy(np.stack([waiting[i][1] for i in chosen]))
        answers = network(*inputs).contiguous()
        yield _loss(answers[:, 0], answers[:, 1], truth)
        for index, answer in zip(chosen, answers.detach().numpy(), strict=True):
            waiting[index] = sessions[index].send(answer)


def as_batch(stacks: Sequence[np.ndarray]) -> Tensor:
    """(C, H, W) arrays as one batch with the channels last in memory, where the CPU is fastest."""
    cells = [torch.from_numpy(cv2.transpose(stack.reshape(len(stack), -1))) for stack in stacks]
    return torch.stack(cells).unflatten(1, stacks[0].shape[1:]).permute(0, 3, 1, 2)


def soft_iou(mask: Tensor, truth: Tensor) -> Tensor:
    shared = (mask * truth).sum((-2, -1))
    return (shared + 1) / (mask.sum((-2, -1)) + truth.sum((-2, -1)) - shared + 1)


def _loss(logit: Tensor, doubt: Tensor, truth: Tensor) -> tuple[Tensor, float]:
    """The logit learns to be right. The doubt learns to make the best of five proposals right."""
    entropy = functional.binary_cross_entropy_with_logits(logit, truth, reduction="none")
    # Small objects count for as much as large ones, nearly.
    calibration = entropy.mean((1, 2)) / (truth.mean((1, 2)) + 0.1)
    first = soft_iou(logit.sigmoid(), truth)
    middle, doubt, coarse = (
        logit.detach()[:, ::2, ::2],
        functional.avg_pool2d(doubt, 2),
        truth[:, ::2, ::2],
    )
    outer = torch.stack([soft_iou((2 * (middle + s * doubt)).sigmoid(), coarse) for s in _SHIFTS])
    best = torch.maximum(outer.amax(0), soft_iou((2 * middle).sigmoid(), coarse))
    loss = calibration - first - 1.5 * best - 0.05 * outer.mean(0)
    return loss.mean(), float(soft_iou((logit > 0).float(), truth).mean())


def _sessions(draw: Draw, rng: np.random.Generator) -> Session:
    while True:
        yield from _session(draw(rng), rng)


def _session(example: Example, rng: np.random.Generator) -> Session:
    pyramid, truth = Pyramid(example.photo), example.truth
    guidance = first_guidance(truth, rng)
    while True:
        view, belief = first_view(guidance), None
        known = guidance.box is not None or guidance.previous is not None
        for _ in range(rng.choice([1, 2] if known else [2, 2, 3])):
            marks = Marks.on(view, guidance, belief)
            inputs = [shape_cues(pyramid, guidance, view, marks)]
            if example.patches is not None:
                inputs.append(example.patches.cues(view, marks))
            belief = Belief(view, *(yield inputs, view.coverage(truth)))
            view = next_view(guidance, belief)
        assert belief is not None
        if rng.random() > _CORRECTING:
            return
        pick, score = _pick(belief, truth, rng)
        following = corrected(guidance, pick, truth, rng) if score < _GOOD_ENOUGH else None
        if following is None:
            return
        guidance = following


def _pick(belief: Belief, truth: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """The default proposal or the best one, at the photo's size, with its IoU in the view."""
    wanted = belief.view.coverage(truth) > 0.5
    logits = [belief.logit + s * belief.doubt for s in (0, *_SHIFTS)[: rng.choice([1, 5])]]
    scores = [((z > 0) & wanted).sum() / max(((z > 0) | wanted).sum(), 1) for z in logits]
    full = View(whole(truth.shape), truth.shape)
    return full.resample(logits[np.argmax(scores)], belief.view, UNSEEN) > 0, max(scores)
