"""How far a class's outlines follow the examples' look, and how far the model's own."""

from itertools import product
from typing import NamedTuple

import numpy as np

from divseg_engine.models.mask_candidates import MAX_LOGIT

HEAT_GAIN = 2.0  # the heat's logits are softer than a model's

_SAYS = (0.0, 0.15, 0.3, 0.45, 0.6, 0.75)
_CAPS = (1.5, 3.0, 5.0)
_BIASES = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
_KEPT_OUT = -0.5  # logit
_SAME_THING = 0.4  # IoU, below which the model has missed an example, and its outline says nothing
_CAUTION = 0.03  # summed IoU that a unit of say, or three of bias, must gain


class Blend(NamedTuple):
    say: float = 0.0
    # Of the heat, which cannot tell the object from a neighbour of its class.
    cap: float = _CAPS[0]
    bias: float = 0.0

    def __call__(self, logit: np.ndarray, heat: np.ndarray) -> np.ndarray:
        liked = HEAT_GAIN * heat.clip(-MAX_LOGIT / HEAT_GAIN, self.cap)
        return (1 - self.say) * logit.clip(-MAX_LOGIT, MAX_LOGIT) + self.say * liked + self.bias


class Answers(NamedTuple):
    """(examples, cells) each: a model's logits around some examples, the heat, and the truth."""

    logit: np.ndarray
    heat: np.ndarray
    truth: np.ndarray

    def ious(self, logits: np.ndarray) -> np.ndarray:
        taken = logits > 0
        return (taken & self.truth).sum(1) / (taken | self.truth).sum(1).clip(1)

    def blended(self, blend: Blend) -> np.ndarray:
        return self.ious(blend(self.logit, self.heat))


def best_blend(answers: Answers) -> Blend:
    seen = Answers(*(part[answers.ious(answers.logit) >= _SAME_THING] for part in answers))

    def worth(blend: Blend) -> float:
        return float(seen.blended(blend).sum()) - _CAUTION * (blend.say + abs(blend.bias) / 3)

    blends = (Blend(*choice) for choice in product(_SAYS, _CAPS, _BIASES))
    # Where the model is sure that the object has ended, no heat takes a neighbour in.
    return max(
        (b for b in blends if b(np.array(-MAX_LOGIT), np.array(MAX_LOGIT)) < _KEPT_OUT), key=worth
    )
