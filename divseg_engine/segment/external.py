"""A prediction from another network's probability map, which strokes may then correct."""

import numpy as np

from divseg_engine.core.regions import grow, region_shape, union, whole
from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.geodesic import geodesic_distance, squared_differences
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt, marked_cells

# As SMOOTHNESS, but larger, since a map's outline is seldom on the photo's edges yet.
EXTERNAL_SMOOTHNESS = 8.0

_MAX_LOGIT = 6.0  # no map is taken to be surer than this
_LOGIT_SPREAD = 2.5  # logits, everywhere: a map does not say where it may be wrong
_NEGLIGIBLE = 0.01  # probability
_MARGIN = 0.25  # around all that may be object, as a share of its size
_STROKE_PULL = 2.5 * _MAX_LOGIT
_STROKE_REACH = 0.2  # of the view's side, over which a stroke's pull fades where nothing changes
_NOISE = 0.05  # colour change a step that does not weaken the pull
_COLOUR_COST = 3.0  # of a unit of colour change, in reaches


def external_prediction(pyramid: Pyramid, prompt: Prompt, probability: np.ndarray) -> Prediction:
    source = View(whole(prompt.shape), (probability.shape[0], probability.shape[1]))
    found = union(source.region_of(probability > _NEGLIGIBLE), prompt.extent) or source.region
    margin = _MARGIN * max(region_shape(found))
    view = View.working(grow(found, margin, margin, prompt.shape))
    if (excess := min(view.cell) / max(source.cell)) > 2:
        source = View(
            source.region, (round(source.shape[0] / excess), round(source.shape[1] / excess))
        )
        probability = resize(probability, source.shape)
    least = 1 / (1 + np.exp(_MAX_LOGIT, dtype=np.float32))
    chance = view.resample(probability, source).clip(least, 1 - least)
    logit = np.log(chance / (1 - chance))
    if prompt.scribbles is not None:
        coarse = outline_view(view.region)
        logit += view.resample(_pull(pyramid, prompt.scribbles, coarse), coarse)
    return Prediction(view, logit, np.full(view.shape, _LOGIT_SPREAD, np.float32))


def _pull(pyramid: Pyramid, scribbles: np.ndarray, view: View) -> np.ndarray:
    """Logits by which the strokes draw their surroundings along, as far as the colour holds."""
    right, down = (
        _COLOUR_COST * np.maximum(np.sqrt(step) - _NOISE, 0) + 1 / (_STROKE_REACH * max(view.shape))
        for step in squared_differences(LabColours(pyramid.sample(view)).planes)
    )
    inward, outward = (
        np.exp(-(geodesic_distance(seeds, right, down).clip(max=5) ** 2))
        for seeds in marked_cells(view, scribbles)
    )
    return _STROKE_PULL * (inward - outward)
