"""DivMBest (Batra et al. 2012): the greedy baseline."""

import numpy as np

from divseg_engine.diverse.measures import Hamming
from divseg_engine.diverse.problem import Problem
from divseg_engine.maxflow.costs import Ladder


def divmbest(problem: Problem, measure: Hamming) -> np.ndarray:
    """The labelings in the order found, each rewarded for differing from those before it.

    The flow is kept from each cut to the next, and gets the same head start as in the other
    methods. Repeating that for each cut costs more than it saves. The search trees are not worth
    keeping, because every node's cost changes.
    """
    network = problem.take_network(Ladder.level(problem.scale))
    weights = np.ones(1) if measure.weights is None else measure.weights.ravel()
    reward = problem.scale.of(measure.lam * weights.astype(np.float64))
    labelings = np.empty((problem.m, problem.node_count), bool)
    for index in range(problem.m):
        if index:
            network.charge(np.where(labelings[index - 1], reward, -reward))
        labelings[index] = network.levels(0, 1, problem.crew)[: problem.node_count] == 0
    return labelings
