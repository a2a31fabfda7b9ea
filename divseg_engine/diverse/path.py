"""The full parametric path: the highest minimiser for every uniform γ."""

import math
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from divseg_engine.diverse.checks import real_number, whole_number
from divseg_engine.diverse.energy import Energy, as_graph, is_whole
from divseg_engine.diverse.measures import MAX_LABELINGS, Measure, gammas_for
from divseg_engine.diverse.parametric import crew_for
from divseg_engine.diverse.quantise import Scale, quantise
from divseg_engine.diverse.solution import Solution
from divseg_engine.diverse.solve import checked_crew, require_energy
from divseg_engine.errors import InputError
from divseg_engine.maxflow.kernel_network import KernelNetwork
from divseg_engine.maxflow.network import all_nodes
from divseg_engine.tasks import CancelToken, Crew


class ParametricPath:
    """The highest minimisers of `E(y) + γ * sum(y)` for all γ. Reading it solves nothing."""

    def __init__(self, energy: Energy, thresholds: np.ndarray, scale: Scale, bound: int) -> None:
        self._energy, self._scale, self._bound = energy, scale, bound
        self._thresholds = thresholds.reshape(energy.shape)

    @property
    def thresholds(self) -> np.ndarray:
        """For each node, the largest γ at which it is 1. Infinite for a fixed node."""
        fixed = np.abs(self._thresholds) > self._bound
        values = self._thresholds / self._scale.factor
        return np.where(fixed, np.copysign(np.inf, values), values)

    @property
    def breakpoints(self) -> np.ndarray:
        """Every γ just above which the minimiser shrinks, in ascending order."""
        values = np.unique(self.thresholds)
        return values[np.isfinite(values)]

    def labeling(self, gamma: float) -> np.ndarray:
        """The highest minimiser at one γ, as a bool array of the energy's shape."""
        gammas = np.array([real_number("gamma", gamma)])
        return self._thresholds >= self._steps(gammas)[0]

    def diverse(self, m: int, measure: Measure) -> Solution:
        """What `solve_diverse` gives, for a concave measure that all nodes share."""
        m = whole_number("m", m, MAX_LABELINGS)
        gammas = gammas_for(measure, m, self._energy.shape)
        if not gammas.concave:
            raise InputError('the measure is not concave, so only method="joint" can solve it')
        if not gammas.shared:
            raise InputError("a path takes no weights or tables for each node: use solve_diverse")
        rising = self._steps(gammas.steps[::-1, 0])
        levels = m - rising.searchsorted(self._thresholds, side="right")
        return Solution(self._energy, m, measure, levels.astype(np.min_scalar_type(m)))

    def _steps(self, gammas: np.ndarray) -> np.ndarray:
        return self._scale(gammas).clip(-self._bound, self._bound + 1)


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
    crew = checked_crew(executor, threads, cancel)
    graph = as_graph(energy)
    sizes = np.abs(graph.surplus)
    # No free node's threshold comes near this.
    reach = 2 * (float(sizes[np.isfinite(sizes)].max(initial=0)) + graph.heaviest_node()) or 1.0
    graph, scale = quantise(graph, reach, 2, is_whole(energy))
    bound = int(0.75 * reach * scale.factor)
    network = KernelNetwork(graph, crew)
    del graph, sizes
    network.prepare()
    thresholds = _thresholds(network, math.prod(energy.shape), bound, crew_for(network, crew))
    return ParametricPath(energy, thresholds, scale, bound)


class _Parts(NamedTuple):
    """Sets of nodes that no edge joins, one after the other. The last four are one for each set."""

    nodes: np.ndarray
    sizes: np.ndarray
    low: np.ndarray  # the set's thresholds lie from `low` to `high`
    high: np.ndarray
    charged: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    def select(self, chosen: np.ndarray) -> "_Parts":
        return _Parts(self.nodes[chosen.repeat(self.sizes)], *(each[chosen] for each in self[1:]))


def _thresholds(network: KernelNetwork, node_count: int, bound: int, crew: Crew) -> np.ndarray:
    """Cut every part at its mean threshold, round after round, until each has but one."""
    thresholds = np.empty(network.size, np.int64)
    start = (np.array([value], np.int64) for value in (network.size, -bound - 1, bound + 1, 0))
    parts = _Parts(all_nodes(network), *start)
    while len(parts.nodes):
        own = parts.nodes < node_count
        probes = _probes(network, parts, own)
        network.charge(parts.nodes, (probes - parts.charged).repeat(parts.sizes) * own)
        parts = _halves(network, parts, probes, crew)
        settled = parts.select(parts.low == parts.high)
        thresholds[settled.nodes] = settled.low.repeat(settled.sizes)
        takes_gamma = np.logical_or.reduceat(parts.nodes < node_count, parts.starts)
        parts = parts.select((parts.low < parts.high) & takes_gamma)
    return thresholds[:node_count]


def _probes(network: KernelNetwork, parts: _Parts, own: np.ndarray) -> np.ndarray:
    """The γ at which all ones cost a part as much as all zeros, within the part's range."""
    surplus, starts = network.surplus[parts.nodes], parts.starts
    # The sums may pass 64 bits, so they are made in two halves and joined as Python integers.
    upper, lower = (np.add.reduceat(half, starts) for half in np.divmod(surplus, 2**31))
    totals = upper.astype(object) * 2**31 + lower
    means = totals // np.add.reduceat(own, starts, dtype=np.int64) + parts.charged
    return np.minimum(np.maximum(means, parts.low + 1), parts.high).astype(np.int64)


def _halves(network: KernelNetwork, parts: _Parts, probes: np.ndarray, crew: Crew) -> _Parts:
    starts = parts.starts
    shares = np.linspace(0, len(parts.nodes), 4 * crew.threads, endpoint=False)
    borders = np.unique(starts[starts.searchsorted(shares, side="right") - 1])[1:]
    sides = crew.run([partial(network.split, nodes) for nodes in np.split(parts.nodes, borders)])
    # A split keeps the order of the nodes on each side, so the parts stay in theirs.
    ones, zeros = (np.concatenate(side) for side in zip(*sides, strict=True))
    is_one = np.zeros(network.size, bool)
    is_one[ones] = True
    counts = np.add.reduceat(is_one[parts.nodes], starts, dtype=np.int64)
    halves = _Parts(
        np.append(ones, zeros),
        np.append(counts, parts.sizes - counts),
        np.append(probes, parts.low),
        np.append(parts.high, probes - 1),
        np.tile(probes, 2),
    )
    return halves.select(halves.sizes > 0)
