"""The methods that solve one cut for each γ. Each returns the level map.

γ falls from each labeling to the next, so the labelings grow, and a node's level is the first
labeling in which it is 1.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from divseg_engine.compiled import kernel
from divseg_engine.diverse.problem import Problem
from divseg_engine.maxflow.network import Network, all_nodes
from divseg_engine.tasks import Crew

# Below this many nodes, waking a thread takes longer than the cut.
MIN_NODES_FOR_THREADS = 10_000


class _Part(NamedTuple):
    """Nodes whose level is one of `levels`, and the labeling whose γ they now bear."""

    nodes: np.ndarray
    levels: Sequence[int]
    charged: int


def sequential(problem: Problem) -> np.ndarray:
    """One labeling after the other. The flow is kept, and the ones leave the graph."""
    network, charged = _prepared_network(problem)
    return _walk(problem, network, problem.gammas.changes(), charged)


def parallel(problem: Problem) -> np.ndarray:
    """One group of labelings for each thread, solved sequentially on a network of its own."""
    network, charged = _prepared_network(problem)
    changes = problem.gammas.changes()
    groups = np.array_split(changes, min(problem.crew.threads, len(changes)))
    networks = [network, *(network.copy() for _ in groups[1:])]
    walks = [
        partial(_walk, problem, network, group.tolist(), charged)
        for network, group in zip(networks, groups, strict=True)
    ]
    return reduce(np.minimum, problem.crew.run(walks))


def bisect(problem: Problem) -> np.ndarray:
    """Solve the middle labeling, and then its ones and its zeros apart, in log2(M + 1) rounds."""
    network, charged = _prepared_network(problem)
    crew = crew_for(network, problem.crew)
    levels = problem.level_map(0)

    def halve(part: _Part) -> list[_Part]:
        middle = _middle(part.levels)
        labeling = part.levels[middle]
        _recharge(problem, network, part.nodes, part.charged, labeling)
        if len(part.levels) == 2:
            # No cut follows this one, so the edges across it may stay.
            _choose(levels, problem.own(part.nodes), network.cut(part.nodes), *part.levels)
            return []
        ones, zeros = network.split(part.nodes)
        halves = []
        for nodes, rest in (ones, part.levels[: middle + 1]), (zeros, part.levels[middle + 1 :]):
            if len(rest) == 1:
                _assign(levels, problem.own(nodes), rest[0])
            elif len(nodes):
                halves.append(_Part(nodes, rest, labeling))
        return halves

    parts = [_Part(all_nodes(network), _possible_levels(problem), charged)]
    while parts:
        parts.sort(key=lambda part: len(part.nodes), reverse=True)
        parts = [half for pair in crew.run([partial(halve, p) for p in parts]) for half in pair]
    return levels


def crew_for(network: Network, crew: Crew) -> Crew:
    return crew if network.size >= MIN_NODES_FOR_THREADS else replace(crew, threads=1)


def _possible_levels(problem: Problem) -> list[int]:
    return [*problem.gammas.changes(), problem.m]


def _middle(levels: Sequence[int]) -> int:
    return len(levels) // 2 - 1


def _prepared_network(problem: Problem) -> tuple[Network, int]:
    """A network that bears the middle labeling's γ, and the index of that labeling."""
    network = problem.take_network()
    levels = _possible_levels(problem)
    labeling = levels[_middle(levels)]
    nodes = problem.own(all_nodes(network))
    network.charge(nodes, problem.gamma(labeling, nodes))
    network.prepare()
    return network, labeling


def _walk(problem: Problem, network: Network, labelings: list[int], charged: int) -> np.ndarray:
    levels = problem.level_map(problem.m)
    undecided = all_nodes(network)
    for labeling in labelings:
        _recharge(problem, network, undecided, charged, labeling)
        ones, undecided = network.split(undecided)
        _assign(levels, problem.own(ones), labeling)
        charged = labeling
        if not len(undecided):
            break
    return levels


def _recharge(problem: Problem, network: Network, nodes: np.ndarray, old: int, new: int) -> None:
    if new != old:
        nodes = problem.own(nodes)
        network.charge(nodes, problem.gamma(new, nodes) - problem.gamma(old, nodes))


@kernel
def _assign(levels: np.ndarray, nodes: np.ndarray, level: int) -> None:
    for node in nodes:
        levels[node] = level


@kernel
def _choose(levels: np.ndarray, nodes: np.ndarray, ones: np.ndarray, low: int, high: int) -> None:
    for index in range(len(nodes)):
        levels[nodes[index]] = low if ones[index] else high
