"""What a solver asks of a max-flow back end."""

from collections.abc import Callable
from typing import Protocol, Self

import numpy as np

from divseg_engine.maxflow.costs import Ladder
from divseg_engine.maxflow.graphs import Graph, Grid
from divseg_engine.tasks import Crew


class Network(Protocol):
    """A cut problem, and a ladder of γ at which to cut it.

    A node is 1 in the highest minimiser unless it can reach the sink.
    """

    def levels(self, first: int, end: int, crew: Crew, *, halving: bool = True) -> np.ndarray:
        """For each node, the first of these rungs at which it is 1, or else `end`.

        They are cut by bisection, or else in order. Only a network of one rung can be cut again.
        """

    def charge(self, costs: np.ndarray) -> None:
        """Make label 1 dearer for the first nodes, by integers."""

    def copy(self) -> Self:
        """A network in the same state that shares nothing that changes."""


# A grid has real costs, which the ladder's scale rounds. Any other graph has integers.
Backend = Callable[[Graph | Grid, Ladder, Crew], Network]
