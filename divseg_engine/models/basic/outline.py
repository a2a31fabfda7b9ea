"""The input channels (cues) of the outline network, which refines a prediction on a finer view.

The shipped weights were trained on exactly these channels, so a change to any number in this module
needs a new training.
"""

import cv2
import numpy as np

from divseg_engine.core.compiled import kernel, read_only
from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt

OUTLINE_CUES = 10
LOGIT_CUE, LOGIT_UNIT = 3, 8.0  # the channel that holds the logit, and its divisor

_LOCAL_POOL = 4  # the side of a block of cells that share their local mean colours
_LOCAL_SIGMAS = (1.5, 5.0)  # in blocks
_COLOUR_NOISE = 0.02  # squared colour difference below which object and background look alike


def outline_cues(pyramid: Pyramid, prompt: Prompt, prediction: Prediction) -> np.ndarray:
    """Return the (OUTLINE_CUES, H, W) float32 input for a prediction on an `outline_view`."""
    colours = pyramid.cached(_colours, prediction.view)
    soft_mask = np.tanh(prediction.logit / 3)
    inside, outside = soft_mask.clip(0, 1) ** 2, soft_mask.clip(-1, 0) ** 2
    objects, backgrounds = prompt.strokes.on(prediction.view)
    planes = [
        *colours.planes,
        prediction.logit / LOGIT_UNIT,
        soft_mask,
        prediction.logit_spread / LOGIT_UNIT,
        objects.astype(np.float32) - backgrounds,
        colours.log_ratio(inside, outside),
        *local_colour_scores(colours.planes, inside, outside),
    ]
    return np.stack(planes, dtype=np.float32)


def _colours(pyramid: Pyramid, view: View) -> LabColours:
    return LabColours(pyramid.sample(view))


def local_colour_scores(
    planes: np.ndarray, inside: np.ndarray, outside: np.ndarray
) -> list[np.ndarray]:
    """Return an (H, W) colour score for each of two sizes of neighbourhood.

    It runs from -1 at the nearby background's mean colour to 1 at the nearby object's. `planes` is
    the (3, H, W) image, and `inside` and `outside` are (H, W) weights.
    """
    planes = read_only(planes)
    sums = [_pooled(planes, read_only(np.asarray(side, np.float32))) for side in (inside, outside)]
    scores = []
    for sigma in _LOCAL_SIGMAS:
        terms = _linear_discriminants(*(cv2.GaussianBlur(total, (0, 0), sigma) for total in sums))
        side = resize(terms[3], inside.shape)
        for slope, colour in zip(terms, planes, strict=False):
            side += resize(slope, inside.shape) * colour
        scores.append(np.tanh(side))
    return scores


@kernel
def _pooled(planes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return (rows, columns, 4): each block's mean weighted colour and mean weight."""
    rows, columns = weights.shape[0] // _LOCAL_POOL, weights.shape[1] // _LOCAL_POOL
    means, line = np.empty((rows, columns, 4), np.float32), np.empty(weights.shape[1], np.float32)
    for row in range(rows):
        for channel in range(4):
            line[:] = 0
            for y in range(row * _LOCAL_POOL, (row + 1) * _LOCAL_POOL):
                weight, colour = weights[y], planes[min(channel, 2), y]
                for x in range(len(line)):
                    line[x] += weight[x] * colour[x] if channel < 3 else weight[x]
            for column in range(columns):
                total = np.float32(0)
                for x in range(_LOCAL_POOL):
                    total += line[column * _LOCAL_POOL + x]
                means[row, column, channel] = total / np.float32(_LOCAL_POOL**2)
    return means


@kernel
def _linear_discriminants(near_in: np.ndarray, near_out: np.ndarray) -> np.ndarray:
    """Return (4, H, W) slopes and offsets that map the object's colour to 1 and the other to -1."""
    rows, columns, _ = near_in.shape
    terms = np.empty((4, rows, columns), np.float32)
    for y in range(rows):
        for x in range(columns):
            inner, outer = near_in[y, x, 3], near_out[y, x, 3]
            per_inner, per_outer = 1 / (inner + 1e-5), 1 / (outer + 1e-5)
            length, middle = _COLOUR_NOISE, 0.0
            for channel in range(3):
                first = near_in[y, x, channel] * per_inner
                second = near_out[y, x, channel] * per_outer
                terms[channel, y, x] = first - second
                length += (first - second) ** 2
                middle += (first - second) * (first + second) / 2
            terms[3, y, x] = -middle
            gain = 2 * min(min(inner, outer) * 100, 1) / length
            for channel in range(4):
                terms[channel, y, x] *= gain
    return terms
