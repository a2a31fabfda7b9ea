"""The PyMaxflow back end: an independent check on our kernel.

It holds the GIL and cannot be stopped during a cut, so the window never uses it.
"""

import copy
import ctypes
from typing import Self

import maxflow
import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import ThreadTeam, check_cancelled
from divseg_engine.maxflow.costs import ScaledGammas
from divseg_engine.maxflow.graphs import Graph, Grid


class PyMaxflowNetwork:
    """It cuts a new graph at each γ, so that it shares no shortcut with our kernel."""

    def __init__(self, graph: Graph | Grid, gammas: ScaledGammas, team: ThreadTeam) -> None:
        if ctypes.sizeof(ctypes.c_long) < 8:
            raise InputError("PyMaxflow's integers are too small on this system: use 'divseg'")
        self._graph = (
            gammas.scale.of_graph(graph.as_edge_list()) if isinstance(graph, Grid) else graph
        )
        self._excess = self._graph.excess.copy()
        self._gammas = gammas

    def levels(
        self, first: int, end: int, team: ThreadTeam, *, bisecting: bool = True
    ) -> np.ndarray:
        graph, nodes = self._graph, np.arange(len(self._excess))
        apart = graph.tails != graph.heads
        edges = [part[apart] for part in (graph.tails, graph.heads, *graph.capacities)]
        levels = np.full(len(nodes), first, np.uint16)
        for gamma_index in range(first, end):
            check_cancelled(team.cancel)
            solver = maxflow.Graph[int]()
            solver.add_nodes(len(nodes))
            solver.add_edges(*edges)
            excess = self._excess - self._gammas.at(gamma_index, nodes)
            solver.add_grid_tedges(nodes, np.maximum(excess, 0), np.maximum(-excess, 0))
            solver.maxflow()
            levels += solver.get_grid_segments(nodes)
        return levels

    def add_costs(self, costs: np.ndarray) -> None:
        self._excess[: len(costs)] -= costs

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._excess = self._excess.copy()
        return twin
