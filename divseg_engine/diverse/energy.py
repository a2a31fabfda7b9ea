"""Binary submodular energies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.diverse.checks import (
    Shape,
    node_array,
    real_array,
    refuse_any,
    require_shape,
)
from divseg_engine.diverse.terms import Clique, Pairwise, clique_nodes, with_auxiliary_nodes
from divseg_engine.maxflow.costs import differences
from divseg_engine.maxflow.graphs import GRID_STEPS, Graph, Grid, edge_ends

GRID_TERMS = ("right", "down", "down_right", "down_left")


@dataclass(frozen=True, eq=False, repr=False)
class Energy:
    """An energy gives a cost to each labeling of some nodes with 0 and 1.

    Make one with `from_grid` or `from_edges`, and add terms with the `with_` methods, which
    return a new energy. It keeps copies of its arrays, and never changes.
    """

    _unary: np.ndarray
    _pairwise: tuple[Pairwise, ...]
    _edges: np.ndarray | None = None
    _cliques: tuple[Clique, ...] = ()
    _fixed: np.ndarray | None = None  # 1 where a node must be one, -1 where zero

    @classmethod
    def from_grid(
        cls,
        unary: ArrayLike,
        right: ArrayLike,
        down: ArrayLike,
        *,
        down_right: ArrayLike | None = None,
        down_left: ArrayLike | None = None,
    ) -> Self:
        """Make an energy on a 4-connected grid, or an 8-connected one if diagonals are given.

        Parameters
        ----------
        unary : (H, W, 2)
            Each pixel's costs of labels 0 and 1. Infinity forbids a label.
        right : (H, W-1)
            The Potts weight between pixel (y, x) and (y, x+1), paid when their labels differ.
        down : (H-1, W)
            The same between (y, x) and (y+1, x).
        down_right, down_left : (H-1, W-1), optional
            The same between (y, x) and (y+1, x+1), and between (y, x+1) and (y+1, x).

        Any of the last four may have two more axes, (..., 2, 2): a submodular table for each
        edge, indexed by the labels of its two pixels in the order given here.
        """
        costs = _checked_unary(unary, "(H, W, 2)", dimensions=3)
        height, width = costs.shape[:2]
        planes = [right, down]
        if down_right is not None or down_left is not None:
            absent = np.zeros((height - 1, width - 1), np.uint8)
            planes += [absent if plane is None else plane for plane in (down_right, down_left)]
        terms = (
            Pairwise.checked(name, plane, (height - rows, width - abs(columns)))
            for name, plane, (rows, columns) in zip(GRID_TERMS, planes, GRID_STEPS, strict=False)
        )
        return cls(costs, tuple(terms))

    @classmethod
    def from_edges(cls, unary: ArrayLike, edges: ArrayLike, weights: ArrayLike) -> Self:
        """Make an energy on any graph.

        Parameters
        ----------
        unary : (n, 2)
            Each node's costs of labels 0 and 1. Infinity forbids a label.
        edges : (k, 2)
            Pairs of node indices. Repeated edges add up.
        weights : (k,) or (k, 2, 2)
            For each edge a Potts weight, paid when its labels differ, or a submodular table
            indexed by the labels of its first and second node.
        """
        costs = _checked_unary(unary, "(n, 2)", dimensions=2)
        ends = node_array("edges", edges, len(costs))
        if ends.size == 0:
            ends = ends.reshape(0, 2)
        if ends.ndim != 2 or ends.shape[1] != 2:
            raise InputError(f"edges has shape {ends.shape}, and should have (k, 2)")
        term = Pairwise.checked("weights", weights, (len(ends),))
        return cls(costs, (term,), np.ascontiguousarray(ends.T))

    @property
    def shape(self) -> Shape:
        """The shape of one labeling is (H, W) or (n,)."""
        return self._unary.shape[:-1]

    def with_constraints(
        self, *, ones: ArrayLike | None = None, zeros: ArrayLike | None = None
    ) -> Self:
        """Fix the labels of the nodes in two bool masks of `shape`, whatever they cost."""
        fixed = np.zeros(self.shape, np.int8) if self._fixed is None else self._fixed.copy()
        for name, values, sign, label in (("ones", ones, 1, 1), ("zeros", zeros, -1, 0)):
            if values is not None:
                mask = self._checked_labeling(name, values)
                forbidden = (fixed == -sign) | np.isinf(self._unary[..., label])
                refuse_any(mask & forbidden, name, f"is already fixed to {1 - label}")
                fixed[mask] = sign
        return replace(self, _fixed=fixed)

    def with_count_costs(self, cliques: Sequence[ArrayLike], costs: Sequence[ArrayLike]) -> Self:
        """Add `costs[i][k]` when k nodes of `cliques[i]` are ones. Each table must be concave.

        A clique lists node indices. On a grid, pixel (y, x) is node `y * W + x`.
        """
        if len(costs) != len(cliques):
            raise InputError(f"costs has {len(costs)} tables for {len(cliques)} cliques")
        added = (
            Clique.checked(f"costs[{index}]", nodes, table)
            for index, (nodes, table) in enumerate(zip(self._nodes(cliques), costs, strict=True))
        )
        return replace(self, _cliques=(*self._cliques, *added))

    def with_pn_potts(
        self, cliques: Sequence[ArrayLike], costs: ArrayLike, *, truncation: ArrayLike = 1
    ) -> Self:
        """Add `costs[i]` unless all the nodes of `cliques[i]` agree: the Pⁿ Potts term.

        A `truncation` above 1 gives the robust term: a minority of k nodes pays
        `cost * min(1, k / truncation)`. Both take one number, or one for each clique.
        """
        full, limits = real_array("costs", costs), real_array("truncation", truncation)
        require_shape("costs", full, (), (len(cliques),))
        require_shape("truncation", limits, (), (len(cliques),))
        refuse_any(full < 0, "costs", "is negative, and so not submodular")
        refuse_any(limits < 1, "truncation", "is less than 1")
        added = []
        for nodes, cost, limit, _ in zip(
            self._nodes(cliques), *np.broadcast_arrays(full, limits, np.empty(len(cliques))),
            strict=True,
        ):  # fmt: skip
            counts = np.arange(len(nodes) + 1)
            minority = np.minimum(counts, counts[::-1])
            added.append(Clique(nodes, float(cost) * np.minimum(minority, limit) / limit))
        return replace(self, _cliques=(*self._cliques, *added))

    def evaluate(self, labeling: ArrayLike) -> float:
        """Return the cost of one labeling, or infinity if it breaks a constraint."""
        ones = self._checked_labeling("labeling", labeling)
        if self._fixed is not None and (self._fixed == np.where(ones, -1, 1)).any():
            return math.inf
        costs = [np.where(ones, self._unary[..., 1], self._unary[..., 0]).sum(dtype=np.float64)]
        for term, (tails, heads) in zip(self._pairwise, self._ends(), strict=True):
            costs.append(term.cost(ones[tails], ones[heads]))
        costs += [clique.cost(ones.ravel()) for clique in self._cliques]
        return float(sum(costs))

    def __repr__(self) -> str:
        return f"<Energy of shape {self.shape}>"

    def _ends(self) -> list:
        if self._edges is not None:
            return [tuple(self._edges)]
        return [edge_ends(direction) for direction in range(len(self._pairwise))]

    def _nodes(self, cliques: Sequence[ArrayLike]) -> list[np.ndarray]:
        count = math.prod(self.shape)
        return [clique_nodes(f"cliques[{i}]", nodes, count) for i, nodes in enumerate(cliques)]

    def _checked_labeling(self, name: str, values: ArrayLike) -> np.ndarray:
        array = real_array(name, values)
        require_shape(name, array, self.shape)
        if array.dtype != bool:
            refuse_any((array != 0) & (array != 1), name, "is neither 0 nor 1")
        return array.astype(bool, copy=False)


def potts_grid(unary: np.ndarray, weights: Sequence[np.ndarray], fixed: np.ndarray) -> Energy:
    """Return a constrained Potts energy on a grid, without copying the arrays.

    The weights must be finite and not negative. `fixed` is 1 for a one and -1 for a zero.
    """
    refuse_any(~np.isfinite(unary), "unary", "is not finite")
    return Energy(unary, tuple(Pairwise(plane, False) for plane in weights), _fixed=fixed)


def potts_window(energy: Energy, rows: slice, columns: slice) -> Energy:
    """Return a rectangle of a `potts_grid`, without the edges that leave it."""
    assert energy._fixed is not None
    weights = [
        term.values[
            rows.start : rows.stop - down, columns.start : columns.stop - abs(across)
        ].copy()
        for term, (down, across) in zip(energy._pairwise, GRID_STEPS, strict=False)
    ]
    pairwise = tuple(Pairwise(plane, False) for plane in weights)
    return Energy(energy._unary[rows, columns], pairwise, _fixed=energy._fixed[rows, columns])


def is_whole(energy: Energy) -> bool:
    """Return whether the unary and pairwise costs were given as integers."""
    arrays = energy._unary, *(term.values for term in energy._pairwise)
    return all(array.dtype.kind != "f" for array in arrays)


def as_graph(energy: Energy) -> Graph | Grid:
    """Return the min-cut problem with the energy's minimisers. A fixed node has infinite excess."""
    excess = _excess(energy._unary)
    for term, ends in zip(energy._pairwise, energy._ends(), strict=True):
        if term.has_tables:
            for nodes, share in zip(ends, term.excesses(), strict=True):
                np.add.at(excess, nodes, share)
    if energy._fixed is not None:
        np.copyto(excess, np.inf, where=energy._fixed > 0)
        np.copyto(excess, -np.inf, where=energy._fixed < 0)

    capacities = tuple(term.capacities() for term in energy._pairwise)
    graph: Graph | Grid
    if energy._edges is None:
        graph = Grid((energy.shape[0], energy.shape[1]), excess.ravel(), capacities)
    else:
        graph = Graph(excess, energy._edges[0], energy._edges[1], capacities[0], capacities[0])
    return with_auxiliary_nodes(graph.as_edge_list(), energy._cliques) if energy._cliques else graph


def _checked_unary(unary: ArrayLike, expected: str, dimensions: int) -> np.ndarray:
    costs = real_array("unary", unary, allow_infinity=True)
    if costs.ndim != dimensions or costs.shape[-1] != 2 or costs.size == 0:
        raise InputError(f"unary has shape {costs.shape}, and should have {expected}, not empty")
    if costs.dtype.kind == "f":
        refuse_any(
            np.isinf(costs[..., 0]) & np.isinf(costs[..., 1]), "unary", "forbids both labels"
        )
    return costs


def _excess(unary: np.ndarray) -> np.ndarray:
    if unary.dtype.kind == "f" or unary.dtype.itemsize < 8:
        return differences(unary)  # Too large a difference is as good as infinite.
    # A float would lose the small difference of two large integers.
    first, second = unary[..., 0], unary[..., 1]
    distance = np.maximum(first, second).astype(np.uint64) - np.minimum(first, second).astype(
        np.uint64
    )
    return np.where(first < second, -1.0, 1.0) * distance
