"""The full parametric path: the highest minimiser for every uniform γ."""

import math
from concurrent.futures import Executor

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken
from divseg_engine.diverse.checks import real_number, whole_number
from divseg_engine.diverse.energy import Energy, as_graph, is_whole
from divseg_engine.diverse.measures import MAX_LABELINGS, Measure, gammas_for
from divseg_engine.diverse.quantise import quantise
from divseg_engine.diverse.solution import Solution
from divseg_engine.diverse.solve import checked_team, require_energy
from divseg_engine.maxflow.breakpoints import find_thresholds
from divseg_engine.maxflow.costs import CostScale, ScaledGammas
from divseg_engine.maxflow.kernel_network import KernelNetwork

_TYPICAL_BREAKPOINTS = 4095


class ParametricPath:
    """The highest minimisers of `E(y) + γ * sum(y)` for every γ. Reading them needs no cut."""

    def __init__(
        self, energy: Energy, thresholds: np.ndarray, scale: CostScale, bound: int
    ) -> None:
        self._energy, self._scale, self._bound = energy, scale, bound
        self._thresholds = thresholds.reshape(energy.shape)

    @property
    def thresholds(self) -> np.ndarray:
        """Each node is 1 up to this γ. The value is infinite for a fixed node."""
        fixed = np.abs(self._thresholds) > self._bound
        values = self._thresholds / self._scale.factor
        return np.where(fixed, np.copysign(np.inf, values), values)

    @property
    def breakpoints(self) -> np.ndarray:
        """The minimiser shrinks just above each of these γ, which are in ascending order."""
        values = np.unique(self.thresholds)
        return values[np.isfinite(values)]

    def labeling(self, gamma: float) -> np.ndarray:
        """Return the highest minimiser at one γ, as a bool array of the energy's shape."""
        gammas = np.array([real_number("gamma", gamma)])
        return self._thresholds >= self._quantised(gammas)[0]

    def diverse(self, m: int, measure: Measure) -> Solution:
        """Return what `solve_diverse` would, for a concave measure that all nodes share."""
        m = whole_number("m", m, MAX_LABELINGS)
        gammas = gammas_for(measure, m, self._energy.shape)
        if not gammas.concave:
            raise InputError('the measure is not concave, so only method="joint" can solve it')
        if not gammas.is_uniform:
            raise InputError("a path takes no weights or tables for each node: use solve_diverse")
        rising = self._quantised(gammas.values[::-1, 0])
        levels = m - rising.searchsorted(self._thresholds, side="right")
        return Solution(self._energy, m, measure, levels.astype(np.min_scalar_type(m)))

    def _quantised(self, gammas: np.ndarray) -> np.ndarray:
        return self._scale.of(gammas).clip(-self._bound, self._bound + 1)


def solve_path(
    energy: Energy,
    *,
    executor: Executor | None = None,
    threads: int | None = None,
    cancel: CancelToken | None = None,
) -> ParametricPath:
    """Find every breakpoint of a uniform γ, to the resolution of the quantisation.

    The arguments are as in `solve_diverse`.

    Returns
    -------
    ParametricPath
        With `thresholds`, `breakpoints`, `labeling(gamma)` and `diverse(m, measure)`.
    """
    require_energy(energy)
    team = checked_team(executor, threads, cancel)
    graph = as_graph(energy)
    sizes = np.abs(graph.excess)
    # No free node's threshold comes near this.
    reach = 2 * (float(sizes[np.isfinite(sizes)].max(initial=0)) + graph.max_node_capacity()) or 1.0
    graph, scale = quantise(graph, reach, 2, is_whole(energy))
    bound = int(0.75 * reach * scale.factor)
    # The warm start grows with the number of γ, and a path has thousands.
    network = KernelNetwork(graph, ScaledGammas.zeros(scale, _TYPICAL_BREAKPOINTS), team)
    del graph, sizes
    thresholds = find_thresholds(network, math.prod(energy.shape), bound, team)
    return ParametricPath(energy, thresholds, scale, bound)
