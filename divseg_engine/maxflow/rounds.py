"""Finds each node's level, which is the first rung of a ladder at which it is 1.

Each node has a range of levels. A round cuts every node at one rung of its own range, which
halves it or takes its lowest off. Edges between nodes of different ranges are full for good, and
are removed. The nodes are searched in strips, whose trees are then joined in pairs (Liu and Sun
2010), so that all threads work on each round. The two sides of the first cut then take their rounds
apart, so that one has work for the threads that the other's last joins leave idle.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from divseg_engine.compiled import kernel, step
from divseg_engine.maxflow.arcs import arcs_from, head_of, is_amid_equals, sister_of
from divseg_engine.maxflow.costs import Ladder, gamma
from divseg_engine.maxflow.intrinsics import as_index, unchecked
from divseg_engine.maxflow.schedule import (
    Schedule,
    Task,
    claim,
    finish_and_claim,
    home_of,
    task_at,
    task_table,
)
from divseg_engine.maxflow.search import SINK, Search, Span, complete, notice, plant, within

_START, _DIVIDE, _SEARCH, _NARROW, _JOIN, _END = range(6)
ONES, ZEROS, BOTH = range(3)  # sides


class Rounds(NamedTuple):
    # Of each node: the range of its level.
    low: np.ndarray
    high: np.ndarray
    # The nodes whose range is more than one level, in a list for each strip and side.
    open_nodes: np.ndarray
    # Of each strip, and the first also after the last.
    first: np.ndarray
    # Of each list.
    open_starts: np.ndarray
    open_counts: np.ndarray
    clocks: np.ndarray
    ladder: Ladder
    weighted: bool
    # The rung that all nodes bear at the start, and the range that they start with.
    charged: int
    lowest: int
    highest: int
    halving: bool
    # No edge joins nodes that lie further apart.
    reach: int


def round_count(rungs: int, halving: bool) -> int:
    return rungs.bit_length() if halving else rungs


@lru_cache(8)
def round_tasks(rounds: int, strips: int, halving: bool) -> np.ndarray:
    """`strips` is a power of two. A task's `turn` is its side."""
    tasks: list[Task] = []
    homes = [home_of(strip, strips) for strip in range(strips)]

    def for_each_strip(kind: int, side: int, needs: Sequence[int]) -> range:
        for strip, (home, needed) in enumerate(zip(homes, needs, strict=True)):
            tasks.append(Task(max(needed, 0), needed + 1, home, kind, side, strip, 0, strip + 1))
        return range(len(tasks) - strips, len(tasks))

    def cut(kind: int, side: int, needs: Sequence[int]) -> list[int]:
        start, width = for_each_strip(kind, side, needs).start, 2
        while width <= strips:
            for first in range(0, strips, width):
                places = first, first + width // 2, first + width
                tasks.append(Task(start, start + 2, homes[first], _JOIN, side, *places))
                start += 2
            width *= 2
        return [len(tasks) - 1] * strips

    divided = for_each_strip(_DIVIDE, BOTH, cut(_START, BOTH, [-1] * strips))
    sides = (ZEROS, ONES) if halving else (ZEROS,)
    if rounds > 1:
        latest = {side: cut(_SEARCH, side, divided) for side in sides}
        for _ in range(rounds - 2):
            latest = {side: cut(_NARROW, side, latest[side]) for side in sides}
        for side in sides:
            for_each_strip(_END, side, latest[side])
    return task_table(tasks)


@kernel
def narrow(rounds: Rounds, search: Search, schedule: Schedule) -> int:
    state, own, shared = unchecked(rounds), unchecked(search), unchecked(schedule)
    index = claim(shared)
    while index >= 0:
        task = task_at(shared, index)
        span, clock = (state.first[task.first], state.first[task.end]), 0
        listed = _list_of(task.first, task.turn)
        if task.kind == _JOIN:
            _join(state, own, span, state.first[task.middle], task.turn)
            clock = max(state.clocks[listed], state.clocks[_list_of(task.middle, task.turn)])
        else:
            if task.kind == _START:
                _start(state, own, task.first)
            elif task.kind == _DIVIDE:
                _divide(state, own, task.first)
            elif task.kind != _SEARCH:
                _advance(state, own, listed)
            if task.kind != _DIVIDE:
                _separate(state, own, span, listed)
        state.clocks[listed] = complete(own, span, clock, shared.stop)
        index = finish_and_claim(shared, index)
    return index


@step
def _list_of(strip: int, side: int) -> int:
    return (BOTH + 1) * strip + side


@step
def _probe(rounds: Rounds, low: int, high: int) -> int:
    if not rounds.halving:
        return as_index(low)
    # Most nodes lie at either end of the ladder, so the smaller half is the one at an end.
    return (low + high - (high < rounds.highest or low == rounds.lowest)) >> 1


@step
def _recharge(rounds: Rounds, search: Search, node: int, old: int, new: int) -> None:
    ladder, weighted = rounds.ladder, rounds.weighted
    if node < ladder.own and old != new:
        before, after = gamma(ladder, weighted, old, node), gamma(ladder, weighted, new, node)
        search.flow.surplus[node] += np.int64(before) - np.int64(after)


@step
def _start(rounds: Rounds, search: Search, strip: int) -> None:
    first, end = rounds.first[strip], rounds.first[strip + 1]
    rung = _probe(rounds, rounds.lowest, rounds.highest)
    if rung != rounds.charged:
        for node in range(first, end):
            _recharge(rounds, search, node, rounds.charged, rung)
    for node in range(first, end):
        rounds.low[node], rounds.high[node] = rounds.lowest, rounds.highest
        rounds.open_nodes[node] = node
    for node in range(first, end):
        plant(search, node)
    listed = _list_of(strip, as_index(BOTH))
    rounds.open_starts[listed], rounds.open_counts[listed] = first, end - first


@step
def _divide(rounds: Rounds, search: Search, strip: int) -> None:
    """List the first cut's ones from the strip's first place on, and its zeros from its last."""
    first, end = rounds.first[strip], rounds.first[strip + 1]
    ones, zeros = first, end
    for node in range(first, end):
        is_zero = search.forest.tree[node] == SINK
        if _narrowed(rounds, search, node, rounds.lowest, rounds.highest):
            rounds.open_nodes[zeros - 1 if is_zero else ones] = node
            ones, zeros = ones + (not is_zero), zeros - is_zero
    for side, start, count in (ONES, first, ones - first), (ZEROS, zeros, end - zeros):
        listed = _list_of(strip, as_index(side))
        rounds.open_starts[listed], rounds.open_counts[listed] = start, count


@step
def _advance(rounds: Rounds, search: Search, listed: int) -> None:
    first = kept = rounds.open_starts[listed]
    for place in range(first, first + rounds.open_counts[listed]):
        node = as_index(rounds.open_nodes[place])
        low, high = as_index(rounds.low[node]), as_index(rounds.high[node])
        if _narrowed(rounds, search, node, low, high):
            rounds.open_nodes[kept] = node
            kept += 1
    rounds.open_counts[listed] = kept - first


@step
def _narrowed(rounds: Rounds, search: Search, node: int, low: int, high: int) -> bool:
    """Narrow a range by the last cut. If the node needs another, charge it and say so."""
    rung = _probe(rounds, low, high)
    if search.forest.tree[node] == SINK:
        rounds.low[node] = low = rung + 1
    else:
        rounds.high[node] = high = rung
    if low < high:
        _recharge(rounds, search, node, rung, _probe(rounds, low, high))
        plant(search, node)
    return low < high


@step
def _separate(rounds: Rounds, search: Search, span: Span, listed: int) -> None:
    """Remove the edges between ranges, and find the border of the sink tree."""
    arcs, residual, tree = search.arcs, search.flow.residual, search.forest.tree
    first, inner = rounds.open_starts[listed], (span[0] + rounds.reach, span[1] - rounds.reach)
    for place in range(first, first + rounds.open_counts[listed]):
        node = as_index(rounds.open_nodes[place])
        low, side = rounds.low[node], tree[node]
        if (
            inner[0] <= node < inner[1]
            and is_amid_equals(arcs, rounds.low, node)
            and (side != SINK or is_amid_equals(arcs, tree, node))
        ):
            continue
        for arc in arcs_from(arcs, node):
            other = head_of(arcs, arc)
            if within(span, other):
                if rounds.low[other] != low:
                    residual[arc] = residual[sister_of(arcs, arc)] = 0
                elif tree[other] != side:
                    notice(search, node, arc, other)


@step
def _join(rounds: Rounds, search: Search, span: Span, middle: int, side: int) -> None:
    """The same for the edges between two neighbouring spans that touch one side."""
    arcs, residual = search.arcs, search.flow.residual
    parting = _probe(rounds, rounds.lowest, rounds.highest)
    for node in range(max(span[0], middle - rounds.reach), middle):
        for arc in arcs_from(arcs, node):
            other, back = head_of(arcs, arc), sister_of(arcs, arc)
            if within((middle, span[1]), other):
                low, other_low = rounds.low[node], rounds.low[other]
                if side != BOTH and (low > parting) != side and (other_low > parting) != side:
                    continue
                if low != other_low:
                    residual[arc] = residual[back] = 0
                elif low < rounds.high[node]:
                    notice(search, node, arc, other)
                    notice(search, other, back, node)
