"""How far apart the proposals lie: the measure, its λ, and the ladder's finer steps."""

from collections.abc import Callable

import numpy as np

from divseg_engine.diverse.gamma import hamming_gammas
from divseg_engine.diverse.measures import Power
from divseg_engine.segment import options
from divseg_engine.segment.energy import LOGIT_SPREAD_UNIT, PromptEnergy
from divseg_engine.segment.options import Diversity

# Shifts are in logit spreads. The networks learn it for outer proposals that shift by one.
_SHIFT_RANGE = (0.9, 2.5)
_VISIBLE = 0.04  # of the object's area, by which the outer proposals should differ at least
_ALIKE = 0.005  # of that area, below which λ is raised and the cut made again
_RAISE, _MAX_RAISES = 2.0, 4
_LADDER_REACH = 1.5  # times the outer proposals' γ
_SAMPLES = 20_000  # cells that λ is judged on


def unit_gammas(diversity: Diversity, problem: PromptEnergy) -> np.ndarray:
    """Return each proposal's γ for λ = 1. γ is proportional to λ."""
    if diversity.measure == "hamming":
        gammas = hamming_gammas(1, diversity.m)
    else:
        exponent = diversity.power if diversity.measure == "power" else 1  # 1 is "linear".
        gammas = Power(1, exponent).gammas(diversity.m)
    # An even number of γ has no zero, so no proposal would be the model's first choice.
    # Lowering all γ alike is the same as changing the unaries.
    return gammas - gammas[(diversity.m - 1) // 2] if problem.prediction.has_candidates else gammas


def lam_for(
    diversity: Diversity,
    problem: PromptEnergy,
    unit: np.ndarray,
    cells: Callable[[float], np.ndarray],
) -> float:
    """Return λ. `unit` is the γ for λ = 1, and `cells` gives the problem's level map for a λ."""
    if diversity.lam is not None:
        return float(diversity.lam)
    if diversity.m == 1:
        return 0.0
    # More proposals reach further, as well as lying closer together. Five reach the shift.
    reach = 1.5 * (diversity.m - 1) / (diversity.m + 1) * visible_gamma(problem)
    if problem.prediction.has_candidates:
        reach = LOGIT_SPREAD_UNIT
    lam = reach / float(np.abs(unit).max())
    # A crisp edge holds the outline more firmly than the logits alone tell.
    for _ in range(_MAX_RAISES):
        levels = cells(lam) if problem.changeable is None else cells(lam)[problem.changeable]
        taken = np.count_nonzero(levels < diversity.m)
        if np.count_nonzero(levels == 0) < (1 - _ALIKE) * taken or not taken:
            break
        lam *= _RAISE
    return diversity.spread * lam


def visible_gamma(problem: PromptEnergy) -> float:
    """The γ that the logit spread asks for, or more if the proposals would look alike."""
    if problem.prediction.has_candidates:
        return LOGIT_SPREAD_UNIT
    logit, logit_spread = problem.prediction.logit.ravel(), problem.prediction.logit_spread.ravel()
    if problem.changeable is not None:
        logit, logit_spread = (
            logit[problem.changeable.ravel()],
            logit_spread[problem.changeable.ravel()],
        )
    stride = len(logit) // _SAMPLES + 1
    logit, logit_spread = logit[::stride], logit_spread[::stride]
    shifts = np.append(np.abs(logit) / (logit_spread + 1e-6), np.inf)
    wanted = int(_VISIBLE * np.count_nonzero(logit > 0))
    return LOGIT_SPREAD_UNIT * float(np.clip(np.partition(shifts, wanted)[wanted], *_SHIFT_RANGE))


def ladder_gammas(gammas: np.ndarray, problem: PromptEnergy) -> tuple[np.ndarray, np.ndarray]:
    """Many falling γ that include the given ones, and the index of each of those."""
    reach = _LADDER_REACH * (np.abs(gammas).max() or visible_gamma(problem))
    steps = np.linspace(reach, -reach, options.LADDER_LEVELS)
    rungs = np.abs(steps - gammas[:, None]).argmin(axis=1)
    distinct, which = np.unique(-gammas, return_inverse=True)
    if len(np.unique(rungs)) < len(distinct):
        # Some lie closer than the rungs do, so each in turn takes the next free one.
        order = np.arange(len(distinct))
        nearest = np.abs(steps + distinct[:, None]).argmin(axis=1)
        rungs = (np.maximum.accumulate(nearest - order) + order)[which]
    ends = np.array([0, *rungs, len(steps) - 1])
    return np.interp(np.arange(len(steps)), ends, [reach, *gammas, -reach]), rungs
