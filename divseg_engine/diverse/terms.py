"""The pairwise and higher-order terms of an energy, and their reduction to graph edges."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.diverse.checks import (
    Shape,
    node_array,
    real_array,
    refuse_any,
    require_shape,
    rounding_noise,
)
from divseg_engine.maxflow.graphs import Graph


@dataclass(frozen=True)
class Pairwise:
    """A Potts weight for each of some edges, or a table indexed by the labels of its two ends."""

    values: np.ndarray
    has_tables: bool

    @classmethod
    def checked(cls, name: str, values: ArrayLike, shape: Shape) -> Self:
        array = real_array(name, values)
        if array.size == 0 and 0 in shape:
            array = np.zeros(shape, np.uint8)
        require_shape(name, array, shape, (*shape, 2, 2))
        term = cls(array, array.shape != shape)
        if term.has_tables:
            noise = rounding_noise(array.reshape(*shape, 4))[..., 0]
            reason = "is not submodular: its costs (0, 0) + (1, 1) exceed (0, 1) + (1, 0)"
            refuse_any(term._potts_weights() < -noise, name, reason)
        else:
            refuse_any(array < 0, name, "is negative, and so not submodular")
        return term

    def cost(self, at_tail: np.ndarray, at_head: np.ndarray) -> float:
        if not self.has_tables:
            return float(self.values[at_tail != at_head].sum(dtype=np.float64))
        entries = (2 * at_tail + at_head).reshape(-1, 1)
        paid = np.take_along_axis(self.values.reshape(-1, 4), entries, axis=1)
        return float(paid.sum(dtype=np.float64))

    def capacities(self) -> np.ndarray:
        return np.maximum(self._potts_weights(), 0) if self.has_tables else self.values

    def excesses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the unary terms that remain of each table beside its Potts weight."""
        neither, head_only, tail_only, both = self._entries()
        shared, skew = (neither - both) / 2, (head_only - tail_only) / 2
        return shared + skew, shared - skew

    def _potts_weights(self) -> np.ndarray:
        neither, head_only, tail_only, both = self._entries()
        return ((head_only - neither) + (tail_only - both)) / 2

    def _entries(self) -> list[np.ndarray]:
        return [self.values[..., tail, head].astype(float) for tail in (0, 1) for head in (0, 1)]


@dataclass(frozen=True)
class Clique:
    """A concave cost of the number of ones among some nodes."""

    nodes: np.ndarray
    costs: np.ndarray

    @classmethod
    def checked(cls, name: str, nodes: np.ndarray, costs: ArrayLike) -> Self:
        table = real_array(name, costs)
        require_shape(name, table, (len(nodes) + 1,))
        term = cls(nodes, table)
        convex = np.pad(term.kinks() < 0, 1)
        refuse_any(convex, name, "lies below its neighbours' mean: not concave, so not submodular")
        return term

    def cost(self, labeling: np.ndarray) -> float:
        return float(self.costs[np.count_nonzero(labeling[self.nodes])])

    def kinks(self) -> np.ndarray:
        """Return how much the slope falls at each count from 1 to one less than all."""
        kinks = -np.diff(self.costs.astype(np.float64), 2)
        return np.where(np.abs(kinks) > rounding_noise(self.costs), kinks, 0)


def clique_nodes(name: str, nodes: ArrayLike, node_count: int) -> np.ndarray:
    array = node_array(name, nodes, node_count)
    if array.ndim != 1 or not len(array):
        raise InputError(f"{name} has shape {array.shape}, and should list one node or more")
    if len(np.unique(array)) < len(array):
        raise InputError(f"{name} lists a node twice")
    return array


def with_auxiliary_nodes(graph: Graph, cliques: tuple[Clique, ...]) -> Graph:
    """Add one node for each kink of each clique's cost, after the graph's own nodes.

    A concave cost of k ones is its last slope times k, plus `kink * min(k, count)` for each
    kink. The new node pays `kink * count` as a one, and as a zero `kink` for each one.
    """
    excess = graph.excess.copy()
    added: list[float] = []
    tails, heads, forward = [graph.tails], [graph.heads], [graph.forward]
    for clique in cliques:
        excess[clique.nodes] -= float(clique.costs[-1]) - float(clique.costs[-2])
        kinks = clique.kinks()
        for index in np.flatnonzero(kinks):
            tails.append(clique.nodes)
            heads.append(np.full(len(clique.nodes), len(excess) + len(added)))
            forward.append(np.full(len(clique.nodes), kinks[index]))
            added.append(-kinks[index] * (index + 1))
    backward = [graph.backward, *(np.zeros(len(nodes)) for nodes in tails[1:])]
    return Graph(np.append(excess, added), *map(np.concatenate, (tails, heads, forward, backward)))
