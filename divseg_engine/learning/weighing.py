"""What a candidate's facts add up to. `python -m training.learning` fits the weights."""

import json
import math
from functools import cache
from pathlib import Path

from divseg_engine.learning.candidates import Candidate
from divseg_engine.resources import asset_path

Weights = dict[str, float]

CONSTANT = "constant"
# It is not fitted, since no training episode has a rejected draft.
REJECTED, _REJECTED_WEIGHT = "like rejected", -8.0


def worth(candidate: Candidate) -> float:
    """The chance that it is an object of the class, well outlined."""
    return (1 + math.tanh(_sum("worth", candidate) / 2)) / 2


def meant(candidate: Candidate) -> float:
    """The log odds, among a prompt's candidates, that it is the best answer."""
    return _sum("meant", candidate)


def weights_path(model: str) -> Path:
    return asset_path("models") / "weighing" / f"{model}.json"


def _sum(name: str, candidate: Candidate) -> float:
    facts, weights = candidate.facts | {CONSTANT: 1.0}, _weights(candidate.heat.scene.model.name)
    fitted = sum(weight * facts[fact] for fact, weight in weights[name].items())
    return fitted + _REJECTED_WEIGHT * facts[REJECTED]


@cache
def _weights(model: str) -> dict[str, Weights]:
    """A model for which none were fitted takes those that need no patches."""
    path = weights_path(model)
    return json.loads((path if path.exists() else weights_path("basic")).read_bytes())
