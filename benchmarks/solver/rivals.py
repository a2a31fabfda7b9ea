"""The joint problem on a grid, solved with the other max-flow packages on PyPI.

Each gets the closed-form γ, and is used in the fastest way that its interface allows.
"""

import time
from typing import NamedTuple

import maxflow
import numpy as np

from divseg_engine.maxflow.graphs import Graph, Grid

_RIGHT = np.array([[0, 0, 0], [0, 0, 1], [0, 0, 0]])


class GridCosts(NamedTuple):
    """The arguments of `Energy.from_grid`, as integers."""

    unary: np.ndarray
    right: np.ndarray
    down: np.ndarray

    def excess(self) -> np.ndarray:
        return self.unary[..., 0].astype(np.int32) - self.unary[..., 1]

    def as_edge_list(self) -> Graph:
        return Grid(
            self.unary.shape[:2], self.excess().ravel(), (self.right, self.down)
        ).as_edge_list()


class Cuts(NamedTuple):
    """Labelings, and the part of their time that was spent inside the max-flow calls."""

    labelings: np.ndarray
    flow_seconds: float


def pymaxflow(costs: GridCosts, gammas: np.ndarray, keep_trees: bool) -> np.ndarray:
    """One graph, whose flow is kept from each γ to the next."""
    height, width = costs.unary.shape[:2]
    graph = maxflow.Graph[int](height * width, 2 * height * width)
    nodes = graph.add_grid_nodes((height, width))
    right, down = np.pad(costs.right, ((0, 0), (0, 1))), np.pad(costs.down, ((0, 1), (0, 0)))
    graph.add_grid_edges(nodes, right, _RIGHT, symmetric=True)
    graph.add_grid_edges(nodes, down, _RIGHT.T, symmetric=True)
    graph.add_grid_tedges(nodes, costs.unary[..., 0], costs.unary[..., 1])
    labelings = []
    for index, change in enumerate(np.diff(gammas, prepend=0).tolist()):
        graph.add_grid_tedges(nodes, max(-change, 0), max(change, 0))
        reuse = keep_trees and index > 0
        if reuse:
            graph.mark_grid_nodes(nodes)
        graph.maxflow(reuse)
        labelings.append(~graph.get_grid_segments(nodes))
    return np.array(labelings)


def thinmaxflow(costs: GridCosts, gammas: np.ndarray) -> Cuts:
    """One graph, whose flow is kept. The package takes one node or edge a call."""
    import thinmaxflow

    listed = costs.as_edge_list()
    nodes = range(len(listed.excess))
    graph = thinmaxflow.GraphInt(len(nodes), len(listed.tails))
    graph.add_node(len(nodes))
    edges = (part.tolist() for part in (listed.tails, listed.heads, *listed.capacities))
    for edge in zip(*edges, strict=True):
        graph.add_edge(*edge)
    labelings, flow_seconds, gains = [], 0.0, listed.excess
    for change in np.diff(gammas, prepend=0).tolist():
        gains = gains - change
        for node, gain in enumerate(gains.tolist()):
            graph.add_tweights(node, gain, 0)
        gains = np.zeros_like(gains)
        start = time.perf_counter()
        graph.maxflow()
        flow_seconds += time.perf_counter() - start
        labelings.append(np.fromiter(map(graph.what_segment, nodes), np.int8) == thinmaxflow.SOURCE)
    return Cuts(np.reshape(labelings, (-1, *costs.unary.shape[:2])), flow_seconds)


def thinhpf(costs: GridCosts, gammas: np.ndarray) -> Cuts:
    """A new graph for each γ, because the package cannot change one. It breaks ties its own way."""
    import thinhpf

    listed = costs.as_edge_list()
    count = len(listed.excess)
    source, sink, nodes = count, count + 1, np.arange(count)
    labelings, flow_seconds = [], 0.0
    for gamma in gammas.tolist():
        excess = listed.excess - gamma
        tails = np.concatenate([np.where(excess > 0, source, nodes), listed.tails, listed.heads])
        heads = np.concatenate([np.where(excess > 0, nodes, sink), listed.heads, listed.tails])
        capacities = np.concatenate([np.abs(excess), *listed.capacities], dtype=np.int32)
        graph = thinhpf.hpf(count + 2, len(tails))
        graph.add_node(count + 2)
        graph.set_source(source)
        graph.set_sink(sink)
        graph.add_edges(tails.astype(np.uint32), heads.astype(np.uint32), capacities)
        start = time.perf_counter()
        graph.mincut()
        flow_seconds += time.perf_counter() - start
        labelings.append(np.fromiter(map(graph.what_label, range(count)), np.int8) == 0)
    return Cuts(np.reshape(labelings, (-1, *costs.unary.shape[:2])), flow_seconds)
