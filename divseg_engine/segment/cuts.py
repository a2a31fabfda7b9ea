"""The nested proposals at the working size, as the exact joint optimum of the energy.

The optimum is that of Kirillov et al. (2016), which `divseg_engine.diverse` finds with one cut per
γ. The result is a level map: it counts the proposals that leave each cell out, so proposal k is
`levels <= k`.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from divseg_engine.core.regions import grow
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.diverse.energy import Energy, potts_window
from divseg_engine.diverse.gamma import Gammas
from divseg_engine.diverse.solve import solve_gammas
from divseg_engine.imaging.masks.morphology import box_of
from divseg_engine.segment.diversity import choose_lambda, unit_gammas
from divseg_engine.segment.energy import SegmentationProblem
from divseg_engine.segment.options import Diversity


@dataclass(frozen=True, eq=False)
class NestedCuts:
    """A solved problem."""

    problem: SegmentationProblem
    method: str
    lam: float
    gammas: np.ndarray  # (M,), never rising
    levels: np.ndarray  # the (H, W) uint8 level map of the cells of the prediction's view


def nested_cuts(problem: SegmentationProblem, diversity: Diversity, team: ThreadTeam) -> NestedCuts:
    """Solve the problem, with a λ that makes the proposals differ unless one is given."""
    unit = unit_gammas(diversity, problem)

    @cache
    def levels_at(lam: float) -> np.ndarray:
        return cut_levels(problem, lam * unit, diversity.method, team)

    lam = choose_lambda(diversity, problem, unit, levels_at)
    return NestedCuts(problem, diversity.method, lam, lam * unit, levels_at(lam))


def cut_levels(
    problem: SegmentationProblem, gammas: np.ndarray, method: str, team: ThreadTeam
) -> np.ndarray:
    """Return the (H, W) level map of the problem's cells for these γ."""

    def solve(energy: Energy, weights: np.ndarray) -> np.ndarray:
        return solve_gammas(energy, Gammas(gammas[:, None], weights.ravel()), method, team)

    fixed, m = problem.fixed, len(gammas)
    if fixed is None:
        return problem.cells(solve(problem.energy, problem.weights))
    # A correction leaves most cells fixed. A fixed cell affects the result only if it is next to a
    # free one, so cutting a window around the free cells gives the same levels.
    levels = (fixed < 0) * np.uint8(m)
    if free := box_of(fixed, 0, 0):
        x0, y0, x1, y1 = grow(free, 1, 1, fixed.shape)
        window = np.s_[y0:y1, x0:x1]
        energy = potts_window(problem.energy, *window)
        levels[window] = solve(energy, problem.weights[window])
    return levels
