"""Random energies with a plain statement of their cost, and brute force over that statement."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from hypothesis import strategies as st

from divseg_engine import Energy, Hamming, Linear, Power, Tabulated

EXACT = ["auto", "sequential", "parallel", "bisect", "joint"]
generators = st.integers(0, 2**32).map(np.random.default_rng)


@dataclass
class Case:
    """`energy` is what the solver gets. The other fields say the same without the engine."""

    energy: Energy
    unary: np.ndarray
    tables: list = field(default_factory=list)  # (u, v, 2x2 costs)
    cliques: list = field(default_factory=list)  # (nodes, cost by count of ones)

    def costs(self, labelings):
        labelings = labelings.astype(int)
        total = self.unary[np.arange(len(self.unary)), labelings].sum(axis=1).astype(float)
        for u, v, table in self.tables:
            total += table[labelings[:, u], labelings[:, v]]
        for nodes, table in self.cliques:
            total += table[labelings[:, nodes].sum(axis=1)]
        return total


def pairwise_values(rng, shape, tables, top):
    if not tables:
        return rng.integers(0, top, shape)
    values = rng.integers(-top, top, (*shape, 2, 2))
    excess = values[..., 0, 0] + values[..., 1, 1] - values[..., 0, 1] - values[..., 1, 0]
    values[..., 0, 1] += np.maximum(excess, 0)
    return values


def as_table(value):
    return value if np.ndim(value) else np.array([[0, value], [value, 0]])


def graph_case(rng, n, top=4):
    """Small whole costs, so ties abound. Edges repeat, loop, weigh nothing and miss nodes."""
    unary = rng.integers(-top, top + 1, (n, 2))
    edges = rng.integers(0, n, (rng.integers(0, 2 * n + 1), 2))
    weights = pairwise_values(rng, (len(edges),), rng.random() < 0.4, top)
    tables = [(u, v, as_table(w)) for (u, v), w in zip(edges, weights, strict=True)]
    return Case(Energy.from_edges(unary, edges, weights), unary, tables)


def grid_case(rng, height, width, top=4, edge_top=None):
    unary = rng.integers(-top, top + 1, (height, width, 2))
    steps = {"right": (0, 0, 0, 1), "down": (0, 0, 1, 0)}
    if rng.random() < 0.5:
        steps |= {"down_right": (0, 0, 1, 1), "down_left": (0, 1, 1, 0)}
    planes, tables = {}, []
    for name, (y0, x0, y1, x1) in steps.items():
        shape = (height - y1, width - max(x0, x1))
        planes[name] = pairwise_values(rng, shape, rng.random() < 0.2, edge_top or top)
        for y, x in np.ndindex(shape):
            ends = (y + y0) * width + x + x0, (y + y1) * width + x + x1
            tables.append((*ends, as_table(planes[name][y, x])))
    return Case(Energy.from_grid(unary, **planes), unary.reshape(-1, 2), tables)


def concave_table(rng, shape, length, top=4):
    slopes = -np.sort(rng.integers(-top, top + 1, (*shape, length - 1)), axis=-1)
    return np.cumsum(np.concatenate([rng.integers(-2, 3, (*shape, 1)), slopes], -1), -1)


def add_cliques(rng, case):
    n = len(case.unary)
    for kind in rng.permutation(["pn", "robust", "concave"])[: rng.integers(1, 4)]:
        nodes = rng.permutation(n)[: rng.integers(1, min(n, 30) + 1)]
        minority = np.array([min(k, len(nodes) - k) for k in range(len(nodes) + 1)])
        cost = rng.integers(0, 7)
        if kind == "pn":
            table = cost * (minority > 0)
            case.energy = case.energy.with_pn_potts([nodes], cost)
        elif kind == "robust":
            table = cost * np.minimum(1, minority / 2)
            case.energy = case.energy.with_pn_potts([nodes], [cost], truncation=2)
        else:
            table = concave_table(rng, (), len(nodes) + 1)
            case.energy = case.energy.with_count_costs([nodes], [table])
        case.cliques.append((nodes, table))


def add_constraints(rng, case):
    fixed = rng.choice([-1, 0, 1], case.energy.shape, p=[0.15, 0.7, 0.15])
    case.energy = case.energy.with_constraints(ones=fixed > 0, zeros=fixed < 0)
    case.unary = np.where(np.stack([fixed > 0, fixed < 0], -1).reshape(-1, 2), np.inf, case.unary)


def decorated(rng, case):
    if rng.random() < 0.35:
        add_cliques(rng, case)
    if rng.random() < 0.35:
        add_constraints(rng, case)
    return case


def small_case(rng, most_nodes):
    if rng.random() < 0.5:
        return decorated(rng, graph_case(rng, rng.integers(1, most_nodes + 1)))
    height = rng.integers(1, most_nodes + 1)
    shape = rng.permutation([height, rng.integers(1, most_nodes // height + 1)])
    return decorated(rng, grid_case(rng, *shape))


def random_measure(rng, m, shape, shared=False):
    """A concave measure, and its reward for each node and count of zeros."""
    lam = rng.integers(0, 9) / 4
    weights = None if shared or rng.random() < 0.5 else rng.integers(0, 5, shape) / 2
    zeros = np.arange(m + 1)
    match rng.integers(4 if shared else 5):
        case 0:
            measure, table = Hamming(lam, weights), zeros * (m - zeros)
        case 1:
            measure, table = Linear(lam, weights), -abs(2 * zeros - m)
        case 2:
            p = rng.integers(1, 4)
            measure, table = Power(lam / 4, p, weights), -(abs(2 * zeros - m) ** p) / 4
        case kind:
            table = concave_table(rng, shape if kind == 4 else (), m + 1)
            measure = Tabulated(table, lam, weights)
    factor = np.ones(shape) if weights is None else weights
    return measure, (lam * factor[..., None] * table).reshape(-1, m + 1)


def all_labelings(n):
    return np.array(list(itertools.product([False, True], repeat=n)))


def brute_force(case, m, rewards):
    """The least joint objective over all M-tuples, and the highest nested tuple that has it."""
    n = len(case.unary)
    labelings = all_labelings(n)
    picks = np.indices([len(labelings)] * m).reshape(m, -1).T
    tuples = labelings[picks]
    diversity = rewards[np.arange(n), m - tuples.sum(axis=1)].sum(axis=1)
    objectives = case.costs(labelings)[picks].sum(axis=1) - diversity
    best = tuples[objectives == objectives.min()]
    nested = best[(best[:, :-1] <= best[:, 1:]).all(axis=(1, 2))]
    return objectives.min(), nested.any(axis=0)


def highest_minimiser(case, gamma):
    labelings = all_labelings(len(case.unary))
    costs = case.costs(labelings) + (labelings * gamma).sum(axis=1)
    return labelings[costs == costs.min()].any(axis=0)


def photo_like(seed, height, width, diagonals=False):
    """Smooth real costs with strong edges, on which flow has far to go."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:height, :width]
    slope = np.sin(x / 9 + rng.random()) * np.cos(y / 7) + rng.normal(0, 0.7, x.shape)
    shapes = {"right": (height, width - 1), "down": (height - 1, width)}
    if diagonals:
        shapes |= dict.fromkeys(["down_right", "down_left"], (height - 1, width - 1))
    planes = {name: 4 * rng.random(shape) ** 2 for name, shape in shapes.items()}
    return Energy.from_grid(np.stack([np.zeros_like(slope), slope], -1), **planes)
