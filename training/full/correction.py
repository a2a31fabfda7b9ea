"""Training of the correction network, on the predictions of all three models.

An episode begins with a recorded correction. The simulated user then corrects the network's own
results, while the model's prediction stays as it was recorded, since SAM is too slow to ask again.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.correction import COLOUR_CUES, TERM_CUES, correction_cues
from divseg_engine.models.full.inference import correcting_prediction
from divseg_engine.models.mask_candidates import MAX_LOGIT
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.corrections import across_outline
from training.common.losses import as_batch
from training.full.networks import CorrectionNetwork
from training.full.sessions import Request, next_correction


@dataclass(frozen=True)
class CorrectionTrainingParameters:
    """The tuned numbers of the correction network's training. They were simply chosen."""

    # Each batch has this many new samples, and this many of the latest ones again.
    new_samples: int = 10
    repeated_samples: int = 8
    kept_samples: int = 600
    # The probability that an episode goes on.
    continue_probability: float = 0.6
    # A sample's loss is divided by its wrong area plus this share of the object's area.
    area_share: float = 0.03
    # The weight of the expected wrong area in the loss, beside the cross entropy.
    error_weight: float = 0.5


_PARAMS = CorrectionTrainingParameters()


class RecordedCorrection(NamedTuple):
    photo: np.ndarray
    request: Request


class CorrectionSample(NamedTuple):
    maps: np.ndarray
    shared: np.ndarray
    # (2, H, W): whether each cell should change, and its weight in the loss.
    targets: np.ndarray


class _Step(NamedTuple):
    """One correction of an episode."""

    recorded: RecordedCorrection
    prompt: Prompt
    sign: int
    view: View
    sample: CorrectionSample


def new_correction_network(
    recorded: RecordedCorrection,
) -> tuple[CorrectionNetwork, dict[str, np.ndarray]]:
    """Return an untrained network, and an example of its inputs."""
    maps, shared, _ = _step(recorded, recorded.request.prompt).sample
    return CorrectionNetwork(len(maps), len(shared)), {"maps": maps[None], "shared": shared[None]}


def correction_losses(
    corrections: Sequence[RecordedCorrection], network: CorrectionNetwork, rng: np.random.Generator
) -> Iterator[tuple[Tensor, np.ndarray]]:
    """Yield each batch's loss, and the mean share of the wrong area that it fixes."""
    steps: list[_Step] = []
    kept: deque[CorrectionSample] = deque(maxlen=_PARAMS.kept_samples)
    while True:
        for index in rng.integers(len(corrections), size=_PARAMS.new_samples - len(steps)):
            steps.append(_step(corrections[index], corrections[index].request.prompt))
        samples = [step.sample for step in steps]
        kept.extend(samples)
        samples += [kept[index] for index in rng.integers(len(kept), size=_PARAMS.repeated_samples)]
        maps, shared, both = zip(*samples, strict=True)
        logits = _augmented_logits(network, as_batch(maps), torch.tensor(np.array(shared)), rng)
        targets, weights = torch.from_numpy(np.array(both)).unbind(1)
        entropy = functional.binary_cross_entropy_with_logits(logits, targets, reduction="none")
        gains = weights * (2 * targets - 1)
        loss = (weights * entropy - _PARAMS.error_weight * gains * logits.sigmoid()).sum((1, 2))
        yield loss.mean(), np.array([(gains * (logits > 0)).sum((1, 2)).mean()])
        following = (_next_step(*x, rng) for x in zip(steps, logits.detach().numpy(), strict=False))
        steps = [step for step in following if step]


def _augmented_logits(
    network: CorrectionNetwork, maps: Tensor, shared: Tensor, rng: np.random.Generator
) -> Tensor:
    """Return (batch, H, W) logits, for which the network sees the views turned and recoloured."""
    signs = rng.choice([-1, 1], (len(maps), COLOUR_CUES.stop - COLOUR_CUES.start, 1, 1))
    maps[:, COLOUR_CUES] *= torch.from_numpy(signs)
    axes = [axis for axis in (-2, -1) if rng.random() < 0.5]
    order = (-2, -1) if rng.random() < 0.5 else (-1, -1)
    maps = maps.flip(axes).transpose(*order).contiguous(memory_format=torch.channels_last)
    output = network(maps, shared)
    logits = (output[:, :-1] * maps[:, TERM_CUES]).sum(1) + output[:, -1]
    return logits.transpose(*order).flip(axes)


def _step(recorded: RecordedCorrection, prompt: Prompt) -> _Step:
    previous, truth, candidates = (
        prompt.previous,
        recorded.request.truth,
        recorded.request.candidates,
    )
    assert previous is not None
    added, removed = prompt.contradictions
    sign = 1 if added.area > removed.area else -1
    if len(candidates) > 1:
        prediction = correcting_prediction(prompt, candidates)
    else:
        prediction = Prediction(candidates[0].view, candidates[0].logit, np.zeros(1, np.float32))
    view, reached, maps, shared = correction_cues(Pyramid(recorded.photo), prompt, prediction, sign)
    missed, extra = truth - previous, previous - truth
    changeable = view.coverage(previous) if sign < 0 else 1 - view.coverage(previous)
    wanted = view.coverage(missed if sign > 0 else extra) / np.maximum(changeable, 1e-3)
    unit = np.prod(view.cell) / (missed.area + extra.area + _PARAMS.area_share * truth.area)
    targets = np.array([wanted.clip(0, 1), unit * changeable * reached], np.float32)
    return _Step(recorded, prompt, sign, view, CorrectionSample(maps, shared, targets))


def _next_step(step: _Step, logit: np.ndarray, rng: np.random.Generator) -> _Step | None:
    """Apply the network's change, and return the user's next correction if there is one."""
    prompt, (x0, y0, x1, y1) = step.prompt, step.view.region
    assert prompt.previous is not None
    if rng.random() > _PARAMS.continue_probability:
        return None
    is_free = step.sample.targets[1] > 0
    logit = across_outline(np.where(is_free, logit, np.float32(-MAX_LOGIT)), is_free)
    change = Mask.from_crop(resize(logit, (y1 - y0, x1 - x0)) > 0, x0, y0, prompt.shape)
    pick = prompt.previous | change if step.sign > 0 else prompt.previous - change
    pick = (pick | prompt.strokes.objects) - prompt.strokes.backgrounds
    marked = next_correction(prompt, pick, step.recorded.request.truth, rng)
    return _step(step.recorded, marked) if marked else None
