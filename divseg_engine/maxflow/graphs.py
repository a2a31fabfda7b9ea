"""Cut problems, as plain arrays.

A node's surplus is its capacity from the source less its capacity to the sink. The source side
is label 1, so a surplus is what the node saves by taking label 1.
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
    """The pixels at which a grid's edges of one direction start, and those at which they end."""
    rows, columns = (_ENDS[step] for step in GRID_STEPS[direction])
    return (rows[0], columns[0]), (rows[1], columns[1])


@dataclass(frozen=True)
class Graph:
    """Any graph. Edge i carries `forward[i]` from its tail to its head, and `backward[i]` back."""

    surplus: np.ndarray
    tails: np.ndarray
    heads: np.ndarray
    forward: np.ndarray
    backward: np.ndarray

    @property
    def capacities(self) -> tuple[np.ndarray, ...]:
        return self.forward, self.backward

    def with_values(self, surplus: np.ndarray, capacities: tuple[np.ndarray, ...]) -> Self:
        return type(self)(surplus, self.tails, self.heads, *capacities)

    def heaviest_node(self) -> float:
        """A bound on the capacity of all the edges at any one node."""
        widest = np.maximum(self.forward, self.backward)
        size = len(self.surplus)
        totals = np.bincount(self.tails, widest, size) + np.bincount(self.heads, widest, size)
        return float(totals.max(initial=0))

    def listed(self) -> Self:
        return self


@dataclass(frozen=True)
class Grid:
    """Pixels in row order, with one plane of two-way capacities for 2 or 4 of `GRID_STEPS`."""

    shape: tuple[int, int]
    surplus: np.ndarray
    capacities: tuple[np.ndarray, ...]

    def with_values(self, surplus: np.ndarray, capacities: tuple[np.ndarray, ...]) -> Self:
        return type(self)(self.shape, surplus, capacities)

    def heaviest_node(self) -> float:
        """A bound on the capacity of all the edges at any one node."""
        return 2 * sum(float(plane.max(initial=0)) for plane in self.capacities)

    def listed(self) -> Graph:
        """The same problem, with its edges written out."""
        nodes = np.arange(len(self.surplus)).reshape(self.shape)
        ends = [edge_ends(direction) for direction in range(len(self.capacities))]
        tails = np.concatenate([nodes[tail].ravel() for tail, _ in ends])
        heads = np.concatenate([nodes[head].ravel() for _, head in ends])
        both_ways = np.concatenate([plane.ravel() for plane in self.capacities])
        return Graph(self.surplus, tails, heads, both_ways, both_ways)
