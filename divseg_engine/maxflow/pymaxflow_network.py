"""The PyMaxflow back end: an independent check on our kernel.

It holds the GIL and cannot be stopped during a cut, so the window never uses it.
"""

import ctypes
import threading
from typing import Self

import maxflow
import numpy as np

from divseg_engine.errors import InputError
from divseg_engine.maxflow.graphs import Graph, Grid
from divseg_engine.tasks import Crew, check_cancelled


class PyMaxflowNetwork:
    """Builds a graph for each cut, because PyMaxflow cannot remove edges."""

    def __init__(self, graph: Graph | Grid, crew: Crew) -> None:
        if ctypes.sizeof(ctypes.c_long) < 8:
            raise InputError("PyMaxflow's integers are too small on this system: use 'divseg'")
        self.size = len(graph.surplus)
        self._crew = crew
        self._lock = threading.Lock()
        listed = graph.listed()
        self._graph = listed.with_values(listed.surplus.copy(), listed.capacities)

    def charge(self, nodes: np.ndarray, costs: np.ndarray) -> None:
        with self._lock:
            self._graph.surplus[nodes] -= costs

    def prepare(self) -> None:
        """PyMaxflow takes no starting flow."""

    def cut(self, nodes: np.ndarray) -> np.ndarray:
        check_cancelled(self._crew.cancel)
        graph = self._graph
        index = np.full(self.size, -1)
        index[nodes] = np.arange(len(nodes))
        tails, heads = index[graph.tails], index[graph.heads]
        inside = (tails >= 0) & (heads != tails)
        solver = maxflow.Graph[int]()
        ids = solver.add_nodes(len(nodes))
        solver.add_edges(*(part[inside] for part in (tails, heads, *graph.capacities)))
        surplus = graph.surplus[nodes]
        solver.add_grid_tedges(ids, np.maximum(surplus, 0), np.maximum(-surplus, 0))
        solver.maxflow()
        return ~solver.get_grid_segments(ids)

    def split(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ones = self.cut(nodes)
        side = np.zeros(self.size, np.int8)
        side[nodes] = np.where(ones, 1, -1)
        with self._lock:
            graph = self._graph
            at_tail, at_head = side[graph.tails], side[graph.heads]
            # An edge across the cut stays full for good, and so becomes part of the surpluses.
            sent = graph.forward * (at_tail > at_head) - graph.backward * (at_tail < at_head)
            np.subtract.at(graph.surplus, graph.tails, sent)
            np.add.at(graph.surplus, graph.heads, sent)
            parts = graph.tails, graph.heads, *graph.capacities
            self._graph = Graph(graph.surplus, *(part[at_tail == at_head] for part in parts))
        return nodes[ones], nodes[~ones]

    def copy(self) -> Self:
        return type(self)(self._graph, self._crew)
