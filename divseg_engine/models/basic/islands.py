"""Lowers the logits of regions that look like the object but are not connected to it."""

from dataclasses import dataclass

import numpy as np

from divseg_engine.core.compiled import kernel
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt


@dataclass(frozen=True)
class IslandParameters:
    """The tuned numbers for suppressing islands.

    Where no reason is given, the value was chosen on the `coco-dev` benchmark set.
    """

    # This is added to the logit spread, so that the confidence is finite.
    min_spread: float = 0.5
    # A cell whose logit is this many spreads is in every proposal.
    max_confidence: float = 2.0


_PARAMS = IslandParameters()


def suppress_islands(prediction: Prediction, prompt: Prompt) -> Prediction:
    """Limit each cell's confidence to the lowest on its best path to a stroke or the previous mask.

    The confidence is the logit divided by its spread. A similar object nearby then joins only in a
    looser proposal.
    """
    if not prompt.has_scribbles or prompt.box is not None:
        # Every part inside a box may belong to the object.
        return prediction
    seeds = prediction.view.touched(prompt.strokes.objects)
    if prompt.previous is not None:
        seeds |= prediction.view.touched(prompt.previous)
    if not seeds.any():
        return prediction
    unit = prediction.logit_spread + np.float32(_PARAMS.min_spread)
    confidence = np.where(
        seeds, _PARAMS.max_confidence, np.minimum(prediction.logit / unit, _PARAMS.max_confidence)
    )
    reached = np.where(seeds, confidence, confidence.min())
    _reconstruct(reached, confidence)
    return Prediction(
        prediction.view, prediction.logit - (confidence - reached) * unit, prediction.logit_spread
    )


@kernel
def _reconstruct(reached: np.ndarray, limit: np.ndarray) -> None:
    """Apply greyscale reconstruction by dilation to `reached` in place, under `limit`."""
    height, width = reached.shape
    rising, backward = True, False
    while rising:
        rising = False
        for row in range(height):
            y = height - 1 - row if backward else row
            above, below = max(y - 1, 0), min(y + 1, height - 1)
            for column in range(width):
                x = width - 1 - column if backward else column
                if reached[y, x] < limit[y, x]:
                    beside = max(reached[y, max(x - 1, 0)], reached[y, min(x + 1, width - 1)])
                    best = max(beside, reached[above, x], reached[below, x])
                    if best > reached[y, x]:
                        reached[y, x], rising = min(best, limit[y, x]), True
        backward = not backward
