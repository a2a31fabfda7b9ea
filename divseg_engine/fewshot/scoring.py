"""The probability that a candidate is one whole object of the class.

It is the product of two logistic regressions: that the mask lies on the class, and that such a mask
outlines one object. There is one such pair with the directions to objects' centres, and one without
for a class whose directions are poor. `python -m training.fewshot` fits them for all classes.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from divseg_engine.core.resources import asset_path
from divseg_engine.fewshot.candidate_features import FeatureValues, candidate_features
from divseg_engine.fewshot.candidates import ClassCandidate
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.imaging.probabilities import sigmoid

BIAS, WITH_DIRECTIONS, WITHOUT_DIRECTIONS = "bias", "with_directions", "without_directions"


@dataclass(frozen=True)
class ScoringParameters:
    # The directions are fully trusted if the held-out heatmap has this IoU with the examples.
    trusted_iou: float = 0.75
    # The slope of the core map points to the centre only in objects that fill this share of their
    # convex hulls.
    convex_solidity: float = 0.85


_PARAMS = ScoringParameters()


def candidate_scores(candidates: Sequence[ClassCandidate]) -> list[float]:
    return [_score(candidate_features(one), _direction_trust(one.heatmap)) for one in candidates]


def weights_path() -> Path:
    return asset_path("models", "candidate-scoring.json")


@cache
def load_weights() -> dict[str, list[FeatureValues]]:
    return json.loads(weights_path().read_bytes())


def _score(features: FeatureValues, trust: float) -> float:
    """Return the geometric mean of both pairs' probabilities, weighted by the trust."""
    values = features | {BIAS: 1.0}
    logits = [
        [sum(each[name] * values[name] for name in each) for each in load_weights()[key]]
        for key in (WITH_DIRECTIONS, WITHOUT_DIRECTIONS)
    ]
    return float(np.prod(sigmoid(np.array(logits)) ** [[trust], [1 - trust]]))


def _direction_trust(heatmap: ClassHeatmap) -> float:
    model = heatmap.class_model
    is_convex = math.exp(model.objects.log_solidity.mean()) >= _PARAMS.convex_solidity
    if heatmap.photo.descriptors.layout or is_convex:
        return min(model.heatmap_iou / _PARAMS.trusted_iou, 1)
    return 0.0
