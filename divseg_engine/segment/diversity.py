"""Chooses λ and the γ, which set how far apart the proposals lie.

Each cell's γ is weighted by its logit spread. So a proposal is the cut of `logit + shift *
logit_spread`, with the shift `-γ / LOGIT_SPREAD_UNIT`. For five proposals, the Hamming measure and
λ = 1, the shifts are -1, -1/2, 0, 1/2 and 1.

The prediction for a prompt has its chosen masks at exactly those shifts (see `nesting.py`). For it,
λ is set so that the outermost shift is 1, for any number of proposals. For any other prediction,
such as a probability map's, λ is raised until the proposals differ visibly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from divseg_engine.diverse.gamma import hamming_gammas
from divseg_engine.diverse.measures import Power
from divseg_engine.segment import options
from divseg_engine.segment.energy import LOGIT_SPREAD_UNIT, SegmentationProblem
from divseg_engine.segment.options import Diversity


@dataclass(frozen=True)
class DiversityParameters:
    """The tuned numbers for choosing λ. The values were chosen on the benchmark sets."""

    # The range of the outer proposals' shift. The networks are trained for a shift of one.
    shift_range: tuple[float, float] = (0.9, 2.5)
    # Within that range, the shift should change the sign of this share of the object's area.
    visible_share: float = 0.04
    # That share is estimated from at most this many cells, to save time.
    max_samples: int = 20_000
    # The shift is multiplied by this times (M - 1) / (M + 1), which is 1 for five proposals. More
    # proposals thus reach further, and also lie closer together.
    shift_growth: float = 1.5
    # If the outer proposals differ by less than this share of the area, λ is raised
    min_difference: float = 0.005
    # by this factor,
    raise_factor: float = 2.0
    # at most this many times.
    max_raises: int = 4
    # The ladder reaches this many times the outer proposals' γ.
    ladder_reach: float = 1.5


_PARAMS = DiversityParameters()


def unit_gammas(diversity: Diversity, problem: SegmentationProblem) -> np.ndarray:
    """Return each proposal's γ for λ = 1. γ is proportional to λ."""
    if diversity.measure == "hamming":
        gammas = hamming_gammas(1, diversity.m)
    else:
        exponent = diversity.power if diversity.measure == "power" else 1  # 1 is "linear".
        gammas = Power(1, exponent).gammas(diversity.m)
    # An even number of γ has no zero, so no proposal would be the model's default mask.
    # Lowering all γ alike is the same as changing the unaries.
    return gammas - gammas[(diversity.m - 1) // 2] if problem.prediction.has_candidates else gammas


def choose_lambda(
    diversity: Diversity,
    problem: SegmentationProblem,
    unit: np.ndarray,
    levels_at: Callable[[float], np.ndarray],
) -> float:
    """Return the given λ, or else one at which the proposals differ visibly.

    `unit` is the γ for λ = 1, and `levels_at` returns the problem's level map for a λ.
    """
    if diversity.lam is not None:
        return float(diversity.lam)
    m = diversity.m
    if m == 1:
        return 0.0
    lam = _outer_gamma(problem) / float(np.abs(unit).max())
    if problem.prediction.has_candidates:
        return diversity.spread * lam
    lam *= _PARAMS.shift_growth * (m - 1) / (m + 1)
    # At a sharp edge the Potts terms hold the outline more firmly than the logits suggest.
    for _ in range(_PARAMS.max_raises):
        levels = levels_at(lam)
        tightest, loosest = np.count_nonzero(levels == 0), np.count_nonzero(levels < m)
        if tightest < (1 - _PARAMS.min_difference) * loosest or not loosest:
            break
        lam *= _PARAMS.raise_factor
    return diversity.spread * lam


def ladder_gammas(
    gammas: np.ndarray, problem: SegmentationProblem
) -> tuple[np.ndarray, np.ndarray]:
    """Return `LADDER_LEVELS` falling γ that include the given ones, and the index of each of those.

    Each given γ replaces the nearest of evenly spaced values, and the others are interpolated.
    """
    reach = _PARAMS.ladder_reach * (np.abs(gammas).max() or _outer_gamma(problem))
    steps = np.linspace(reach, -reach, options.LADDER_LEVELS)
    indices = np.abs(steps - gammas[:, None]).argmin(axis=1)
    distinct, which = np.unique(-gammas, return_inverse=True)
    if len(np.unique(indices)) < len(distinct):
        # Some γ lie closer together than the steps, so each in turn takes the next free index.
        order = np.arange(len(distinct))
        nearest = np.abs(steps + distinct[:, None]).argmin(axis=1)
        indices = (np.maximum.accumulate(nearest - order) + order)[which]
    known = np.array([0, *indices, len(steps) - 1])
    return np.interp(np.arange(len(steps)), known, [reach, *gammas, -reach]), indices


def _outer_gamma(problem: SegmentationProblem) -> float:
    """Return the γ of the outer proposals, as far as it can be judged from the logits alone."""
    prediction = problem.prediction
    if prediction.has_candidates:
        return LOGIT_SPREAD_UNIT
    logit, logit_spread = prediction.logit.ravel(), prediction.logit_spread.ravel()
    stride = len(logit) // _PARAMS.max_samples + 1
    logit, logit_spread = logit[::stride], logit_spread[::stride]
    # The shift at which each cell changes its sign.
    shifts = np.append(np.abs(logit) / (logit_spread + 1e-6), np.inf)
    wanted = int(_PARAMS.visible_share * np.count_nonzero(logit > 0))
    shift = np.clip(np.partition(shifts, wanted)[wanted], *_PARAMS.shift_range)
    return LOGIT_SPREAD_UNIT * float(shift)
