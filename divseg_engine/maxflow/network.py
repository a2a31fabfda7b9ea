"""The interface of a max-flow back end."""

from collections.abc import Callable
from typing import Protocol, Self

import numpy as np

from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.maxflow.costs import ScaledGammas
from divseg_engine.maxflow.graphs import Graph, Grid


class Network(Protocol):
    """A min-cut problem, and the falling γ at which to cut it.

    A node is 1 in the highest minimiser unless it can reach the sink in the residual graph.
    """

    def levels(
        self, first: int, end: int, team: ThreadTeam, *, bisecting: bool = True
    ) -> np.ndarray:
        """Return for each node the first γ index in `range(first, end)` at which it is 1, or `end`.

        The cuts are made by bisection, or else in order. A network can be cut again only if it has
        a single γ.
        """

    def add_costs(self, costs: np.ndarray) -> None:
        """Add integers to the cost of label 1 at the first `len(costs)` nodes."""

    def copy(self) -> Self:
        """Return an independent network in the same state."""


# A grid has real costs, which the scale of its γ rounds. Any other graph has integers.
Backend = Callable[[Graph | Grid, ScaledGammas, ThreadTeam], Network]
