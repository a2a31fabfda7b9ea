"""Finds each node's threshold: the largest uniform γ at which it is 1.

A part is a connected set of nodes whose thresholds lie in one range. It is cut at the γ at which
all ones cost as much as all zeros, and each side then falls into its connected pieces, until every
range is one value.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from divseg_engine.compiled import kernel, step
from divseg_engine.maxflow.arcs import arcs_from, head_of, sister_of
from divseg_engine.maxflow.intrinsics import as_index, unchecked
from divseg_engine.maxflow.kernel_network import MIN_STRIP_NODES, KernelNetwork
from divseg_engine.maxflow.schedule import (
    ANYWHERE,
    Schedule,
    Task,
    claim,
    finish_and_claim,
    task_at,
    task_table,
    work_through,
)
from divseg_engine.maxflow.search import SINK, Search, complete, notice, plant, within
from divseg_engine.tasks import Crew

_HALF_WORD = 31  # bits


class _Parts(NamedTuple):
    nodes: np.ndarray  # part after part
    spare: np.ndarray
    # These four hold for a part at the place of its first node.
    sizes: np.ndarray  # or 0 at any other place, or negative once the part is settled
    low: np.ndarray
    high: np.ndarray
    charged: np.ndarray
    # Of each node.
    seen: np.ndarray
    thresholds: np.ndarray
    own: int
    total: int


def find_thresholds(network: KernelNetwork, own: int, bound: int, crew: Crew) -> np.ndarray:
    """For the `own` first nodes, which alone take γ. Beyond ±`bound`, all count as one more."""
    size = network.size
    parts = _Parts(
        nodes=np.arange(size, dtype=np.int32),
        spare=np.empty(size, np.int32),
        sizes=np.zeros(size, np.int32),
        low=np.empty(size, np.int64),
        high=np.empty(size, np.int64),
        charged=np.zeros(size, np.int64),
        seen=np.zeros(size, np.uint8),
        thresholds=np.empty(size, np.int64),
        own=own,
        total=size,
    )
    parts.sizes[0], parts.low[0], parts.high[0] = size, -bound - 1, bound + 1
    crew, new_search = crew.at_most(size // MIN_STRIP_NODES), network.searches()
    while len(starts := np.flatnonzero(parts.sizes > 0)):
        sizes = parts.sizes[starts]
        order = np.argsort(-sizes)
        # A large part is cut once, so that all threads can share its pieces. Others are finished.
        small = sizes[order] * (4 * crew.threads) <= size
        spans = zip(small.tolist(), starts[order].tolist(), sizes[order].tolist(), strict=True)
        tasks = task_table(
            [Task(0, 0, ANYWHERE, kind, 0, at, 0, at + count) for kind, at, count in spans]
        )
        work_through(tasks, lambda: partial(_split, parts, new_search()), crew)
    return parts.thresholds[:own]


@kernel
def _split(parts: _Parts, search: Search, schedule: Schedule) -> int:
    state, own, shared = unchecked(parts), unchecked(search), unchecked(schedule)
    index = claim(shared)
    while index >= 0:
        task = task_at(shared, index)
        start = task.first
        while start < task.end and not shared.stop[0]:
            if state.sizes[start] < 0:
                start -= state.sizes[start]
                continue
            end = start + state.sizes[start]
            probe = _charge(state, own, start, end)
            complete(own, (0, state.total), 0, shared.stop)
            _fall_apart(state, own, start, end, probe)
            if not task.kind:
                break
        index = finish_and_claim(shared, index)
    return index


@step
def _charge(parts: _Parts, search: Search, start: int, end: int) -> int:
    """Charge a part with its mean threshold, or the nearest within its range, and plant it."""
    arcs, surplus, tree = search.arcs, search.flow.surplus, search.forest.tree
    # The sum may pass 64 bits, so it is made in two halves.
    upper = lower = count = 0
    for place in range(start, end):
        node = parts.nodes[place]
        upper += surplus[node] >> _HALF_WORD
        lower += surplus[node] & ((1 << _HALF_WORD) - 1)
        count += node < parts.own
    whole, rest = divmod(upper, count)
    whole = max(-(1 << _HALF_WORD), min(whole, 1 << _HALF_WORD))
    mean = (whole << _HALF_WORD) + ((rest << _HALF_WORD) + lower) // count
    probe = max(parts.low[start] + 1, min(parts.charged[start] + mean, parts.high[start]))
    for place in range(start, end):
        node = as_index(parts.nodes[place])
        if node < parts.own:
            surplus[node] -= probe - parts.charged[start]
        plant(search, node)
        parts.seen[node] = 0
    for place in range(start, end):
        node = as_index(parts.nodes[place])
        if tree[node] == SINK:
            for arc in arcs_from(arcs, node):
                other = head_of(arcs, arc)
                if within((0, parts.total), other):
                    notice(search, node, arc, other)
    return probe


@step
def _fall_apart(parts: _Parts, search: Search, start: int, end: int, probe: int) -> None:
    """Remove the edges across the cut, and make each connected piece a part."""
    arcs, residual, tree = search.arcs, search.flow.residual, search.forest.tree
    low, high, filled = parts.low[start], parts.high[start], start
    for place in range(start, end):
        parts.spare[place] = parts.nodes[place]
    for place in range(start, end):
        seed = parts.spare[place]
        if parts.seen[seed]:
            continue
        first = front = filled
        is_zero, takes_gamma = tree[seed] == SINK, False
        parts.seen[seed], parts.nodes[filled] = 1, seed
        filled += 1
        while front < filled:
            node = as_index(parts.nodes[front])
            front += 1
            takes_gamma |= node < parts.own
            for arc in arcs_from(arcs, node):
                other, back = head_of(arcs, arc), sister_of(arcs, arc)
                if not within((0, parts.total), other) or residual[arc] | residual[back] == 0:
                    continue
                if (tree[other] == SINK) != is_zero:
                    residual[arc] = residual[back] = 0
                elif not parts.seen[other]:
                    parts.seen[other], parts.nodes[filled] = 1, other
                    filled += 1
        least, most = (low, probe - 1) if is_zero else (probe, high)
        parts.low[first], parts.high[first], parts.charged[first] = least, most, probe
        parts.sizes[first] = filled - first
        if least == most or not takes_gamma:
            parts.sizes[first] = first - filled
            for settled in range(first, filled):
                parts.thresholds[parts.nodes[settled]] = least
