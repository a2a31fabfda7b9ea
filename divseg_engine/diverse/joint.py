"""Joint-DivMBest (Kirillov et al. 2015): all M labelings from one cut of one large graph."""

import numpy as np

from divseg_engine.diverse.problem import IntegerProblem
from divseg_engine.maxflow.arcs import check_arc_count
from divseg_engine.maxflow.costs import ScaledGammas
from divseg_engine.maxflow.graphs import Graph, Grid


def joint(problem: IntegerProblem) -> np.ndarray:
    """Return the level map, for any measure.

    On nested labelings a measure is a sum of one γ per labeling. So it need not be concave, if
    edges that cannot be cut keep the labelings nested.
    """
    network = problem.backend(_layered(problem), ScaledGammas.zeros(problem.scale), problem.team)
    zeros = network.levels(0, 1, problem.team).reshape(problem.m, -1)[:, : problem.node_count]
    return zeros.sum(axis=0, dtype=np.min_scalar_type(problem.m))


def _layered(problem: IntegerProblem) -> Graph:
    """Return a graph with one layer per labeling, each node tied to itself in the next layer."""
    graph, m = problem.take_graph(), problem.m
    layer = problem.scale.of_graph(graph.as_edge_list()) if isinstance(graph, Grid) else graph
    check_arc_count(2 * m * (len(layer.tails) + len(layer.excess)))
    nodes = np.arange(problem.node_count)
    excess = np.tile(layer.excess, (m, 1))
    gammas = problem.scaled_gammas(list(range(m)))
    for labeling in range(m):
        excess[labeling, : len(nodes)] -= gammas.at(labeling, nodes)

    starts = len(layer.excess) * np.arange(m)[:, None]
    inner = (starts[:-1] + nodes).ravel()
    uncuttable = int(2 * m * problem.scale.limit * problem.scale.factor)
    return Graph(
        excess.ravel(),
        np.append(starts + layer.tails, inner),
        np.append(starts + layer.heads, inner + len(layer.excess)),
        np.append(np.tile(layer.forward, m), np.full(len(inner), uncuttable)),
        np.append(np.tile(layer.backward, m), np.zeros(len(inner), np.int64)),
    )
