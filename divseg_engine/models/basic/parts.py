"""Finds parts of an object that a stroke may mean, for models that predict only one mask."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.masks.morphology import connected_to, dilate
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.cues import geodesics
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt

# Returns each cell's distance from the stroked cells of a view, from 0 to about 1.
FeatureDistance = Callable[[View, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class PartParameters:
    """The tuned numbers for finding parts.

    Where no reason is given, the value was chosen on the benchmark sets.
    """

    # The side of the view on which parts are sought, in cells.
    side: int = 96
    # A smaller object is not divided.
    min_object_cells: int = 200
    # The weight of the colour distance, when there is a feature distance too.
    colour_weight: float = 0.4
    # The smallest and the largest part, as shares of the object.
    area_range: tuple[float, float] = (0.02, 0.7)
    # The number of sizes that are tried in that range.
    thresholds: int = 12
    # The contrast is measured this many cells to either side of a part's outline.
    band: int = 2
    # The smallest step in distance across a part's outline.
    min_contrast: float = 0.12
    # The most candidates that are added.
    max_parts: int = 6
    # The score of the part with the highest contrast.
    score: float = 0.15


_PARAMS = PartParameters()


def add_part_candidates(
    pyramid: Pyramid,
    prompt: Prompt,
    prediction: Prediction,
    feature_distance: FeatureDistance | None = None,
) -> Prediction:
    """Return the prediction with parts of the object as its alternatives, after object strokes.

    A region grows from the strokes by thresholding a distance in colour, and in features if given.
    It is a part where the contrast across its outline has a local maximum.
    """
    if prompt.box or prompt.previous or prompt.has_background:
        return prediction
    view = View(prediction.view.region, (_PARAMS.side, _PARAMS.side))
    inside = view.resample(prediction.logit, prediction.view) > 0
    seeds = view.touched(prompt.strokes.objects)
    if np.count_nonzero(inside) < _PARAMS.min_object_cells or not seeds.any():
        return prediction
    distance = _colour_distance(pyramid, view, seeds)
    if feature_distance is not None:
        distance = _PARAMS.colour_weight * distance + feature_distance(view, seeds)
    thresholds = np.quantile(
        distance[inside], np.geomspace(*_PARAMS.area_range, _PARAMS.thresholds)
    ).astype(np.float32)
    parts = [
        connected_to((distance <= threshold) & inside | seeds, seeds) for threshold in thresholds
    ]
    contrasts = np.array([_contrast(distance, part, inside & ~part) for part in parts])
    # Only a local maximum counts, since the contrast also rises towards the strokes themselves.
    beside = np.pad(contrasts, 1, constant_values=(np.inf, 0))
    is_outline = contrasts >= np.maximum(np.maximum(beside[:-2], beside[2:]), _PARAMS.min_contrast)
    candidates = [
        MaskCandidate(
            view,
            _part_logit(parts[peak], inside, (thresholds[peak] - distance) / contrasts[peak]),
            _PARAMS.score * contrasts[peak] / contrasts[is_outline].max(),
        )
        for peak in np.flatnonzero(is_outline)[: _PARAMS.max_parts]
    ]
    return replace(prediction, alternatives=tuple(candidates))


def _colour_distance(pyramid: Pyramid, view: View, seeds: np.ndarray) -> np.ndarray:
    """Return a distance from the seeds: the colour difference plus the geodesic distance."""
    planes = LabColours(pyramid.sample(view)).planes
    (path,) = geodesics(planes, [seeds])
    smooth = np.array([cv2.GaussianBlur(plane, (5, 5), 0.8) for plane in planes])
    own = smooth[:, dilate(seeds, 1)].mean(1)[:, None, None]
    return np.sqrt(path + np.linalg.norm(smooth - own, axis=0))


def _contrast(distance: np.ndarray, part: np.ndarray, rest: np.ndarray) -> float:
    outer, inner = dilate(part, _PARAMS.band) & rest, dilate(rest, _PARAMS.band) & part
    return float(distance[outer].mean() - distance[inner].mean()) if outer.any() else 0.0


def _part_logit(part: np.ndarray, inside: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Return a part's logits. They are high along the object's outline, which stays as it is."""
    logit = np.where(dilate(part, 1), (4 * margin).clip(-MAX_LOGIT, MAX_LOGIT), -MAX_LOGIT)
    logit[dilate(part, _PARAMS.band) & ~dilate(inside & ~part, _PARAMS.band)] = MAX_LOGIT
    return logit.astype(np.float32)
