"""The PyMaxflow back end: an independent check on our kernel.

It holds the GIL and cannot be stopped during a cut, so the window never uses it.
"""

import copy
import ctypes
from typing import Self

import maxflow
import numpy as np

from divseg_engine.errors import InputError
from divseg_engine.maxflow.costs import Ladder
from divseg_engine.maxflow.graphs import Graph, Grid
from divseg_engine.tasks import Crew, check_cancelled


class PyMaxflowNetwork:
    """Cuts a new graph at each rung, so that it shares no shortcut with our kernel."""

    def __init__(self, graph: Graph | Grid, ladder: Ladder, crew: Crew) -> None:
        if ctypes.sizeof(ctypes.c_long) < 8:
            raise InputError("PyMaxflow's integers are too small on this system: use 'divseg'")
        self._graph = ladder.scale.of_graph(graph.listed()) if isinstance(graph, Grid) else graph
        self._surplus = self._graph.surplus.copy()
        self._ladder = ladder

    def levels(self, first: int, end: int, crew: Crew, *, halving: bool = True) -> np.ndarray:
        graph, nodes = self._graph, np.arange(len(self._surplus))
        apart = graph.tails != graph.heads
        edges = [part[apart] for part in (graph.tails, graph.heads, *graph.capacities)]
        levels = np.full(len(nodes), first, np.uint16)
        for rung in range(first, end):
            check_cancelled(crew.cancel)
            solver = maxflow.Graph[int]()
            solver.add_nodes(len(nodes))
            solver.add_edges(*edges)
            surplus = self._surplus - self._ladder.at(rung, nodes)
            solver.add_grid_tedges(nodes, np.maximum(surplus, 0), np.maximum(-surplus, 0))
            solver.maxflow()
            levels += solver.get_grid_segments(nodes)
        return levels

    def charge(self, costs: np.ndarray) -> None:
        self._surplus[: len(costs)] -= costs

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._surplus = self._surplus.copy()
        return twin
