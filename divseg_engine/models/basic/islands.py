"""Parts that look like the object, but are not joined to it, wait for a looser proposal."""

import numpy as np

from divseg_engine.compiled import kernel
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt

_LEAST_DOUBT = 0.5  # logits
_CERTAIN = 2.0  # doubts, from which a cell is in every proposal


def without_islands(prediction: Prediction, prompt: Prompt) -> Prediction:
    """No cell is surer than the weakest link of its best path to a stroke or the previous mask."""
    if prompt.scribbles is None or prompt.box is not None:
        # A box says that all its parts may belong.
        return prediction
    seeds = prediction.view.touched(prompt.strokes.objects)
    if prompt.previous is not None:
        seeds |= prediction.view.touched(prompt.previous_runs)
    if not seeds.any():
        return prediction
    unit = prediction.logit_spread + np.float32(_LEAST_DOUBT)
    sureness = np.where(seeds, _CERTAIN, np.minimum(prediction.logit / unit, _CERTAIN))
    reached = np.where(seeds, sureness, sureness.min())
    _spread(reached, sureness)
    return Prediction(
        prediction.view, prediction.logit - (sureness - reached) * unit, prediction.logit_spread
    )


@kernel
def _spread(reached: np.ndarray, limit: np.ndarray) -> None:
    """Raise each cell to its best neighbour's value, up to its own limit, until none rises."""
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
