"""A prediction from another network's probability map, which strokes may then correct."""

from dataclasses import dataclass

import numpy as np

from divseg_engine.core.regions import grow, region_shape, union, whole
from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.geodesic import geodesic_distance, squared_differences
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt


@dataclass(frozen=True)
class ExternalMapParameters:
    """The tuned numbers for probability maps. Those with no reason were simply chosen."""

    # This is higher than for our models, since a map's outline seldom lies on the photo's edges.
    smoothness: float = 8.0
    # No map is trusted beyond this logit.
    max_logit: float = 6.0
    # The logit spread is the same everywhere, since a map does not say where it may be wrong.
    logit_spread: float = 2.5
    # The view holds all pixels above this probability,
    min_probability: float = 0.01
    # with a margin of this share of their extent.
    margin: float = 0.25
    # A stroke adds this many times `max_logit` to its own cells, so it outweighs any map.
    stroke_strength: float = 2.5
    # Where the colour does not change, that fades over this share of the view's longer side.
    stroke_reach: float = 0.2
    # Colour differences between neighbours up to this size are noise, and do not stop a stroke.
    colour_noise: float = 0.05
    # The geodesic cost of a unit of colour difference. Crossing `stroke_reach` costs 1.
    colour_cost: float = 3.0


_PARAMS = ExternalMapParameters()
EXTERNAL_SMOOTHNESS = _PARAMS.smoothness


def external_prediction(pyramid: Pyramid, prompt: Prompt, probability: np.ndarray) -> Prediction:
    """Return the map's logits around the object, raised and lowered near the strokes."""
    source = View(whole(prompt.shape), (probability.shape[0], probability.shape[1]))
    possible = source.region_of(probability > _PARAMS.min_probability)
    region = union(possible, prompt.extent) or source.region
    margin = _PARAMS.margin * max(region_shape(region))
    view = View.working(grow(region, margin, margin, prompt.shape))
    # A map that is much finer than the view is reduced first, to avoid aliasing.
    if (excess := min(view.cell) / max(source.cell)) > 2:
        source = View(
            source.region, (round(source.shape[0] / excess), round(source.shape[1] / excess))
        )
        probability = resize(probability, source.shape)
    least = 1 / (1 + np.exp(_PARAMS.max_logit, dtype=np.float32))
    sampled = view.resample(probability, source).clip(least, 1 - least)
    logit = np.log(sampled / (1 - sampled))
    if prompt.has_scribbles:
        coarse = outline_view(view.region)
        logit += view.resample(_stroke_logits(pyramid, prompt, coarse), coarse)
    return Prediction(view, logit, np.full(view.shape, _PARAMS.logit_spread, np.float32))


def _stroke_logits(pyramid: Pyramid, prompt: Prompt, view: View) -> np.ndarray:
    """Return the (H, W) logits that the strokes add. They fade with geodesic distance."""
    step_cost = 1 / (_PARAMS.stroke_reach * max(view.shape))
    right, down = (
        _PARAMS.colour_cost * np.maximum(np.sqrt(squared) - _PARAMS.colour_noise, 0) + step_cost
        for squared in squared_differences(LabColours(pyramid.sample(view)).planes)
    )
    near_object, near_background = (
        np.exp(-(geodesic_distance(seeds, right, down).clip(max=5) ** 2))
        for seeds in prompt.strokes.on(view)
    )
    return _PARAMS.stroke_strength * _PARAMS.max_logit * (near_object - near_background)
