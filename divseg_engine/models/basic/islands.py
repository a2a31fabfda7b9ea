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
    turn, rising = 0, True
    while rising or turn < 2:
        rising = False
        for row in range(height):
            y = np.uintp(height - 1 - row if turn & 1 else row)
            before = np.uintp(min(height - row, height - 1) if turn & 1 else max(row - 1, 0))
            rose = turn == 0
            for x in range(width):
                best = min(reached[before, x], limit[y, x])
                rose |= best > reached[y, x]
                reached[y, x] = max(reached[y, x], best)
            # A row is scanned both ways at once, and only if it has changed.
            from_left = from_right = np.float32(-np.inf)
            for x in range(width if rose else 0):
                back = np.uintp(width - 1 - x)
                reached[y, x] = from_left = max(reached[y, x], min(from_left, limit[y, x]))
                from_right = max(reached[y, back], min(from_right, limit[y, back]))
                reached[y, back] = from_right
            rising |= rose
        turn += 1
