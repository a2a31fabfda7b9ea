"""Our own back end. It holds no GIL, keeps its flow between cuts, and can be cancelled."""

import copy
from functools import cached_property
from typing import Self

import numpy as np

from divseg_engine.compiled import kernel
from divseg_engine.maxflow.arcs import Arcs, GridArcs, grid_arcs, listed_arcs
from divseg_engine.maxflow.graphs import Graph, Grid, edge_ends
from divseg_engine.maxflow.search import NONE, SINK, Flow, Forest, Queue, find_cut, separate
from divseg_engine.maxflow.smoothing import smooth
from divseg_engine.tasks import Crew, cancel_flag, check_cancelled


class KernelNetwork:
    def __init__(self, graph: Graph | Grid, crew: Crew) -> None:
        self.size = len(graph.surplus)
        self._crew = crew
        self._arcs: Arcs
        if isinstance(graph, Grid):
            self._shape = graph.shape
            self._arcs = grid_arcs(graph)
            self._flow = self._empty_flow(self.size << self._arcs.shift)
            by_pixel = self._flow.residual.reshape(*graph.shape, -1)
            for direction, plane in enumerate(graph.capacities):
                for way, pixels in enumerate(edge_ends(direction)):
                    by_pixel[(*pixels, 2 * direction + way)] = plane
        else:
            self._arcs, capacity = listed_arcs(graph)
            self._flow = Flow(np.empty(self.size, np.int64), capacity)
        self.surplus[:] = graph.surplus

    @property
    def surplus(self) -> np.ndarray:
        return self._flow.surplus

    def charge(self, nodes: np.ndarray, costs: np.ndarray) -> None:
        _subtract(self.surplus, nodes, costs)

    def prepare(self) -> None:
        if isinstance(self._arcs, GridArcs):
            smooth(self._shape, self._arcs, self._flow, self._crew)

    def cut(self, nodes: np.ndarray) -> np.ndarray:
        return _on_source_side(self._search(nodes).tree, nodes)

    def split(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sides = np.empty_like(nodes)
        count = separate(self._arcs, self._flow, self._search(nodes), nodes, sides)
        return sides[:count], sides[count:]

    def copy(self) -> Self:
        twin = copy.copy(self)
        vars(twin).pop("_scratch", None)
        twin._flow = self._empty_flow(len(self._flow.residual))
        for target, source in zip(twin._flow, self._flow, strict=True):
            target[:] = source
        return twin

    def _search(self, nodes: np.ndarray) -> Forest:
        forest, links = self._scratch
        active, orphans = (Queue(following, np.full(2, NONE)) for following in links)
        stop = cancel_flag(self._crew.cancel)
        find_cut(self._arcs, self._flow, forest, active, orphans, nodes, stop)
        check_cancelled(self._crew.cancel)
        return forest

    @cached_property
    def _scratch(self) -> tuple[Forest, list[np.ndarray]]:
        # Made at the first cut, so that it reuses the memory that smoothing has given back.
        parent, depth, measured, *links = (np.empty(self.size, np.int32) for _ in range(5))
        return Forest(self._zeros(self.size, np.int8), parent, depth, measured), links

    def _empty_flow(self, arc_count: int) -> Flow:
        return Flow(self._zeros(self.size, np.int64), self._zeros(arc_count, np.int64))

    def _zeros(self, count: int, dtype: type) -> np.ndarray:
        # Kernels read along the arcs that leave a grid, so zeros lie before and after it.
        margin = 0
        if isinstance(self._arcs, GridArcs):
            margin = (self._shape[1] + 1) * (count // self.size)
        return np.zeros(count + 2 * margin, dtype)[margin : margin + count]


@kernel
def _on_source_side(tree: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    ones = np.empty(len(nodes), np.bool_)
    for index in range(len(nodes)):
        ones[index] = tree[nodes[index]] != SINK
    return ones


@kernel
def _subtract(surplus: np.ndarray, nodes: np.ndarray, costs: np.ndarray) -> None:
    stride = len(costs) > 1
    for index in range(len(nodes)):
        surplus[nodes[index]] -= costs[index * stride]
