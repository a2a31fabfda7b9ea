"""Our own back end. It holds no GIL, keeps its flow between cuts, and can be cancelled."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from divseg_engine.maxflow.arcs import Arcs, grid_arcs, listed_arcs
from divseg_engine.maxflow.building import grid_flow
from divseg_engine.maxflow.costs import Ladder
from divseg_engine.maxflow.graphs import Graph, Grid
from divseg_engine.maxflow.memory import scratch
from divseg_engine.maxflow.rounds import BOTH, Rounds, narrow, round_count, round_tasks
from divseg_engine.maxflow.schedule import work_through
from divseg_engine.maxflow.search import NONE, Flow, Forest, Queue, Search
from divseg_engine.tasks import Crew

# Below this many nodes, waking a thread takes longer than its share of the cut.
MIN_STRIP_NODES = 4_000
STRIPS_PER_THREAD = 4


class KernelNetwork:
    def __init__(self, graph: Graph | Grid, ladder: Ladder, crew: Crew) -> None:
        self.size = len(graph.surplus)
        self._ladder = ladder
        self._charged = (ladder.rungs - 1) // 2
        self._arcs: Arcs
        if isinstance(graph, Grid):
            self._arcs = grid_arcs(graph)
            self._reach = graph.shape[1] + 1
            self.flow = grid_flow(graph, ladder, self._charged, crew)
        else:
            self._arcs, capacity, self._reach = listed_arcs(graph)
            charges = ladder.at(self._charged, np.arange(self.size))
            self.flow = Flow(graph.surplus - charges, capacity)

    def levels(self, first: int, end: int, crew: Crew, *, halving: bool = True) -> np.ndarray:
        strips = self._strip_count(crew.threads)
        starts, counts, clocks = np.zeros((3, (BOTH + 1) * strips), np.int64)
        rounds = Rounds(
            low=scratch(self.size, np.uint16),
            high=scratch(self.size, np.uint16),
            open_nodes=scratch(self.size, np.int32),
            first=np.arange(strips + 1) * self.size // strips,
            open_starts=starts,
            open_counts=counts,
            clocks=clocks,
            ladder=self._ladder,
            weighted=len(self._ladder.weights) > 0,
            charged=self._charged,
            lowest=first,
            highest=end,
            halving=halving,
            reach=self._reach,
        )
        new_search = self.searches()
        tasks = round_tasks(round_count(end - first, halving), strips, halving)
        work_through(tasks, lambda: partial(narrow, rounds, new_search()), crew.at_most(strips))
        return rounds.low

    def charge(self, costs: np.ndarray) -> None:
        self.flow.surplus[: len(costs)] -= costs

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.flow = Flow(*(part.copy() for part in self.flow))
        return twin

    def searches(self) -> Callable[[], Search]:
        """Makes a search for each thread. They share one forest."""
        parent, depth, measured, *links = scratch(5 * self.size, np.int32).reshape(5, -1)
        forest = Forest(scratch(self.size, np.int8), parent, depth, measured)

        def search() -> Search:
            # Long enough that no two threads' ends share a line of the cache.
            active, orphans = (Queue(following, np.full(16, NONE)) for following in links)
            return Search(self._arcs, self.flow, forest, active, orphans)

        return search

    def _strip_count(self, threads: int) -> int:
        wanted = 1 if threads == 1 else 1 << (STRIPS_PER_THREAD * threads - 1).bit_length()
        most = max(1, self.size // max(MIN_STRIP_NODES, 4 * self._reach))
        return min(wanted, 1 << (most.bit_length() - 1))
