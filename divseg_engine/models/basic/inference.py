"""From a prompt to a prediction: the shape network closes in, and the outline network sharpens."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from divseg_engine.images.views import Pyramid, View
from divseg_engine.models.basic.cues import Marks, shape_cues
from divseg_engine.models.basic.islands import without_islands
from divseg_engine.models.basic.outline import outline_cues
from divseg_engine.models.basic.parts import with_parts
from divseg_engine.models.basic.zoom import SIDE, first_view, is_cut_off, next_view, possible_region
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network
from divseg_engine.regions import area, overlap
from divseg_engine.tasks import CancelToken, check_cancelled, run_all

_LEAST_PASSES = 2
_MAX_PASSES = 6  # enough to zoom from a whole 200-megapixel photo to a few pixels
_SETTLED = 0.6  # overlap of one view with the next at which another pass gains little
_SHARPENED_CELLS = 256 * 256  # at most
_BASIC_CELLS = 208 * 208  # the same for this model, whose outlines gain nothing from more
_OUTLINE_SAY = 0.6  # share of the outline network's change that is taken: it sees little context

# Gives a view's (2, H, W) logit and logit spread from its cues.
Ask = Callable[[View, Marks, np.ndarray], np.ndarray]


def infer(pyramid: Pyramid, prompt: Prompt, cancel: CancelToken | None) -> Prediction:
    found = close_in(pyramid, prompt, ask_basic, cancel=cancel)
    return with_parts(pyramid, prompt, sharpened(pyramid, prompt, found, cancel, _BASIC_CELLS))


def ask_basic(view: View, marks: Marks, cues: np.ndarray) -> np.ndarray:
    if marks.guess.any():
        return both_ways("basic", cues)
    return run_network("basic", cues[None])[0]


def sharpened(
    pyramid: Pyramid,
    prompt: Prompt,
    found: Prediction,
    cancel: CancelToken | None,
    most: int = _SHARPENED_CELLS,
) -> Prediction:
    """What closing in found, without its islands and on a finer view."""
    coarse = without_islands(found, prompt)
    check_cancelled(cancel)
    region = possible_region(prompt, coarse)
    cells = most * area(region) / area(coarse.view.region)
    return with_fine_outline(pyramid, prompt, coarse.on(outline_view(region, max(cells, SIDE**2))))


def with_fine_outline(pyramid: Pyramid, prompt: Prompt, prediction: Prediction) -> Prediction:
    """For a prediction that lies on an `outline_view`."""
    sharp = run_network("outline", outline_cues(pyramid, prompt, prediction)[None])[0, 0]
    logit = prediction.logit + _OUTLINE_SAY * (sharp - prediction.logit)
    # The logit spread grows with the logit, or sharpening would draw the proposals together.
    growth = (np.abs(logit) + 1) / (np.abs(prediction.logit) + 1)
    return Prediction(prediction.view, logit, prediction.logit_spread * growth)


def both_ways(network: str, *inputs: np.ndarray) -> np.ndarray:
    """The mean of the answers for a view and for its mirror image."""

    def answer(order: int) -> np.ndarray:
        batches = (planes[None] if order > 0 else _mirrored(planes)[None] for planes in inputs)
        return run_network(network, *batches)[0, ..., ::order]

    # This thread has a lead on its helper, so it takes the longer task.
    mirrored, plain = run_all([partial(answer, -1), partial(answer, 1)])
    return (plain + mirrored) / 2


def _mirrored(planes: np.ndarray) -> np.ndarray:
    return cv2.flip(planes.reshape(-1, planes.shape[-1]), 1).reshape(planes.shape)


def close_in(
    pyramid: Pyramid,
    prompt: Prompt,
    ask: Ask,
    least: int = _LEAST_PASSES,
    cancel: CancelToken | None = None,
) -> Prediction:
    """Look again, each time at the last answer's surroundings, until the view settles."""
    view, prediction = first_view(prompt), None
    for done in range(1, _MAX_PASSES + 1):
        check_cancelled(cancel)
        marks = Marks.on(view, prompt, prediction)
        prediction = Prediction(view, *ask(view, marks, shape_cues(pyramid, prompt, view, marks)))
        view = next_view(prompt, prediction)
        settled = overlap(view.region, prediction.view.region) > _SETTLED
        if done >= least and settled and not is_cut_off(prompt, prediction):
            break
    assert prediction is not None
    return prediction
