"""Real costs, and the one rule by which they become the integers that are cut."""

from typing import NamedTuple, Self

import numpy as np

from divseg_engine.core.compiled import kernel, step
from divseg_engine.maxflow.graphs import Graph
from divseg_engine.maxflow.intrinsics import as_index, pointer_to, unchecked
from divseg_engine.maxflow.memory import scratch

_KINDS = tuple(map(np.dtype, (np.float64, np.float32, np.int32, np.int16)))
_BATCH = 512  # pairs


class CostScale(NamedTuple):
    """Costs are multiplied by a power of two, which loses no digit, and then rounded."""

    factor: float
    # A cost beyond this outweighs all of a node's edges and any γ, and is cut back to it.
    limit: float

    def of(self, values: np.ndarray) -> np.ndarray:
        result = np.empty(values.shape, np.int64)
        _round_all(self, np.require(values, np.float64, ["C", "W", "A"]).ravel(), result.ravel())
        return result

    def of_graph(self, graph: Graph) -> Graph:
        forward = self.of(graph.forward)
        backward = forward if graph.backward is graph.forward else self.of(graph.backward)
        return graph.with_values(self.of(graph.excess), (forward, backward))


class ScaledGammas(NamedTuple):
    """A falling sequence of γ. A cut adds one of them to the cost of label 1."""

    values: np.ndarray  # float64, with `columns` values per index
    columns: int  # 1, or one for each node that takes γ
    weights: np.ndarray  # float64: a factor for each node that takes γ, or empty
    own: int  # the nodes that take γ. Auxiliary ones follow them.
    scale: CostScale

    @classmethod
    def zeros(cls, scale: CostScale, count: int = 1) -> Self:
        return cls(np.zeros(count), 1, np.empty(0), 0, scale)

    @property
    def size(self) -> int:
        return len(self.values) // self.columns

    def at(self, gamma_index: int, nodes: np.ndarray) -> np.ndarray:
        """Return the γ of some nodes, as integers."""
        costs = np.zeros(len(nodes))
        own = nodes[nodes < self.own]
        values = self.values[gamma_index * self.columns + (own if self.columns > 1 else 0)]
        costs[nodes < self.own] = values * self.weights[own] if len(self.weights) else values
        return self.scale.of(costs)


class TypedArray(NamedTuple):
    """The bytes of an array with a code for its dtype, so that one compiled kernel reads any."""

    data: np.ndarray
    kind: int

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        usual = values.dtype if values.dtype in _KINDS else _KINDS[0]
        return cls(
            np.require(values, usual, ["C", "W", "A"]).ravel().view(np.uint8), _KINDS.index(usual)
        )


def differences(pairs: np.ndarray) -> np.ndarray:
    """Return the first of each pair less the second, as float64."""
    out = scratch(pairs.size // 2, np.float64)
    _subtract(TypedArray.of(pairs), out)
    return out.reshape(pairs.shape[:-1])


@kernel
def _subtract(pairs: TypedArray, out: np.ndarray) -> None:
    given, real = unchecked(pairs), np.empty(2 * _BATCH)
    for first in range(0, len(out), _BATCH):
        part = out[first : first + _BATCH]
        read(given, 2 * first, 2 * len(part), real, as_index(0))
        for index in range(len(part)):
            part[index] = real[2 * index] - real[2 * index + 1]


@step
def read(numbers: TypedArray, start: int, count: int, out: np.ndarray, at: int) -> None:
    """Copy `count` values to `out[at:]` as float64."""
    if numbers.kind == 0:
        _copy(pointer_to(numbers.data, np.float64), start, count, out, at)
    elif numbers.kind == 1:
        _copy(pointer_to(numbers.data, np.float32), start, count, out, at)
    elif numbers.kind == 2:
        _copy(pointer_to(numbers.data, np.int32), start, count, out, at)
    else:
        _copy(pointer_to(numbers.data, np.int16), start, count, out, at)


@step
def _copy(values: np.ndarray, start: int, count: int, out: np.ndarray, at: int) -> None:
    for index in range(count):
        out[np.uintp(at + index)] = values[start + index]


@step
def rounded(scale: CostScale, value: float) -> float:
    """Return the integer that stands for a cost, as a float."""
    # Nothing rounds to zero, so that the smallest cost still breaks a tie.
    size = max(np.rint(min(abs(value), scale.limit) * scale.factor), 1.0)
    return size if value > 0 else -size if value < 0 else 0.0


@step
def gamma(gammas: ScaledGammas, weighted: bool, gamma_index: int, node: int) -> float:
    """Return `ScaledGammas.at` for one node that takes γ."""
    value = gammas.values[gamma_index * gammas.columns + (node if gammas.columns > 1 else 0)]
    return rounded(gammas.scale, value * gammas.weights[node] if weighted else value)


@kernel
def _round_all(scale: CostScale, values: np.ndarray, out: np.ndarray) -> None:
    for index in range(len(values)):
        out[index] = np.int64(rounded(scale, values[index]))
