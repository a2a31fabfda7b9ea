"""A diverse problem with its costs scaled to integers. Every method starts from one."""

import math

import numpy as np

from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.diverse.energy import Energy, as_graph, is_whole
from divseg_engine.diverse.gamma import Gammas
from divseg_engine.diverse.quantise import quantise
from divseg_engine.maxflow.costs import ScaledGammas
from divseg_engine.maxflow.graphs import Graph, Grid
from divseg_engine.maxflow.network import Backend, Network


class IntegerProblem:
    def __init__(self, energy: Energy, gammas: Gammas, backend: Backend, team: ThreadTeam) -> None:
        self.m = len(gammas.values)
        self.gammas = gammas
        self.team = team
        self.backend = backend
        # Auxiliary nodes come after this many, and take no γ.
        self.node_count = math.prod(energy.shape)
        graph, self.scale = quantise(as_graph(energy), gammas.largest(), self.m, is_whole(energy))
        self._graphs = [graph]

    def take_graph(self) -> Graph | Grid:
        """Return the graph and forget it, so that it is freed once a network is built from it."""
        return self._graphs.pop()

    def take_network(self, gammas: ScaledGammas) -> Network:
        return self.backend(self.take_graph(), gammas, self.team)

    def scaled_gammas(self, labelings: list[int]) -> ScaledGammas:
        """Return the γ of these labelings in the form that a network takes."""
        values, weights = self.gammas.values[labelings], self.gammas.weights
        factors = (
            np.empty(0) if weights is None else np.require(weights, np.float64, ["C", "W", "A"])
        )
        return ScaledGammas(values.ravel(), values.shape[1], factors, self.node_count, self.scale)
