"""How far a class's outlines follow the examples' look, and how far the model's own."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from divseg_engine.models.readings import SURE

_SAYS = (0.0, 0.15, 0.3, 0.45, 0.6, 0.75)
_CAPS = (1.5, 3.0, 5.0)
_BIASES = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
_GAIN = 2.0  # the heat's logits are softer than a model's
_KEPT_OUT = -0.5  # logit
_CAUTION = 0.03  # summed IoU that a unit of say, or three of bias, must gain


class Blend(NamedTuple):
    say: float = 0.0
    # Of the heat, which cannot tell the object from a neighbour of its class.
    cap: float = _CAPS[0]
    bias: float = 0.0

    def __call__(self, logit: np.ndarray, heat: np.ndarray) -> np.ndarray:
        liked = _GAIN * heat.clip(-SURE / _GAIN, self.cap)
        return (1 - self.say) * logit.clip(-SURE, SURE) + self.say * liked + self.bias


def best_blend(trials: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Blend:
    """From the model's logit, the heat and the truth, at equally many cells of each example."""
    if not trials:
        return Blend()
    logit, heat, truth = (np.array(part) for part in zip(*trials, strict=True))
    sizes = truth.sum(1)

    def worth(blend: Blend) -> float:
        taken = blend(logit, heat) > 0
        shared = (taken & truth).sum(1)
        ious = shared / (taken.sum(1) + sizes - shared).clip(1)
        return float(ious.sum()) - _CAUTION * (blend.say + abs(blend.bias) / 3)

    blends = (Blend(*choice) for choice in product(_SAYS, _CAPS, _BIASES))
    # Where the model is sure that the object has ended, no heat takes a neighbour in.
    return max((b for b in blends if b(np.array(-SURE), np.array(SURE)) < _KEPT_OUT), key=worth)
