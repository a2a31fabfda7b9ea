"""Finds each node's level, which is the first rung of a ladder at which it is 1.

Each node has a range of levels. A round cuts every node at one rung of its own range, which
halves it or takes its lowest off. Edges between nodes of different ranges are full for good, and
are removed. The nodes are searched in strips, whose trees are then joined in pairs (Liu and Sun
2010), so that all threads work on each round.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from divseg_engine.compiled import kernel, step
from divseg_engine.maxflow.arcs import arcs_from, head_of, sister_of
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

_START, _NARROW, _JOIN, _END = range(4)


class Rounds(NamedTuple):
    # Of each node: the range of its level.
    low: np.ndarray
    high: np.ndarray
    # Each strip's nodes whose range is more than one level, from that strip's first place on.
    open_nodes: np.ndarray
    # Of each strip, and the first also after the last.
    first: np.ndarray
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
def round_tasks(rounds: int, strips: int) -> np.ndarray:
    """`strips` is a power of two."""
    tasks: list[Task] = []
    homes = [home_of(strip, strips) for strip in range(strips)]
    for turn in range(rounds + 1):
        kind, start = _END if turn == rounds else _NARROW if turn else _START, len(tasks)
        for strip, home in enumerate(homes):
            tasks.append(Task(max(start - 1, 0), start, home, kind, turn, strip, strip, strip + 1))
        width = 2
        while width <= strips and turn < rounds:
            for first in range(0, strips, width):
                places = first, first + width // 2, first + width
                tasks.append(Task(start, start + 2, homes[first], _JOIN, turn, *places))
                start += 2
            width *= 2
    return task_table(tasks)


@kernel
def narrow(rounds: Rounds, search: Search, schedule: Schedule) -> int:
    state, own, shared = unchecked(rounds), unchecked(search), unchecked(schedule)
    index = claim(shared)
    while index >= 0:
        task = task_at(shared, index)
        span, clock = (state.first[task.first], state.first[task.end]), 0
        if task.kind == _JOIN:
            _join(state, own, span, state.first[task.middle])
            clock = max(state.clocks[task.first], state.clocks[task.middle])
        else:
            if task.kind == _START:
                _start(state, own, task.first)
            else:
                _advance(state, own, task.first)
            _separate(state, own, span, task.first)
        state.clocks[task.first] = complete(own, span, clock, shared.stop)
        index = finish_and_claim(shared, index)
    return index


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
    rounds.open_counts[strip] = end - first


@step
def _advance(rounds: Rounds, search: Search, strip: int) -> None:
    """Narrow each range by the last cut, and charge the nodes that need another."""
    first = kept = rounds.first[strip]
    for place in range(first, first + rounds.open_counts[strip]):
        node = as_index(rounds.open_nodes[place])
        low, high = as_index(rounds.low[node]), as_index(rounds.high[node])
        rung = _probe(rounds, low, high)
        if search.forest.tree[node] == SINK:
            rounds.low[node] = low = rung + 1
        else:
            rounds.high[node] = high = rung
        if low < high:
            _recharge(rounds, search, node, rung, _probe(rounds, low, high))
            plant(search, node)
            rounds.open_nodes[kept] = node
            kept += 1
    rounds.open_counts[strip] = kept - first


@step
def _separate(rounds: Rounds, search: Search, span: Span, strip: int) -> None:
    """Remove the edges between ranges, and find the border of the sink tree."""
    arcs, residual, tree = search.arcs, search.flow.residual, search.forest.tree
    for place in range(span[0], span[0] + rounds.open_counts[strip]):
        node = as_index(rounds.open_nodes[place])
        low, side = rounds.low[node], tree[node]
        for arc in arcs_from(arcs, node):
            other = head_of(arcs, arc)
            if within(span, other):
                if rounds.low[other] != low:
                    residual[arc] = residual[sister_of(arcs, arc)] = 0
                elif tree[other] != side:
                    notice(search, node, arc, other)


@step
def _join(rounds: Rounds, search: Search, span: Span, middle: int) -> None:
    """The same for the edges between two neighbouring spans."""
    arcs, residual = search.arcs, search.flow.residual
    for node in range(max(span[0], middle - rounds.reach), middle):
        for arc in arcs_from(arcs, node):
            other, back = head_of(arcs, arc), sister_of(arcs, arc)
            if within((middle, span[1]), other):
                if rounds.low[other] != rounds.low[node]:
                    residual[arc] = residual[back] = 0
                elif rounds.low[node] < rounds.high[node]:
                    notice(search, node, arc, other)
                    notice(search, other, back, node)
