"""Minimises a Potts energy over many labels, by α-expansion (Boykov, Veksler and Zabih 2001).

    E(x) = sum over nodes v of costs[x_v, v] + sum over edges uv with x_u != x_v of weight_uv

A move lets any set of nodes take one label α, and the best set is one minimum cut. When no move
lowers the energy, it is at most twice the minimum, for costs that are not negative.
"""

from typing import NamedTuple, Self

import numpy as np

from divseg_engine.core.compiled import kernel
from divseg_engine.core.tasks import ThreadTeam, check_cancelled
from divseg_engine.maxflow.arcs import listed_arcs
from divseg_engine.maxflow.costs import CostScale, ScaledGammas
from divseg_engine.maxflow.graphs import Graph
from divseg_engine.maxflow.kernel_network import KernelNetwork

# A cost that no edges outweigh, so it forbids a label.
FORBIDDEN = 2**30
_NO_GAMMA = ScaledGammas.zeros(CostScale(1.0, 1.0))


class PottsGraph(NamedTuple):
    """Edges whose weight is paid if their two nodes' labels differ, listed from both ends."""

    # The edges of node v are those from `first[v]` up to `first[v + 1]`.
    first: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    # The sum of the weights at each node.
    strengths: np.ndarray

    @classmethod
    def of(cls, count: int, tails: np.ndarray, heads: np.ndarray, weights: np.ndarray) -> Self:
        """Make a graph of `count` nodes from three (E,) int64 arrays."""
        arcs, both_ways, _ = listed_arcs(Graph(np.empty(count), tails, heads, weights, weights))
        strengths = np.diff(np.cumsum(np.append(0, both_ways))[arcs.first])
        return cls(arcs.first, arcs.heads, both_ways.astype(np.int32), strengths.astype(np.int32))


def alpha_expansion(
    costs: np.ndarray,
    graph: PottsGraph,
    labels: np.ndarray,
    team: ThreadTeam,
    max_sweeps: int | None = None,
) -> np.ndarray:
    """Return (n,) uint8 labels that no expansion move improves, starting from `labels`.

    `costs` is (L, n) int32. With `max_sweeps`, each label gets at most that many moves.
    """
    labels, count = labels.astype(np.uint8), len(costs)
    own_costs = np.take_along_axis(costs, labels[None], 0)[0]
    moves = settled = 0
    while settled < count and (max_sweeps is None or moves < max_sweeps * count):
        check_cancelled(team.cancel)
        alpha = moves % count
        nodes, *arrays = _move_graph(alpha, costs[alpha], own_costs, labels, graph)
        if len(nodes):
            excess, tails, heads, capacities = arrays
            move = Graph(excess, tails, heads, capacities, capacities)
            # Label 1 means "keep", and the cut takes it on a tie. So each change lowers the energy.
            nodes = nodes[KernelNetwork(move, _NO_GAMMA, team).levels(0, 1, team) > 0]
            labels[nodes], own_costs[nodes] = alpha, costs[alpha, nodes]
        moves, settled = moves + 1, 1 if len(nodes) else settled + 1
    return labels


@kernel
def _move_graph(
    alpha: int,
    alpha_costs: np.ndarray,
    own_costs: np.ndarray,
    labels: np.ndarray,
    graph: PottsGraph,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes that may take α, and their cut problem: excess, tails, heads, capacities.

    A node for which α costs more than all its edges weigh keeps its label in every best move. So
    the graph holds few nodes but those near the borders of α. All values are doubled, because an
    edge between two other labels is split into halves.
    """
    first, neighbours, weights, strengths = graph
    index, nodes = np.empty(len(labels), np.int32), np.empty(len(labels), np.int64)
    size = arcs = count = 0
    for node in range(len(labels)):
        index[node] = -1
        if labels[node] != alpha and alpha_costs[node] - own_costs[node] < strengths[node]:
            index[node], nodes[size] = size, node
            size, arcs = size + 1, arcs + first[node + 1] - first[node]
    excess = np.empty(size, np.int64)
    edges = np.empty((3, arcs // 2), np.int64)
    tails, heads, capacities = edges[0], edges[1], edges[2]
    for tail, node in enumerate(nodes[:size]):
        saving = 2 * (np.int64(alpha_costs[node]) - own_costs[node])
        for arc in range(first[node], first[node + 1]):
            other, weight = np.uintp(neighbours[arc]), np.int64(weights[arc])
            head, differ = index[other], np.int64(labels[other] != labels[node])
            if head < 0:
                saving += 2 * weight * (np.int64(labels[other] != alpha) - differ)
                continue
            # An edge between two labels is paid unless both of its nodes take α.
            saving -= weight * differ
            if tail < head:
                tails[count], heads[count], capacities[count] = tail, head, weight * (2 - differ)
                count += 1
        excess[tail] = saving
    return nodes[:size], excess, tails[:count], heads[:count], capacities[:count]
