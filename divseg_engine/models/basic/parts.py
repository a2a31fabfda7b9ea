"""Parts of an object that a click may mean, for the models that see only one object.

A part is the click's surroundings, as far as they stay like it.
"""

from collections.abc import Callable

import cv2
import numpy as np

from divseg_engine.images.colour import LabColours
from divseg_engine.images.views import Pyramid, View
from divseg_engine.masks.morphology import connected_to, near
from divseg_engine.models.basic.cues import geodesics
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate, prediction_through
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt

# From a view and its clicked cells, how unlike those each cell is: about 0 to 1.
Unlikeness = Callable[[View, np.ndarray], np.ndarray]

_SIDE = 96  # cells
_LEAST_CELLS = 200  # of an object that is worth dividing
_COLOUR_SAY = 0.4  # beside other evidence
_SHARES = np.geomspace(0.02, 0.7, 12)  # of the object, that a part may be
_RIM = 2  # cells either side of a part's outline that are compared
_LEAST_CONTRAST = 0.12  # of unlikeness across that outline
_MOST_PARTS = 6
_CHANCE = 0.15


def with_parts(
    pyramid: Pyramid, prompt: Prompt, prediction: Prediction, unlikeness: Unlikeness | None = None
) -> Prediction:
    """The prediction with tighter proposals that are parts, if the prompt is a click on one."""
    if not prompt.is_click:
        return prediction
    view = View(prediction.view.region, (_SIDE, _SIDE))
    inside = view.resample(prediction.logit, prediction.view) > 0
    seeds = view.touched(prompt.strokes.objects)
    if np.count_nonzero(inside) < _LEAST_CELLS or not seeds.any():
        return prediction
    distance = _colour_distance(pyramid, view, seeds)
    if unlikeness is not None:
        distance = _COLOUR_SAY * distance + unlikeness(view, seeds)
    limits = np.quantile(distance[inside], _SHARES).astype(np.float32)
    parts = [connected_to((distance <= limit) & inside | seeds, seeds) for limit in limits]
    contrasts = np.array([_contrast(distance, part, inside & ~part) for part in parts])
    # Only a peak is an outline: the contrast also rises without one, toward the click itself.
    beside = np.pad(contrasts, 1, constant_values=(np.inf, 0))
    is_outline = contrasts >= np.maximum(np.maximum(beside[:-2], beside[2:]), _LEAST_CONTRAST)
    candidates = [
        MaskCandidate(
            view,
            _logit(parts[peak], inside, (limits[peak] - distance) / contrasts[peak]),
            _CHANCE * contrasts[peak] / contrasts[is_outline].max(),
        )
        for peak in np.flatnonzero(is_outline)[:_MOST_PARTS]
    ]
    return prediction_through(prediction, candidates, prompt.shape) if candidates else prediction


def _colour_distance(pyramid: Pyramid, view: View, seeds: np.ndarray) -> np.ndarray:
    """Grows both with a colour's difference and with the edges on the way to it."""
    planes = LabColours(pyramid.sample(view)).planes
    (path,) = geodesics(planes, [seeds])
    smooth = np.array([cv2.GaussianBlur(plane, (5, 5), 0.8) for plane in planes])
    own = smooth[:, near(seeds, 1)].mean(1)[:, None, None]
    return np.sqrt(path + np.linalg.norm(smooth - own, axis=0))


def _contrast(distance: np.ndarray, part: np.ndarray, rest: np.ndarray) -> float:
    outer, inner = near(part, _RIM) & rest, near(rest, _RIM) & part
    return float(distance[outer].mean() - distance[inner].mean()) if outer.any() else 0.0


def _logit(part: np.ndarray, inside: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Where the part ends with its object, it says nothing against that object's finer outline."""
    logit = np.where(near(part, 1), (4 * margin).clip(-MAX_LOGIT, MAX_LOGIT), -MAX_LOGIT)
    logit[near(part, _RIM) & ~near(inside & ~part, _RIM)] = MAX_LOGIT
    return logit.astype(np.float32)
