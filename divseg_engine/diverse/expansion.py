"""Minimises a Potts energy over many labels, by α-expansion (Boykov, Veksler and Zabih 2001).

    E(x) = sum over nodes v of costs[x_v, v] + sum over edges uv with x_u != x_v of weight_uv

A move lets any set of nodes take one label α, and the best set is one minimum cut. When no move
lowers the energy, it is at most twice the minimum, for costs that are not negative.
"""

from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import kernel
from divseg_engine.core.tasks import ThreadTeam, check_cancelled
from divseg_engine.maxflow.costs import CostScale, ScaledGammas
from divseg_engine.maxflow.graphs import Graph
from divseg_engine.maxflow.kernel_network import KernelNetwork

# A cost that no edges outweigh, so it forbids a label.
FORBIDDEN = 2**30
_NO_GAMMA = ScaledGammas.zeros(CostScale(1.0, 1.0))


class PottsEdges(NamedTuple):
    """Three (E,) int32 arrays. An edge's weight is paid if its two nodes' labels differ."""

    tails: np.ndarray
    heads: np.ndarray
    weights: np.ndarray


def alpha_expansion(
    costs: np.ndarray,
    edges: PottsEdges,
    labels: np.ndarray,
    team: ThreadTeam,
    max_sweeps: int | None = None,
) -> np.ndarray:
    """Return (n,) uint8 labels that no expansion move improves, starting from `labels`.

    `costs` is (L, n) int32. With `max_sweeps`, each label gets at most that many moves.
    """
    labels, count = labels.astype(np.uint8), len(costs)
    strengths = _node_strengths(edges, len(labels))
    own_costs = np.take_along_axis(costs, labels[None], 0)[0]
    moves = settled = 0
    while settled < count and (max_sweeps is None or moves < max_sweeps * count):
        check_cancelled(team.cancel)
        alpha = moves % count
        nodes, *arrays = _move_graph(alpha, costs[alpha], own_costs, labels, strengths, edges)
        if len(nodes):
            excess, tails, heads, capacities = arrays
            graph = Graph(excess, tails, heads, capacities, capacities)
            # Label 1 means "keep", and the cut takes it on a tie. So each change lowers the energy.
            nodes = nodes[KernelNetwork(graph, _NO_GAMMA, team).levels(0, 1, team) > 0]
            labels[nodes], own_costs[nodes] = alpha, costs[alpha, nodes]
        moves, settled = moves + 1, 1 if len(nodes) else settled + 1
    return labels


@kernel
def _node_strengths(edges: PottsEdges, count: int) -> np.ndarray:
    """Return the sum of the weights of each node's edges."""
    strengths = np.zeros(count, np.int32)
    for edge in range(len(edges.weights)):
        strengths[edges.tails[edge]] += edges.weights[edge]
        strengths[edges.heads[edge]] += edges.weights[edge]
    return strengths


@kernel
def _move_graph(
    alpha: int,
    alpha_costs: np.ndarray,
    own_costs: np.ndarray,
    labels: np.ndarray,
    strengths: np.ndarray,
    edges: PottsEdges,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes that may take α, and their cut problem: excess, tails, heads, capacities.

    A node for which α costs more than all its edges weigh keeps its label in every best move. So
    the graph holds few nodes but those near the borders of α. All values are doubled, because an
    edge between two other labels is split into halves.
    """
    index, size = np.empty(len(labels), np.int32), 0
    for node in range(len(labels)):
        is_free = (labels[node] != alpha) & (alpha_costs[node] - own_costs[node] < strengths[node])
        index[node] = size if is_free else -1
        size += is_free
    nodes = np.flatnonzero(index >= 0)
    excess = 2 * (alpha_costs[nodes].astype(np.int64) - own_costs[nodes])
    most = len(edges.weights) if size else 0
    tails, heads = np.empty(most, np.int64), np.empty(most, np.int64)
    capacities, count = np.empty(most, np.int64), 0
    for edge in range(most):
        tail, head = np.uintp(edges.tails[edge]), np.uintp(edges.heads[edge])
        first, second = index[tail], index[head]
        if first < 0 and second < 0:
            continue
        weight, differ = np.int64(edges.weights[edge]), labels[tail] != labels[head]
        if first >= 0 and second >= 0:
            # An edge between two labels is paid unless both of its nodes take α.
            excess[first] -= weight * differ
            excess[second] -= weight * differ
            tails[count], heads[count], capacities[count] = first, second, weight * (2 - differ)
            count += 1
        else:
            fixed_label = labels[head] if first >= 0 else labels[tail]
            excess[max(first, second)] += 2 * weight * (np.int64(fixed_label != alpha) - differ)
    return nodes, excess, tails[:count], heads[:count], capacities[:count]
