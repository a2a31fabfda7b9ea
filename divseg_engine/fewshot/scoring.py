"""The features that tell whether a mask is one whole object of the class, and their weights.

Two linear models read the features. "detection" scores a mask that a search found, and "prompt"
ranks the masks for one prompt. `python -m training.fewshot` fits both for a segmentation model.
"""

import json
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

import cv2
import numpy as np

from divseg_engine.core.regions import whole
from divseg_engine.core.resources import asset_path
from divseg_engine.fewshot.grids import inner_distance, sigmoid
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.fewshot.object_descriptor import describe_object
from divseg_engine.imaging.masks.morphology import connected_to
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.imaging.views import View

FeatureValues = dict[str, float]
FeatureWeights = dict[str, float]

BIAS = "bias"
REJECTED_SIMILARITY = "rejected_similarity"


@dataclass(frozen=True)
class ScoringParameters:
    """The values were chosen on the benchmark sets. After a change, fit the weights again."""

    # The widths of the kernels around the examples' log areas, log shape measures and colours.
    size_width: float = 0.5
    shape_width: float = 0.25
    colour_width: float = 0.15
    # The stability score compares the masks at plus and minus this logit.
    stability_offset: float = 2.0
    # A mask is eroded by this share of its inscribed radius, which cuts it at narrow necks.
    neck_share: float = 0.3
    # The ring around a mask comes from a dilation by a square of this width.
    ring_kernel: int = 5
    # The heatmap's peak is this quantile of its logits in the mask, divided by the scale.
    peak_quantile: float = 0.9
    peak_scale: float = 5
    # The "gated" features grow from 0 to their full value as `heatmap_advantage` crosses this
    # range. They tell more if the heatmap alone outlines the examples, with no neighbour in it.
    gate_range: tuple[float, float] = (-0.15, 0.0)
    # This weight is not fitted, since no training episode has a rejected draft.
    rejected_weight: float = -8.0


_PARAMS = ScoringParameters()


def weighted_sum(
    task: Literal["detection", "prompt"], features: FeatureValues, model_name: str
) -> float:
    """Return the logit that the task's linear model gives to a candidate's features."""
    values = features | {BIAS: 1.0}
    fitted = sum(weight * values[name] for name, weight in _load_weights(model_name)[task].items())
    return fitted + _PARAMS.rejected_weight * values[REJECTED_SIMILARITY]


def weights_path(model_name: str) -> Path:
    return asset_path("models") / "candidate_scoring" / f"{model_name}.json"


@cache
def _load_weights(model_name: str) -> dict[str, FeatureWeights]:
    """Load a model's weights. One that has none gets those of `basic`, which need no patches."""
    path = weights_path(model_name)
    return json.loads((path if path.exists() else weights_path("basic")).read_bytes())


def mask_features(
    heatmap: ClassHeatmap, view: View, inside: np.ndarray, unblended: np.ndarray
) -> FeatureValues:
    """Return the features that depend on one mask alone.

    `inside` is the mask on `view`, and `unblended` is its logit before the heatmap was blended in.
    """
    depths, before, offset = inner_distance(inside), unblended > 0, _PARAMS.stability_offset
    eroded = depths > _PARAMS.neck_share * depths.max()
    areas = cv2.connectedComponentsWithStats(eroded.view(np.uint8))[2][1:, cv2.CC_STAT_AREA]
    stability = np.count_nonzero(unblended > offset) / np.count_nonzero(unblended > -offset)
    return {
        **_heatmap_features(heatmap, view, inside),
        **_similarity_features(heatmap, view, inside),
        "iou_with_unblended": array_iou(inside, before),
        "stability_score": stability,
        "largest_part_share": int(areas.max()) / np.count_nonzero(eroded),
    }


def _heatmap_features(heatmap: ClassHeatmap, view: View, inside: np.ndarray) -> FeatureValues:
    """Measure whether the class fills the mask, and whether it ends at the mask's outline."""
    logit, coarse = heatmap.on(view), heatmap.coarse_on(view)
    probability, core = sigmoid(logit), sigmoid(heatmap.core_on(view))
    square = np.ones((_PARAMS.ring_kernel,) * 2, np.uint8)
    ring = cv2.dilate(inside.view(np.uint8), square).view(bool) & ~inside
    uncovered = np.count_nonzero(connected_to(inside | (logit > 0), inside) & ~inside)
    mismatches = {
        "background_inside": 1 - float(probability[inside].mean()),
        "class_in_ring": float(probability[ring].mean()) if ring.any() else 1.0,
        "uncovered_share": uncovered / (uncovered + np.count_nonzero(inside)),
    }
    advantage = heatmap.class_model.validation.heatmap_advantage
    gate = float(np.interp(advantage, _PARAMS.gate_range, (0, 1)))
    peak = float(np.quantile(logit[inside], _PARAMS.peak_quantile))
    return {
        **mismatches,
        **{f"gated_{name}": gate * value for name, value in mismatches.items()},
        "heatmap_peak": peak / _PARAMS.peak_scale,
        "coarse_map_mean": float(coarse[inside].mean().clip(0, 1)),
        "core_in_ring": float(core[ring].mean()) if ring.any() else 1.0,
    }


def _similarity_features(heatmap: ClassHeatmap, view: View, inside: np.ndarray) -> FeatureValues:
    """Compare the mask's size, shape and appearance with the examples and the rejected drafts."""
    examples, own = heatmap.class_model.objects, describe_object(heatmap.photo, view, inside)
    # An object that the photo's border cuts off may be small and have any aspect ratio, so
    # these two distances are discounted by up to a half.
    sides = inside[:, 0], inside[0], inside[:, -1], inside[-1]
    is_border = np.equal(view.region, whole(heatmap.photo.shape))
    on_border = np.dot([side.sum() for side in sides], is_border)
    discount = 1 / (1 + min(2 * on_border / np.count_nonzero(inside) ** 0.5, 1))
    size_gaps = examples.log_area - own.log_area
    colour_gaps = np.linalg.norm(examples.colour - own.colour, axis=1)
    size_width, shape_width = _PARAMS.size_width, _PARAMS.shape_width
    similarity = float((examples.embedding @ own.embedding).max())
    to_rejected = heatmap.class_model.rejected_embeddings @ own.embedding
    return {
        "too_small": _distance(np.maximum(size_gaps, 0), size_width) * discount,
        "too_large": _distance(np.minimum(size_gaps, 0), size_width),
        "size_distance": _distance(size_gaps, size_width),
        "fill_distance": _distance(examples.log_fill - own.log_fill, shape_width),
        "aspect_distance": _distance(examples.log_aspect - own.log_aspect, shape_width) * discount,
        "thickness_distance": _distance(examples.log_thickness - own.log_thickness, shape_width),
        "colour_distance": _distance(colour_gaps, _PARAMS.colour_width),
        "embedding_similarity": similarity,
        # This is how much more the mask resembles a rejected draft than any example.
        REJECTED_SIMILARITY: float(to_rejected.max(initial=similarity)) - similarity,
    }


def _distance(gaps: np.ndarray, width: float) -> float:
    """Return the negative log of a Cauchy kernel density, given the gap to each example."""
    return -math.log(float(np.mean(1 / (1 + (gaps / width) ** 2))))
