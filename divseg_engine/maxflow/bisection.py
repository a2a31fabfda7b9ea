"""Finding each node's level, which is the index of the first γ at which it is 1.

Each node has a range of possible levels. A round cuts every node at one γ of its own range, which
halves the range or takes one level off its end. Edges between nodes of different ranges stay
saturated, and are removed.

The nodes are searched in strips, whose trees are then joined in pairs (Liu and Sun 2010), so that
all threads work on each round. After the first cut, its two sides have separate rounds, so that one
side has work for the threads that the other's last joins leave idle.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import kernel, step
from divseg_engine.maxflow.arcs import arcs_from, head_of, neighbours_are_equal, sister_of
from divseg_engine.maxflow.boykov_kolmogorov import (
    SINK,
    SearchState,
    Span,
    activate_if_reachable,
    maximise_flow,
    reset_node,
    within,
)
from divseg_engine.maxflow.costs import ScaledGammas, gamma
from divseg_engine.maxflow.intrinsics import as_index, unchecked
from divseg_engine.maxflow.schedule import (
    KernelTask,
    Schedule,
    affinity_of,
    claim,
    finish_and_claim,
    task_at,
    task_table,
)

_START, _DIVIDE, _SEARCH, _NARROW, _JOIN, _END = range(6)
ONES, ZEROS, BOTH = range(3)  # sides


class Rounds(NamedTuple):
    # Each node's level lies in this range.
    low: np.ndarray
    high: np.ndarray
    # The nodes whose range is more than one level, in a list for each strip and side.
    open_nodes: np.ndarray
    # The first node of each strip, followed by the number of nodes.
    first: np.ndarray
    # Each list's start in `open_nodes`, its length, and the time of its search.
    open_starts: np.ndarray
    open_counts: np.ndarray
    clocks: np.ndarray
    gammas: ScaledGammas
    weighted: bool
    # The index of the γ that all nodes have at the start, and the range that they start with.
    applied: int
    lowest: int
    highest: int
    bisecting: bool
    # No edge joins nodes that lie further apart.
    bandwidth: int


def round_count(count: int, bisecting: bool) -> int:
    return 2 + (count // 2 - 1).bit_length() if bisecting and count > 1 else count


@lru_cache(8)
def round_tasks(rounds: int, strips: int, bisecting: bool) -> np.ndarray:
    """Return the task table. `strips` is a power of two, and a task's `variant` is its side."""
    tasks: list[KernelTask] = []
    affinities = [affinity_of(strip, strips) for strip in range(strips)]

    def for_each_strip(kind: int, side: int, needs: Sequence[int]) -> range:
        for strip, (affinity, needed) in enumerate(zip(affinities, needs, strict=True)):
            tasks.append(
                KernelTask(max(needed, 0), needed + 1, affinity, kind, side, strip, 0, strip + 1)
            )
        return range(len(tasks) - strips, len(tasks))

    def cut(kind: int, side: int, needs: Sequence[int]) -> list[int]:
        start, width = for_each_strip(kind, side, needs).start, 2
        while width <= strips:
            for first in range(0, strips, width):
                positions = first, first + width // 2, first + width
                tasks.append(
                    KernelTask(start, start + 2, affinities[first], _JOIN, side, *positions)
                )
                start += 2
            width *= 2
        return [len(tasks) - 1] * strips

    divided = for_each_strip(_DIVIDE, BOTH, cut(_START, BOTH, [-1] * strips))
    sides = (ZEROS, ONES) if bisecting else (ZEROS,)
    if rounds > 1:
        latest = {side: cut(_SEARCH, side, divided) for side in sides}
        for _ in range(rounds - 2):
            latest = {side: cut(_NARROW, side, latest[side]) for side in sides}
        for side in sides:
            for_each_strip(_END, side, latest[side])
    return task_table(tasks)


@kernel
def narrow(rounds: Rounds, search: SearchState, schedule: Schedule) -> int:
    """Run this thread's share of the rounds."""
    state, own, shared = unchecked(rounds), unchecked(search), unchecked(schedule)
    index = claim(shared)
    while index >= 0:
        task = task_at(shared, index)
        span, clock = (state.first[task.first], state.first[task.end]), 0
        listed = _list_of(task.first, task.variant)
        if task.kind == _JOIN:
            _join(state, own, span, state.first[task.middle], task.variant)
            clock = max(state.clocks[listed], state.clocks[_list_of(task.middle, task.variant)])
        else:
            if task.kind == _START:
                _start(state, own, task.first)
            elif task.kind == _DIVIDE:
                _divide(state, own, task.first)
            elif task.kind != _SEARCH:
                _advance(state, own, listed)
            if task.kind != _DIVIDE:
                _separate(state, own, span, listed)
        state.clocks[listed] = maximise_flow(own, span, clock, shared.stop)
        index = finish_and_claim(shared, index)
    return index


@step
def _list_of(strip: int, side: int) -> int:
    return (BOTH + 1) * strip + side


@step
def _next_gamma(rounds: Rounds, low: int, high: int) -> int:
    """Return the index of the γ at which to cut a node whose level is from `low` to `high`."""
    if not rounds.bisecting:
        return as_index(low)
    if (low == rounds.lowest) == (high == rounds.highest):
        return (low + high - 1) >> 1
    # Most nodes have the lowest level or the highest, so the second round settles those.
    return as_index(low) if low == rounds.lowest else high - 1


@step
def _change_gamma(rounds: Rounds, search: SearchState, node: int, old: int, new: int) -> None:
    gammas, weighted = rounds.gammas, rounds.weighted
    if node < gammas.own and old != new:
        before, after = gamma(gammas, weighted, old, node), gamma(gammas, weighted, new, node)
        search.flow.excess[node] += np.int64(before) - np.int64(after)


@step
def _start(rounds: Rounds, search: SearchState, strip: int) -> None:
    first, end = rounds.first[strip], rounds.first[strip + 1]
    gamma_index = _next_gamma(rounds, rounds.lowest, rounds.highest)
    if gamma_index != rounds.applied:
        for node in range(first, end):
            _change_gamma(rounds, search, node, rounds.applied, gamma_index)
    for node in range(first, end):
        rounds.low[node], rounds.high[node] = rounds.lowest, rounds.highest
        rounds.open_nodes[node] = node
    for node in range(first, end):
        reset_node(search, node)
    listed = _list_of(strip, as_index(BOTH))
    rounds.open_starts[listed], rounds.open_counts[listed] = first, end - first


@step
def _divide(rounds: Rounds, search: SearchState, strip: int) -> None:
    """List the first cut's ones from the strip's first place on, and its zeros from its last."""
    first, end = rounds.first[strip], rounds.first[strip + 1]
    ones, zeros = first, end
    for node in range(first, end):
        is_zero = search.trees.tree[node] == SINK
        if _narrowed(rounds, search, node, rounds.lowest, rounds.highest):
            rounds.open_nodes[zeros - 1 if is_zero else ones] = node
            ones, zeros = ones + (not is_zero), zeros - is_zero
    for side, start, count in (ONES, first, ones - first), (ZEROS, zeros, end - zeros):
        listed = _list_of(strip, as_index(side))
        rounds.open_starts[listed], rounds.open_counts[listed] = start, count


@step
def _advance(rounds: Rounds, search: SearchState, listed: int) -> None:
    """Narrow the ranges of a list of nodes, and drop those whose level is known."""
    first = kept = rounds.open_starts[listed]
    for position in range(first, first + rounds.open_counts[listed]):
        node = as_index(rounds.open_nodes[position])
        low, high = as_index(rounds.low[node]), as_index(rounds.high[node])
        if _narrowed(rounds, search, node, low, high):
            rounds.open_nodes[kept] = node
            kept += 1
    rounds.open_counts[listed] = kept - first


@step
def _narrowed(rounds: Rounds, search: SearchState, node: int, low: int, high: int) -> bool:
    """Narrow a node's range by the last cut, and return whether it needs another.

    If it does, its next γ is applied.
    """
    gamma_index = _next_gamma(rounds, low, high)
    if search.trees.tree[node] == SINK:
        rounds.low[node] = low = gamma_index + 1
    else:
        rounds.high[node] = high = gamma_index
    if low < high:
        _change_gamma(rounds, search, node, gamma_index, _next_gamma(rounds, low, high))
        reset_node(search, node)
    return low < high


@step
def _separate(rounds: Rounds, search: SearchState, span: Span, listed: int) -> None:
    """Remove the edges between ranges, and activate the border of the sink tree."""
    arcs, residual, tree = search.arcs, search.flow.residual, search.trees.tree
    first, inner = (
        rounds.open_starts[listed],
        (span[0] + rounds.bandwidth, span[1] - rounds.bandwidth),
    )
    for position in range(first, first + rounds.open_counts[listed]):
        node = as_index(rounds.open_nodes[position])
        low, side = rounds.low[node], tree[node]
        if (
            inner[0] <= node < inner[1]
            and neighbours_are_equal(arcs, rounds.low, node)
            and (side != SINK or neighbours_are_equal(arcs, tree, node))
        ):
            continue
        for arc in arcs_from(arcs, node):
            other = head_of(arcs, arc)
            if within(span, other):
                if rounds.low[other] != low:
                    residual[arc] = residual[sister_of(arcs, arc)] = 0
                elif tree[other] != side:
                    activate_if_reachable(search, node, arc, other)


@step
def _join(rounds: Rounds, search: SearchState, span: Span, middle: int, side: int) -> None:
    """Do as `_separate` does, for the edges between two neighbouring spans."""
    arcs, residual = search.arcs, search.flow.residual
    parting = _next_gamma(rounds, rounds.lowest, rounds.highest)
    for node in range(max(span[0], middle - rounds.bandwidth), middle):
        for arc in arcs_from(arcs, node):
            other, back = head_of(arcs, arc), sister_of(arcs, arc)
            if within((middle, span[1]), other):
                low, other_low = rounds.low[node], rounds.low[other]
                if side != BOTH and (low > parting) != side and (other_low > parting) != side:
                    continue
                if low != other_low:
                    residual[arc] = residual[back] = 0
                elif low < rounds.high[node]:
                    activate_if_reachable(search, node, arc, other)
                    activate_if_reachable(search, other, back, node)
