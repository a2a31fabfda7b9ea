"""Joint-DivMBest (Kirillov et al. 2015): all M labelings from one cut of one large graph."""

import numpy as np

from divseg_engine.diverse.problem import Problem
from divseg_engine.maxflow.arcs import check_arc_count
from divseg_engine.maxflow.costs import Ladder
from divseg_engine.maxflow.graphs import Graph, Grid


def joint(problem: Problem) -> np.ndarray:
    """The level map, for any measure.

    On nested labelings a measure is a sum of one γ for each, so it need not be concave if
    edges that cannot be cut keep the labelings nested.
    """
    network = problem.backend(_layered(problem), Ladder.level(problem.scale), problem.crew)
    zeros = network.levels(0, 1, problem.crew).reshape(problem.m, -1)[:, : problem.node_count]
    return zeros.sum(axis=0, dtype=np.min_scalar_type(problem.m))


def _layered(problem: Problem) -> Graph:
    """A copy of the graph for each labeling, each node tied to itself in the next copy."""
    graph, m = problem.take_graph(), problem.m
    layer = problem.scale.of_graph(graph.listed()) if isinstance(graph, Grid) else graph
    check_arc_count(2 * m * (len(layer.tails) + len(layer.surplus)))
    nodes = np.arange(problem.node_count)
    surplus = np.tile(layer.surplus, (m, 1))
    ladder = problem.ladder(list(range(m)))
    for labeling in range(m):
        surplus[labeling, : len(nodes)] -= ladder.at(labeling, nodes)

    starts = len(layer.surplus) * np.arange(m)[:, None]
    inner = (starts[:-1] + nodes).ravel()
    uncuttable = int(2 * m * problem.scale.decisive * problem.scale.factor)
    return Graph(
        surplus.ravel(),
        np.append(starts + layer.tails, inner),
        np.append(starts + layer.heads, inner + len(layer.surplus)),
        np.append(np.tile(layer.forward, m), np.full(len(inner), uncuttable)),
        np.append(np.tile(layer.backward, m), np.zeros(len(inner), np.int64)),
    )
