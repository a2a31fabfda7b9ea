import itertools

import numpy as np
import pytest

from divseg_engine import Cancelled, CancelToken
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.diverse.expansion import FORBIDDEN, PottsGraph, alpha_expansion


def random_problem(seed, count):
    random = np.random.default_rng(seed)
    nodes = int(random.integers(2, 8))
    pairs = np.array(list(itertools.combinations(range(nodes), 2)))
    pairs = pairs[random.random(len(pairs)) < 0.6]
    weights = random.integers(0, 12, len(pairs))
    costs = random.integers(0, 30, (count, nodes)).astype(np.int32)
    start = random.integers(0, count, nodes)
    costs[(random.random(costs.shape) < 0.15) & (np.arange(count)[:, None] != start)] = FORBIDDEN
    return costs, (pairs[:, 0].copy(), pairs[:, 1].copy(), weights), start


def energies(costs, edges, labelings):
    unary = costs[labelings, np.arange(costs.shape[1])].sum(-1, dtype=np.int64)
    tails, heads, weights = edges
    return unary + (labelings[..., tails] != labelings[..., heads]) @ weights


def expand(costs, edges, start, sweeps=None, cancel=None):
    graph = PottsGraph.of(len(start), *edges)
    return alpha_expansion(costs, graph, start, ThreadTeam(cancel=cancel), sweeps)


def all_labelings(count, nodes):
    return np.array(list(itertools.product(range(count), repeat=nodes)))


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_expansion_is_within_its_bound_of_brute_force(count):
    for seed in range(60):
        costs, edges, start = random_problem(seed, count)
        found = expand(costs, edges, start)
        energy = energies(costs, edges, found)
        least = energies(costs, edges, all_labelings(count, len(start))).min()
        assert least <= energy <= (least if count <= 2 else 2 * least), seed


def test_no_expansion_move_improves_the_result():
    for seed in range(100):
        costs, edges, start = random_problem(seed, 4)
        found = expand(costs, edges, start)
        subsets = all_labelings(2, len(start)).astype(bool)
        moved = np.concatenate([np.where(subsets, alpha, found) for alpha in range(4)])
        assert energies(costs, edges, moved).min() == energies(costs, edges, found), seed


def test_each_sweep_keeps_or_lowers_the_energy():
    for seed in range(40):
        costs, edges, start = random_problem(seed, 4)
        steps = [expand(costs, edges, start, n) for n in range(3)]
        assert (steps[0] == start).all()
        assert (np.diff(energies(costs, edges, np.array(steps))) <= 0).all()


def test_expansion_can_be_cancelled():
    cancel = CancelToken()
    cancel.cancel()
    with pytest.raises(Cancelled):
        expand(*random_problem(0, 3), cancel=cancel)
