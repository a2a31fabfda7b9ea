"""The planes that the outline network reads, to sharpen a prediction on a finer view."""

import cv2
import numpy as np

from divseg_engine.compiled import kernel, read_only
from divseg_engine.images.colour import LabColours
from divseg_engine.images.views import Pyramid, View, resize
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt

OUTLINE_CUES = 10
LOGIT_CUE, LOGIT_UNIT = 3, 8.0  # the plane that holds the prediction's logit, and its unit there

_LOCAL_POOL = 4  # cells a side that share their local colours
_LOCAL_REACHES = (1.5, 5.0)  # pooled cells
_COLOUR_NOISE = 0.02  # squared colour difference below which the two sides cannot be told apart


def outline_cues(pyramid: Pyramid, prompt: Prompt, prediction: Prediction) -> np.ndarray:
    """(OUTLINE_CUES, H, W) float32, for a prediction that lies on an `outline_view`."""
    colours = pyramid.kept(_colours, prediction.view)
    guess = np.tanh(prediction.logit / 3)
    inside, outside = guess.clip(0, 1) ** 2, guess.clip(-1, 0) ** 2
    objects, backgrounds = prompt.strokes.on(prediction.view)
    planes = [
        *colours.planes,
        prediction.logit / LOGIT_UNIT,
        guess,
        prediction.logit_spread / LOGIT_UNIT,
        objects.astype(np.float32) - backgrounds,
        colours.log_ratio(inside, outside),
        *local_sides(colours.planes, inside, outside),
    ]
    return np.stack(planes, dtype=np.float32)


def _colours(pyramid: Pyramid, view: View) -> LabColours:
    return LabColours(pyramid.sample(view))


def local_sides(planes: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> list[np.ndarray]:
    """Where each colour lies between the nearby background's, -1, and the nearby object's, 1."""
    planes = read_only(planes)
    sums = [_pooled(planes, read_only(np.asarray(side, np.float32))) for side in (inside, outside)]
    sides = []
    for reach in _LOCAL_REACHES:
        terms = _dividing_planes(*(cv2.GaussianBlur(total, (0, 0), reach) for total in sums))
        side = resize(terms[3], inside.shape)
        for slope, colour in zip(terms, planes, strict=False):
            side += resize(slope, inside.shape) * colour
        sides.append(np.tanh(side))
    return sides


@kernel
def _pooled(planes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each block of cells, the means of the three weighted colours and of the weight."""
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
def _dividing_planes(near_in: np.ndarray, near_out: np.ndarray) -> np.ndarray:
    """(4, H, W): the slopes and offset that take one side's mean colour to 1, the other's to -1."""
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
