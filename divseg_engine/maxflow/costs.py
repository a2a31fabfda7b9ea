"""Real costs, and the one rule by which they become the integers that are cut."""

from typing import NamedTuple, Self

import numpy as np

from divseg_engine.compiled import kernel, step
from divseg_engine.maxflow.graphs import Graph
from divseg_engine.maxflow.intrinsics import as_index, pointer_to, unchecked
from divseg_engine.maxflow.memory import scratch

_KINDS = tuple(map(np.dtype, (np.float64, np.float32, np.int32, np.int16)))
_BATCH = 512  # pairs


class Scale(NamedTuple):
    """Multiplies by a power of two, which changes no digit, and then rounds."""

    factor: float
    # A cost beyond this outweighs all of a node's edges and any γ, and is cut back to it.
    decisive: float

    def of(self, values: np.ndarray) -> np.ndarray:
        result = np.empty(values.shape, np.int64)
        _round_all(self, np.require(values, np.float64, ["C", "W", "A"]).ravel(), result.ravel())
        return result

    def of_graph(self, graph: Graph) -> Graph:
        forward = self.of(graph.forward)
        backward = forward if graph.backward is graph.forward else self.of(graph.backward)
        return graph.with_values(self.of(graph.surplus), (forward, backward))


class Ladder(NamedTuple):
    """Falling γ, each of which a cut adds to the cost of label 1. Each is called a rung."""

    steps: np.ndarray  # float64, with `columns` values for each rung
    columns: int  # 1, or one for each node that takes γ
    weights: np.ndarray  # float64: a factor for each node that takes γ, or empty
    own: int  # the nodes that take γ. Auxiliary ones follow them.
    scale: Scale

    @classmethod
    def level(cls, scale: Scale, rungs: int = 1) -> Self:
        """A ladder whose γ are zero."""
        return cls(np.zeros(rungs), 1, np.empty(0), 0, scale)

    @property
    def rungs(self) -> int:
        return len(self.steps) // self.columns

    def at(self, rung: int, nodes: np.ndarray) -> np.ndarray:
        """The γ of some nodes, as integers."""
        costs = np.zeros(len(nodes))
        own = nodes[nodes < self.own]
        values = self.steps[rung * self.columns + (own if self.columns > 1 else 0)]
        costs[nodes < self.own] = values * self.weights[own] if len(self.weights) else values
        return self.scale.of(costs)


class Numbers(NamedTuple):
    """An array of any of the usual dtypes, so that one compiled kernel reads them all."""

    data: np.ndarray
    kind: int

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        usual = values.dtype if values.dtype in _KINDS else _KINDS[0]
        return cls(
            np.require(values, usual, ["C", "W", "A"]).ravel().view(np.uint8), _KINDS.index(usual)
        )


def differences(pairs: np.ndarray) -> np.ndarray:
    """The first of each pair less the second, as float64."""
    out = scratch(pairs.size // 2, np.float64)
    _subtract(Numbers.of(pairs), out)
    return out.reshape(pairs.shape[:-1])


@kernel
def _subtract(pairs: Numbers, out: np.ndarray) -> None:
    given, real = unchecked(pairs), np.empty(2 * _BATCH)
    for first in range(0, len(out), _BATCH):
        part = out[first : first + _BATCH]
        read(given, 2 * first, 2 * len(part), real, as_index(0))
        for index in range(len(part)):
            part[index] = real[2 * index] - real[2 * index + 1]


@step
def read(numbers: Numbers, start: int, count: int, out: np.ndarray, at: int) -> None:
    """Copy some of the unchecked numbers to float64."""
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
def rounded(scale: Scale, value: float) -> float:
    """The integer that stands for a cost, still as a float."""
    # Nothing rounds to zero, so that the smallest cost still breaks a tie.
    size = max(np.rint(min(abs(value), scale.decisive) * scale.factor), 1.0)
    return size if value > 0 else -size if value < 0 else 0.0


@step
def gamma(ladder: Ladder, weighted: bool, rung: int, node: int) -> float:
    """`Ladder.at`, for one node that takes γ."""
    value = ladder.steps[rung * ladder.columns + (node if ladder.columns > 1 else 0)]
    return rounded(ladder.scale, value * ladder.weights[node] if weighted else value)


@kernel
def _round_all(scale: Scale, values: np.ndarray, out: np.ndarray) -> None:
    for index in range(len(values)):
        out[index] = np.int64(rounded(scale, values[index]))
