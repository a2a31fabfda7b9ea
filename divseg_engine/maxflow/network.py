"""What a solver asks of a max-flow back end."""

from typing import Protocol, Self

import numpy as np


class Network(Protocol):
    """An integer cut problem that changes between cuts.

    `nodes` is always an ascending int32 array of a whole part: all the nodes, or one side of an
    earlier `split`. Threads may work on different parts at the same time.
    """

    size: int

    def charge(self, nodes: np.ndarray, costs: np.ndarray) -> None:
        """Make label 1 dearer, by one cost for all the nodes or one for each."""

    def prepare(self) -> None:
        """Do any work on the whole network that makes the next cuts quicker."""

    def cut(self, nodes: np.ndarray) -> np.ndarray:
        """The highest minimiser: True for each node that cannot reach the sink."""

    def split(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cut, and return the ones and the zeros. From then on each side sees the other fixed."""

    def copy(self) -> Self:
        """A network in the same state that shares nothing that changes."""


def all_nodes(network: Network) -> np.ndarray:
    return np.arange(network.size, dtype=np.int32)
