"""What a candidate's facts add up to."""

from divseg_engine.learning.candidates import Candidate

_WORTH = {
    "trust": 0.5,
    "warmth": 0.6,
    "leak": -0.5,
    "left out": -0.2,
    "size": -0.12,
    "form": -0.05,
    "rough": 0.3,
}


def worth(candidate: Candidate) -> float:
    return sum(weight * candidate.facts[name] for name, weight in _WORTH.items()) - 0.2


def meant(candidate: Candidate) -> float:
    return worth(candidate)
