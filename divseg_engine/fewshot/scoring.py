"""A logistic regression that tells whether a mask is one whole object of the class.

Its features compare the mask with the class's maps and with the examples, so the same weights serve
every class and every segmentation model. `python -m training.fewshot` fits them.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from divseg_engine.core.resources import asset_path
from divseg_engine.fewshot.candidates import CandidateSource, ClassCandidate
from divseg_engine.fewshot.grids import sigmoid
from divseg_engine.fewshot.object_descriptor import describe_object
from divseg_engine.imaging.masks.morphology import connected_to, dilate
from divseg_engine.imaging.masks.overlap import array_iou, iou, meeting_pairs
from divseg_engine.models.blas import one_blas_thread

FeatureValues = dict[str, float]


@dataclass(frozen=True)
class ScoringParameters:
    """These define the features, so after a change the weights must be fitted again."""

    # The spread of a class's log areas, log thicknesses and log solidities that is assumed until
    # its examples show their own.
    area_spread: float = 0.8
    thickness_spread: float = 0.25
    solidity_spread: float = 0.15
    # The stability score compares the masks at plus and minus this logit.
    stability_offset: float = 2.0
    # The width of the ring around a mask, in cells of its view.
    ring: int = 2
    # The semantic map's outline lies at this share of its peak, and its foot at the second.
    outline_share: float = 0.55
    foot_share: float = 0.4
    # The semantic map is divided by its level on the examples, or by this if that is lower. The
    # ratio is capped at the second number.
    min_level: float = 0.1
    max_relative_level: float = 1.5


_PARAMS = ScoringParameters()


def candidate_scores(candidates: Sequence[ClassCandidate]) -> np.ndarray:
    """Return the probability of each candidate of one search, or of one prompt."""
    return scores_of(candidate_features(candidates), load_weights())


def scores_of(features: Sequence[FeatureValues], weights: FeatureValues) -> np.ndarray:
    return sigmoid(np.array([sum(weights[name] * row[name] for name in row) for row in features]))


def weights_path() -> Path:
    return asset_path("models", "candidate-scoring.json")


@cache
def load_weights() -> FeatureValues:
    return json.loads(weights_path().read_bytes())


@one_blas_thread()
def candidate_features(candidates: Sequence[ClassCandidate]) -> list[FeatureValues]:
    rows = []
    for one, (same, other) in zip(candidates, _agreements(candidates).tolist(), strict=True):
        row = _map_features(one) | _similarity_features(one) | _mask_features(one)
        row |= {"iou_with_same_source": same, "iou_with_other_source": other, "bias": 1.0}
        # Some features tell more if the heatmap was right on held-out examples, or draws outlines.
        model = one.heatmap.class_model
        trust, share = model.heatmap_iou**2, model.blend.heatmap_share
        for name in "bias", "like_area", "like_solidity", "iou_with_other_source", "uncovered":
            row[f"{name}*trust"] = trust * row[name]
        for name in "uncovered", "from_heatmap":
            row[f"{name}*blend"] = share * row[name]
        rows.append(row)
    return rows


def _agreements(candidates: Sequence[ClassCandidate]) -> np.ndarray:
    """Return each candidate's highest IoU with another of its own source, and of the other one."""
    masks, best = [one.grid_mask for one in candidates], np.zeros((len(candidates), 2))
    from_heatmap = [one.source is CandidateSource.HEATMAP for one in candidates]
    for one, other in meeting_pairs(masks, masks):
        if one < other:
            at = [one, other], int(from_heatmap[one] != from_heatmap[other])
            best[at] = np.maximum(best[at], iou(masks[one], masks[other]))
    return best


def _map_features(candidate: ClassCandidate) -> FeatureValues:
    """Measure whether the class fills the mask, and whether it ends at the mask's outline."""
    heatmap, view, inside = candidate.heatmap, candidate.view, candidate.inside
    logit, coarse = heatmap.on(view), heatmap.coarse_on(view)
    semantic, appearance = coarse[..., 0], coarse[..., 2]
    outside = inside if inside.all() else ~inside
    ring = dilate(inside, _PARAMS.ring) & outside
    component = connected_to(inside | (logit > 0), inside)
    mean, peak = float(semantic[inside].mean()), float(semantic[inside].max())
    level = max(heatmap.class_model.semantic_level, _PARAMS.min_level)
    return {
        "class_in_ring": float(sigmoid(logit[ring]).mean()),
        "uncovered": 1 - np.count_nonzero(inside) / np.count_nonzero(component),
        "semantic_peak": peak,
        "semantic_relative": min(mean / level, _PARAMS.max_relative_level),
        "semantic_iou": array_iou(semantic > _PARAMS.outline_share * peak, inside),
        "semantic_recall": _semantic_recall(candidate),
        "semantic_contrast": mean - float(semantic[outside].mean()),
        "appearance_contrast": float(appearance[inside].mean() - appearance[outside].mean()),
    }


def _semantic_recall(candidate: ClassCandidate) -> float:
    """Return the share that the mask covers of the semantic map's peak, however wide that is."""
    semantic, view = candidate.heatmap.coarse[..., 0], candidate.heatmap.patch_view
    covered = candidate.coverage(view)
    seeds = view.box_mask(candidate.region) & (covered >= 0.5 * covered.max())
    if not seeds.any():
        return 0.0
    peak = connected_to(seeds | (semantic > _PARAMS.foot_share * semantic[seeds].max()), seeds)
    mass = semantic.clip(0) * peak
    return float((mass * covered).sum() / (mass.sum() + 1e-6))


def _similarity_features(candidate: ClassCandidate) -> FeatureValues:
    """Compare the mask's size, shape and embedding with the examples."""
    examples = candidate.heatmap.class_model.objects
    own = describe_object(candidate.heatmap.photo, candidate.view, candidate.inside)
    area_gaps = examples.log_area - own.log_area
    return {
        "like_area": _likeness(area_gaps, area_gaps.var(), _PARAMS.area_spread),
        "large_enough": _likeness(area_gaps.clip(0), area_gaps.var(), _PARAMS.area_spread),
        "like_thickness": _likeness(
            examples.log_thickness - own.log_thickness,
            examples.log_thickness.var(),
            _PARAMS.thickness_spread,
        ),
        "like_solidity": _likeness(
            examples.log_solidity - own.log_solidity,
            examples.log_solidity.var(),
            _PARAMS.solidity_spread,
        ),
        "like_embedding": float((examples.embedding @ own.embedding).mean()),
    }


def _likeness(gaps: np.ndarray, variance: float, prior_spread: float) -> float:
    """Return the mean of a Cauchy kernel over the gaps to the examples, from 0 to 1.

    The kernel is as wide as the examples vary, so a measure counts less for a varied class.
    """
    squared_width = (len(gaps) * variance + 2 * prior_spread**2) / (len(gaps) + 1)
    return float(np.mean(1 / (1 + gaps**2 / squared_width)))


def _mask_features(candidate: ClassCandidate) -> FeatureValues:
    """Measure how clean the mask is, whatever its class."""
    unblended, offset = candidate.unblended.on(candidate.view), _PARAMS.stability_offset
    return {
        "from_heatmap": float(candidate.source is CandidateSource.HEATMAP),
        "model_score": float(candidate.unblended.score),
        "stability_score": array_iou(unblended > offset, unblended > -offset),
        "iou_with_unblended": array_iou(candidate.inside, unblended > 0),
    }
