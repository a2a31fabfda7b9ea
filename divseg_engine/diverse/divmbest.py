"""DivMBest (Batra et al. 2012): the greedy baseline."""

import numpy as np

from divseg_engine.diverse.measures import Hamming
from divseg_engine.diverse.problem import IntegerProblem
from divseg_engine.maxflow.costs import ScaledGammas


def divmbest(problem: IntegerProblem, measure: Hamming) -> np.ndarray:
    """Return the labelings in the order found. Each is rewarded for differing from those before.

    The flow gets the same warm start as in the other methods, and is kept from each cut to the
    next. A warm start for every cut costs more than it saves. The search trees are not kept,
    because every node's cost changes.
    """
    network = problem.take_network(ScaledGammas.zeros(problem.scale))
    weights = np.ones(1) if measure.weights is None else measure.weights.ravel()
    reward = problem.scale.of(measure.lam * weights.astype(np.float64))
    labelings = np.empty((problem.m, problem.node_count), bool)
    for index in range(problem.m):
        if index:
            network.add_costs(np.where(labelings[index - 1], reward, -reward))
        labelings[index] = network.levels(0, 1, problem.team)[: problem.node_count] == 0
    return labelings
