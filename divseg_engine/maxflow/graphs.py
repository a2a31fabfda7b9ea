"""Cut problems, as plain arrays.

A node's excess is its capacity from the source less its capacity to the sink. The source side
is label 1, so an excess is what the node saves by taking label 1.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

# The (row, column) steps of a grid's edges: right, down, down and right, down and left.
GRID_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))
_ENDS = {
    0: (slice(None), slice(None)),
    1: (slice(None, -1), slice(1, None)),
    -1: (slice(1, None), slice(None, -1)),
}

Window = tuple[slice, slice]


def edge_ends(direction: int) -> tuple[Window, Window]:
    """Return the pixels at which a grid's edges of one direction start, and where they end."""
    rows, columns = (_ENDS[step] for step in GRID_STEPS[direction])
    return (rows[0], columns[0]), (rows[1], columns[1])


@dataclass(frozen=True)
class Graph:
    """Edge i can carry `forward[i]` from its tail to its head, and `backward[i]` the other way."""

    excess: np.ndarray
    tails: np.ndarray
    heads: np.ndarray
    forward: np.ndarray
    backward: np.ndarray

    @property
    def capacities(self) -> tuple[np.ndarray, ...]:
        return self.forward, self.backward

    def with_values(self, excess: np.ndarray, capacities: tuple[np.ndarray, ...]) -> Self:
        return type(self)(excess, self.tails, self.heads, *capacities)

    def max_node_capacity(self) -> float:
        """Return a bound on the total capacity of the edges at any one node."""
        widest = np.maximum(self.forward, self.backward)
        size = len(self.excess)
        totals = np.bincount(self.tails, widest, size) + np.bincount(self.heads, widest, size)
        return float(totals.max(initial=0))

    def as_edge_list(self) -> Self:
        return self


@dataclass(frozen=True)
class Grid:
    """The nodes are pixels in row order. Each of 2 or 4 `GRID_STEPS` has a plane of capacities."""

    shape: tuple[int, int]
    excess: np.ndarray
    capacities: tuple[np.ndarray, ...]

    def with_values(self, excess: np.ndarray, capacities: tuple[np.ndarray, ...]) -> Self:
        return type(self)(self.shape, excess, capacities)

    def max_node_capacity(self) -> float:
        """Return a bound on the total capacity of the edges at any one node."""
        return 2 * sum(float(plane.max(initial=0)) for plane in self.capacities)

    def as_edge_list(self) -> Graph:
        nodes = np.arange(len(self.excess)).reshape(self.shape)
        ends = [edge_ends(direction) for direction in range(len(self.capacities))]
        tails = np.concatenate([nodes[tail].ravel() for tail, _ in ends])
        heads = np.concatenate([nodes[head].ravel() for _, head in ends])
        both_ways = np.concatenate([plane.ravel() for plane in self.capacities])
        return Graph(self.excess, tails, heads, both_ways, both_ways)
