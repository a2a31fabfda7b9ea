"""One diverse problem, scaled to integers: what every method starts from."""

import math

import numpy as np

from divseg_engine.diverse.energy import Energy, as_graph, is_whole
from divseg_engine.diverse.measures import Gammas
from divseg_engine.diverse.quantise import quantise
from divseg_engine.maxflow.costs import Ladder
from divseg_engine.maxflow.graphs import Graph, Grid
from divseg_engine.maxflow.network import Backend, Network
from divseg_engine.tasks import Crew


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

    def take_network(self, ladder: Ladder) -> Network:
        return self.backend(self.take_graph(), ladder, self.crew)

    def ladder(self, labelings: list[int]) -> Ladder:
        """With one rung for each of these labelings."""
        steps, weights = self.gammas.steps[labelings], self.gammas.weights
        factors = (
            np.empty(0) if weights is None else np.require(weights, np.float64, ["C", "W", "A"])
        )
        return Ladder(steps.ravel(), steps.shape[1], factors, self.node_count, self.scale)
