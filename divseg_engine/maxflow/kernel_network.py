"""Our own back end. It holds no GIL, keeps its flow between cuts, and can be cancelled."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.maxflow import tuning
from divseg_engine.maxflow.arcs import Arcs, grid_arcs, listed_arcs
from divseg_engine.maxflow.bisection import BOTH, Rounds, narrow, round_count, round_tasks
from divseg_engine.maxflow.boykov_kolmogorov import (
    NONE,
    NodeQueue,
    ResidualNetwork,
    SearchState,
    SearchTrees,
)
from divseg_engine.maxflow.costs import ScaledGammas
from divseg_engine.maxflow.graphs import Graph, Grid
from divseg_engine.maxflow.grid_flow import grid_flow
from divseg_engine.maxflow.memory import scratch
from divseg_engine.maxflow.schedule import run_tasks


class KernelNetwork:
    def __init__(self, graph: Graph | Grid, gammas: ScaledGammas, team: ThreadTeam) -> None:
        self.size = len(graph.excess)
        self._gammas = gammas
        self._applied = (gammas.size - 1) // 2
        self._arcs: Arcs
        if isinstance(graph, Grid):
            self._arcs = grid_arcs(graph)
            self._bandwidth = graph.shape[1] + 1
            self.flow = grid_flow(graph, gammas, self._applied, team)
        else:
            self._arcs, capacity, self._bandwidth = listed_arcs(graph)
            applied = gammas.at(self._applied, np.arange(self.size))
            self.flow = ResidualNetwork(graph.excess - applied, capacity)

    def levels(
        self, first: int, end: int, team: ThreadTeam, *, bisecting: bool = True
    ) -> np.ndarray:
        strips = self._strip_count(team.threads)
        starts, counts, clocks = np.zeros((3, (BOTH + 1) * strips), np.int64)
        rounds = Rounds(
            low=scratch(self.size, np.uint16),
            high=scratch(self.size, np.uint16),
            open_nodes=scratch(self.size, np.int32),
            first=np.arange(strips + 1) * self.size // strips,
            open_starts=starts,
            open_counts=counts,
            clocks=clocks,
            gammas=self._gammas,
            weighted=len(self._gammas.weights) > 0,
            applied=self._applied,
            lowest=first,
            highest=end,
            bisecting=bisecting,
            bandwidth=self._bandwidth,
        )
        new_search = self.searches()
        tasks = round_tasks(round_count(end - first, bisecting), strips, bisecting)
        run_tasks(tasks, lambda: partial(narrow, rounds, new_search()), team.at_most(strips))
        return rounds.low

    def add_costs(self, costs: np.ndarray) -> None:
        self.flow.excess[: len(costs)] -= costs

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.flow = ResidualNetwork(*(part.copy() for part in self.flow))
        return twin

    def searches(self) -> Callable[[], SearchState]:
        """Return a function that makes the search state of one thread. All share the trees."""
        parent, depth, measured, *links = scratch(5 * self.size, np.int32).reshape(5, -1)
        trees = SearchTrees(scratch(self.size, np.int8), parent, depth, measured)

        def search() -> SearchState:
            # The queues' ends are padded, so that no two threads write to one cache line.
            active, orphans = (NodeQueue(following, np.full(16, NONE)) for following in links)
            return SearchState(self._arcs, self.flow, trees, active, orphans)

        return search

    def _strip_count(self, threads: int) -> int:
        """Return a power of two, so that the strips can be joined in pairs."""
        wanted = (
            1 if threads == 1 else 1 << (tuning.SEARCH.strips_per_thread * threads - 1).bit_length()
        )
        most = max(1, self.size // max(tuning.SEARCH.min_strip_nodes, 4 * self._bandwidth))
        return min(wanted, 1 << (most.bit_length() - 1))
