"""The methods that make one cut for each γ. Each returns the level map.

γ falls from each labeling to the next, so the labelings grow, and a node's level is the first
labeling in which it is 1. The window uses `bisect`, because it is faster than the paper's
`parallel`. Both run on the threads of `problem.team`, which in the window are the QThreads of
`divseg_gui/core/executor.py`.
"""

from functools import partial

import numpy as np

from divseg_engine.diverse.problem import IntegerProblem


def sequential(problem: IntegerProblem) -> np.ndarray:
    """Cut at each γ in turn, keeping the flow. Nodes that become 1 leave the graph."""
    return _on_one_network(problem, bisecting=False)


def bisect(problem: IntegerProblem) -> np.ndarray:
    """Cut at the middle γ, and then solve its ones and its zeros apart, in about log2(M) rounds."""
    return _on_one_network(problem, bisecting=True)


def parallel(problem: IntegerProblem) -> np.ndarray:
    """Give each thread a group of γ and a copy of the graph, as the paper does."""
    changes, team = problem.gammas.changes(), problem.team
    network = problem.take_network(problem.scaled_gammas(changes))
    groups = np.array_split(np.arange(len(changes)), min(team.threads, len(changes)))
    networks = [network, *(network.copy() for _ in groups[1:])]
    spans = [(int(group[0]), int(group[-1]) + 1) for group in groups]
    found = team.run(
        [
            partial(network.levels, *span, team.at_most(1), bisecting=False)
            for network, span in zip(networks, spans, strict=True)
        ]
    )
    # Each group counts those of its own γ at which a node is still 0.
    zeros = sum(levels - first for levels, (first, _) in zip(found, spans, strict=True))
    return _level_map(problem, changes, np.asarray(zeros))


def _on_one_network(problem: IntegerProblem, bisecting: bool) -> np.ndarray:
    changes = problem.gammas.changes()
    network = problem.take_network(problem.scaled_gammas(changes))
    indices = network.levels(0, len(changes), problem.team, bisecting=bisecting)
    return _level_map(problem, changes, indices)


def _level_map(problem: IntegerProblem, changes: list[int], indices: np.ndarray) -> np.ndarray:
    """Turn indices into the distinct γ into indices into all M labelings."""
    own, dtype = indices[: problem.node_count], np.min_scalar_type(problem.m)
    if len(changes) == problem.m:
        return own.astype(dtype)
    return np.array([*changes, problem.m], dtype).take(own)
