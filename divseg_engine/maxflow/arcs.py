"""The two layouts in which a kernel walks a graph. Each edge is a pair of sister arcs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from divseg_engine.core.compiled import kernel
from divseg_engine.core.errors import InputError
from divseg_engine.maxflow.graphs import GRID_STEPS, Graph, Grid

MAX_ARCS = np.iinfo(np.int32).max


class GridArcs(NamedTuple):
    """Arc `node << shift | k` leads to `node + offsets[k]`. Arcs k and k ^ 1 point opposite ways.

    Arcs that leave the grid exist too, with no capacity.
    """

    shift: int
    offsets: np.ndarray


class ListedArcs(NamedTuple):
    """The arcs from a node are `first[node]` up to `first[node + 1]`."""

    first: np.ndarray
    heads: np.ndarray
    sisters: np.ndarray


Arcs = GridArcs | ListedArcs


def check_arc_count(count: int) -> None:
    if count > MAX_ARCS:
        raise InputError(f"the graph has {count:,} arcs, and the solver holds {MAX_ARCS:,}")


def grid_arcs(grid: Grid) -> GridArcs:
    steps = GRID_STEPS[: len(grid.capacities)]
    offsets = [sign * (down * grid.shape[1] + across) for down, across in steps for sign in (1, -1)]
    check_arc_count(len(grid.excess) * len(offsets))
    return GridArcs(len(offsets).bit_length() - 1, np.array(offsets, np.int64))


def listed_arcs(graph: Graph) -> tuple[ListedArcs, np.ndarray, int]:
    """Return the graph's arcs, their capacities, and its bandwidth.

    The bandwidth is the largest difference between the node indices of an edge.
    """
    count = 2 * len(graph.tails)
    check_arc_count(max(count, len(graph.excess)))
    first = np.zeros(len(graph.excess) + 1, np.int32)
    arcs = ListedArcs(first, np.empty(count, np.int32), np.empty(count, np.int32))
    capacity = np.empty(count, np.int64)
    bandwidth = _sort_by_tail(
        graph.tails, graph.heads, graph.forward, graph.backward, arcs, capacity
    )
    return arcs, capacity, bandwidth


@kernel
def _sort_by_tail(
    tails: np.ndarray,
    heads: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    arcs: ListedArcs,
    capacity: np.ndarray,
) -> int:
    first, bandwidth = arcs.first, 0
    for edge in range(len(tails)):
        bandwidth = max(bandwidth, abs(tails[edge] - heads[edge]))
        first[tails[edge]] += 1
        first[heads[edge]] += 1
    for node in range(1, len(first)):
        first[node] += first[node - 1]
    # Each entry now marks the end of its node's arcs, and is counted down to their start.
    for edge in range(len(tails)):
        tail, head = tails[edge], heads[edge]
        first[tail] -= 1
        out = first[tail]
        first[head] -= 1
        back = first[head]
        arcs.heads[out], arcs.sisters[out], capacity[out] = head, back, forward[edge]
        arcs.heads[back], arcs.sisters[back], capacity[back] = tail, out, backward[edge]
    return bandwidth


def _by_layout(on_grid: Callable[..., Any], on_list: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function for kernels whose body is chosen by the layout at compile time."""

    def chosen(arcs: Arcs, index: int) -> Any:
        raise TypeError("only a kernel can call this")

    @overload(chosen, strict=False, jit_options={"forceinline": True})
    def choose(arcs: Any, index: Any) -> Callable[..., Any]:
        return on_grid if arcs.instance_class is GridArcs else on_list

    return chosen


arcs_from = _by_layout(
    lambda arcs, node: range(node << arcs.shift, (node + 1) << arcs.shift),
    lambda arcs, node: range(np.intp(arcs.first[node]), np.intp(arcs.first[node + 1])),
)
head_of = _by_layout(
    lambda arcs, arc: (arc >> arcs.shift) + arcs.offsets[arc & ((1 << arcs.shift) - 1)],
    lambda arcs, arc: np.intp(arcs.heads[arc]),
)
sister_of = _by_layout(
    lambda arcs, arc: (arc ^ 1) + (arcs.offsets[arc & ((1 << arcs.shift) - 1)] << arcs.shift),
    lambda arcs, arc: np.intp(arcs.sisters[arc]),
)


def neighbours_are_equal(arcs: Arcs, values: np.ndarray, node: int) -> bool:
    """Return whether all of a grid node's neighbours have its value. An edge list gives False.

    Only kernels can call it, and all the node's arcs must end within the unchecked `values`.
    """
    raise TypeError("only a kernel can call this")


@overload(neighbours_are_equal, strict=False, jit_options={"forceinline": True})
def _neighbours_are_equal(arcs: Any, values: Any, node: Any) -> Callable[..., Any]:
    def on_grid(arcs: GridArcs, values: np.ndarray, node: int) -> bool:
        own, above, below = values[node], node - arcs.offsets[2], node + arcs.offsets[2]
        unlike = (values[node - 1] ^ own) | (values[node + 1] ^ own)
        unlike |= (values[above] ^ own) | (values[below] ^ own)
        if arcs.shift > 2:
            unlike |= (values[above - 1] ^ own) | (values[above + 1] ^ own)
            unlike |= (values[below - 1] ^ own) | (values[below + 1] ^ own)
        return not unlike

    return on_grid if arcs.instance_class is GridArcs else lambda arcs, values, node: False
