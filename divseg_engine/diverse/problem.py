"""One diverse problem in integers: what every method starts from."""

import math
from collections.abc import Callable

import numpy as np

from divseg_engine.diverse.energy import Energy, as_graph, is_whole
from divseg_engine.diverse.measures import Gammas
from divseg_engine.diverse.quantise import quantise
from divseg_engine.maxflow.graphs import Graph, Grid
from divseg_engine.maxflow.network import Network
from divseg_engine.tasks import Crew

Backend = Callable[[Graph | Grid, Crew], Network]


class Problem:
    def __init__(self, energy: Energy, gammas: Gammas, backend: Backend, crew: Crew) -> None:
        self.m = len(gammas.steps)
        self.gammas = gammas
        self.crew = crew
        self.backend = backend
        # Auxiliary nodes come after this many, and take no γ.
        self.node_count = math.prod(energy.shape)
        graph, self.scale = quantise(as_graph(energy), gammas.largest(), self.m, is_whole(energy))
        self._graphs = [graph]

    def take_graph(self) -> Graph | Grid:
        """Hand over the graph, so that its memory is free once a network is built from it."""
        return self._graphs.pop()

    def take_network(self) -> Network:
        return self.backend(self.take_graph(), self.crew)

    def gamma(self, index: int, nodes: np.ndarray) -> np.ndarray:
        return self.scale(self.gammas.at(index, nodes))

    def own(self, nodes: np.ndarray) -> np.ndarray:
        """The ascending `nodes` without the auxiliary ones."""
        return nodes[: nodes.searchsorted(np.int32(self.node_count))]

    def level_map(self, level: int) -> np.ndarray:
        return np.full(self.node_count, level, np.min_scalar_type(self.m))
