"""The measures by which a candidate is scored.

They compare its mask with the class's maps and with the examples, so they mean the same for every
class and every segmentation model.
"""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.fewshot.candidates import CandidateSource, ClassCandidate
from divseg_engine.fewshot.grids import centre_directions, inner_distance
from divseg_engine.fewshot.object_descriptor import describe_object
from divseg_engine.imaging.masks.morphology import connected_to, dilate
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.imaging.probabilities import sigmoid
from divseg_engine.models.blas import one_blas_thread

FeatureValues = dict[str, float]

DIRECTION_FEATURES = "inwards_at_rim", "inwards_iou"


@dataclass(frozen=True)
class CandidateFeatureParameters:
    """These define the features, so after a change the scoring weights must be fitted again."""

    # The spread of a class's log areas and log solidities, and the cosine between two of its
    # embeddings. They are assumed until the examples show their own.
    area_spread: float = 0.8
    solidity_spread: float = 0.15
    embedding_cosine: float = 0.6
    # A log area counts up to this far from the examples' median.
    max_area_gap: float = 3
    # The stability score compares the masks at plus and minus this logit.
    stability_offset: float = 2.0
    # The ring around a mask is this many cells wide.
    ring_width: int = 2
    # A mask's rim lies within this share of its greatest depth.
    rim_depth: float = 0.4
    # The foot of a peak of the semantic map lies at this share of its height.
    foot_share: float = 0.4
    # This is added to the semantic map before a logarithm or a division.
    semantic_offset: float = 0.05


_PARAMS = CandidateFeatureParameters()


@one_blas_thread()
def candidate_features(candidate: ClassCandidate) -> FeatureValues:
    return (
        _semantic_features(candidate)
        | _direction_features(candidate)
        | _similarity_features(candidate)
        | _mask_features(candidate)
    )


def _semantic_features(candidate: ClassCandidate) -> FeatureValues:
    """Measure the semantic map in the mask, and elsewhere in the photo."""
    heatmap, offset = candidate.heatmap, _PARAMS.semantic_offset
    own = heatmap.semantic_on(candidate.view)[candidate.inside]
    mean, highest = (max(float(x), 0) + offset for x in (own.mean(), heatmap.semantic.max()))
    return {
        "log_semantic": math.log(mean),
        "log_photo_peak": math.log(highest),
        "semantic_of_photo_peak": mean / highest,
        "semantic_peak": float(own.max()),
        "semantic_spread": float(own.std()),
        "semantic_recall": _semantic_recall(candidate),
    }


def _semantic_recall(candidate: ClassCandidate) -> float:
    """Return the share that the mask covers of the semantic map's peak, however wide that is."""
    semantic, view = candidate.heatmap.semantic, candidate.heatmap.patch_view
    covered = candidate.coverage(view)
    seeds = view.box_mask(candidate.region) & (covered >= 0.5 * covered.max())
    if not seeds.any():
        return 0.0
    peak = connected_to(seeds | (semantic > _PARAMS.foot_share * semantic[seeds].max()), seeds)
    mass = semantic.clip(0) * peak
    return float((mass * covered).sum() / (mass.sum() + 1e-6))


def _direction_features(candidate: ClassCandidate) -> FeatureValues:
    """Measure whether the directions point to this mask's centre in it, and nowhere else."""
    inside, directions = candidate.inside, candidate.heatmap.direction_on(candidate.view)
    depths = inner_distance(inside)[inside]
    inwards = np.einsum("hwc,hwc->hw", directions, centre_directions(inside))
    own, others = inwards[inside], inwards[~inside]
    total = np.linalg.norm(directions[inside], axis=1).sum() + others.clip(0).sum() + 1e-6
    rim = depths <= max(_PARAMS.rim_depth * depths.max(), depths.min())
    values = float(own[rim].mean()), float(own.clip(0).sum() / total)
    return dict(zip(DIRECTION_FEATURES, values, strict=True))


def _similarity_features(candidate: ClassCandidate) -> FeatureValues:
    """Compare the mask's size, shape and embedding with the examples."""
    photo, examples = candidate.heatmap.photo, candidate.heatmap.class_model.objects
    own = describe_object(photo, candidate.view, candidate.inside)
    area_gaps, limit = examples.log_area - own.log_area, _PARAMS.max_area_gap
    solidity_gaps = examples.log_solidity - own.log_solidity
    count, total = len(examples.embedding), examples.embedding.sum(0)
    mutual = (total @ total - count + _PARAMS.embedding_cosine) / (count**2 - count + 1)
    return {
        "area_gap": float(np.clip(np.median(area_gaps), -limit, limit)),
        "large_enough": _likeness(area_gaps.clip(0), area_gaps.var(), _PARAMS.area_spread),
        "like_solidity": _likeness(solidity_gaps, solidity_gaps.var(), _PARAMS.solidity_spread),
        "like_embedding": float(total @ own.embedding / count - mutual),
    }


def _likeness(gaps: np.ndarray, variance: float, prior_spread: float) -> float:
    """Return the mean of a Cauchy kernel over the gaps to the examples, from 0 to 1.

    The kernel is as wide as the examples vary, so a measure counts less for a varied class.
    """
    squared_width = (len(gaps) * variance + 2 * prior_spread**2) / (len(gaps) + 1)
    return float(np.mean(1 / (1 + gaps**2 / squared_width)))


def _mask_features(candidate: ClassCandidate) -> FeatureValues:
    """Measure how clean the mask is, and how well the heatmap and the core map fit it."""
    heatmap, view, inside = candidate.heatmap, candidate.view, candidate.inside
    unblended, offset = candidate.unblended.on(view), _PARAMS.stability_offset
    probabilities, depths = sigmoid(heatmap.on(view)), inner_distance(inside)[inside]
    ring = dilate(inside, _PARAMS.ring_width) & ~inside
    core_errors = sigmoid(heatmap.core_on(view)[inside]) - depths / depths.max()
    return {
        # This counts only as far as the heatmap was right on held-out examples.
        "class_inside": float(probabilities[inside].mean()) * heatmap.class_model.heatmap_iou,
        "class_in_ring": float(probabilities[ring if ring.any() else inside].mean()),
        "core_error": float(np.abs(core_errors).mean()),
        "from_heatmap": float(candidate.source is CandidateSource.HEATMAP),
        "stability_score": array_iou(unblended > offset, unblended > -offset),
        "iou_with_unblended": array_iou(inside, unblended > 0),
    }
