"""The methods that solve one cut for each γ. Each returns the level map.

γ falls from each labeling to the next, so the labelings grow, and a node's level is the first
labeling in which it is 1.
"""

from functools import partial

import numpy as np

from divseg_engine.diverse.problem import Problem


def sequential(problem: Problem) -> np.ndarray:
    """One labeling after the other. The flow is kept, and the ones leave the graph."""
    return _on_one_network(problem, halving=False)


def bisect(problem: Problem) -> np.ndarray:
    """Solve the middle labeling, and then its ones and its zeros apart, in log2(M + 1) rounds."""
    return _on_one_network(problem, halving=True)


def parallel(problem: Problem) -> np.ndarray:
    """One group of labelings for each thread, solved sequentially on a network of its own."""
    changes, crew = problem.gammas.changes(), problem.crew
    network = problem.take_network(problem.ladder(changes))
    groups = np.array_split(np.arange(len(changes)), min(crew.threads, len(changes)))
    networks = [network, *(network.copy() for _ in groups[1:])]
    spans = [(int(group[0]), int(group[-1]) + 1) for group in groups]
    found = crew.run(
        [
            partial(network.levels, *span, crew.at_most(1), halving=False)
            for network, span in zip(networks, spans, strict=True)
        ]
    )
    # Each group counts the rungs of its own at which a node is still 0.
    zeros = sum(levels - first for levels, (first, _) in zip(found, spans, strict=True))
    return _level_map(problem, changes, np.asarray(zeros))


def _on_one_network(problem: Problem, halving: bool) -> np.ndarray:
    changes = problem.gammas.changes()
    network = problem.take_network(problem.ladder(changes))
    rungs = network.levels(0, len(changes), problem.crew, halving=halving)
    return _level_map(problem, changes, rungs)


def _level_map(problem: Problem, changes: list[int], rungs: np.ndarray) -> np.ndarray:
    own, dtype = rungs[: problem.node_count], np.min_scalar_type(problem.m)
    if len(changes) == problem.m:
        return own.astype(dtype)
    return np.array([*changes, problem.m], dtype).take(own)
