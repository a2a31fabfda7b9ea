"""Finding each node's threshold, which is the largest uniform γ at which it is 1.

A component is a connected set of nodes whose thresholds lie in one range. It is cut at the γ at
which all ones cost as much as all zeros. Each side then splits into its connected components, until
every range is one value.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import kernel, step
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.maxflow import tuning
from divseg_engine.maxflow.arcs import arcs_from, head_of, sister_of
from divseg_engine.maxflow.boykov_kolmogorov import (
    SINK,
    SearchState,
    activate_if_reachable,
    maximise_flow,
    reset_node,
    within,
)
from divseg_engine.maxflow.intrinsics import as_index, unchecked
from divseg_engine.maxflow.kernel_network import KernelNetwork
from divseg_engine.maxflow.schedule import (
    ANYWHERE,
    KernelTask,
    Schedule,
    claim,
    finish_and_claim,
    run_tasks,
    task_at,
    task_table,
)

_HALF_WORD = 31  # bits


class _Components(NamedTuple):
    nodes: np.ndarray  # one component after another
    spare: np.ndarray
    # These four describe a component at the position of its first node.
    sizes: np.ndarray  # 0 at other positions, and negative once the component is solved
    low: np.ndarray
    high: np.ndarray
    applied: np.ndarray
    # These two are indexed by node.
    seen: np.ndarray
    thresholds: np.ndarray
    own: int
    total: int


def find_thresholds(network: KernelNetwork, own: int, bound: int, team: ThreadTeam) -> np.ndarray:
    """Return the thresholds of the first `own` nodes, which alone take γ.

    A threshold beyond ±`bound` is returned as ±(`bound` + 1).
    """
    size = network.size
    components = _Components(
        nodes=np.arange(size, dtype=np.int32),
        spare=np.empty(size, np.int32),
        sizes=np.zeros(size, np.int32),
        low=np.empty(size, np.int64),
        high=np.empty(size, np.int64),
        applied=np.zeros(size, np.int64),
        seen=np.zeros(size, np.uint8),
        thresholds=np.empty(size, np.int64),
        own=own,
        total=size,
    )
    components.sizes[0], components.low[0], components.high[0] = size, -bound - 1, bound + 1
    team, new_search = team.at_most(size // tuning.SEARCH.min_strip_nodes), network.searches()
    while len(starts := np.flatnonzero(components.sizes > 0)):
        sizes = components.sizes[starts]
        order = np.argsort(-sizes)
        # A large component is cut once, so that threads share its pieces. Others are solved whole.
        small = sizes[order] * (4 * team.threads) <= size
        spans = zip(small.tolist(), starts[order].tolist(), sizes[order].tolist(), strict=True)
        tasks = task_table(
            [KernelTask(0, 0, ANYWHERE, kind, 0, at, 0, at + count) for kind, at, count in spans]
        )
        run_tasks(tasks, lambda: partial(_split, components, new_search()), team)
    return components.thresholds[:own]


@kernel
def _split(components: _Components, search: SearchState, schedule: Schedule) -> int:
    state, own, shared = unchecked(components), unchecked(search), unchecked(schedule)
    index = claim(shared)
    while index >= 0:
        task = task_at(shared, index)
        start = task.first
        while start < task.end and not shared.stop[0]:
            if state.sizes[start] < 0:
                start -= state.sizes[start]
                continue
            end = start + state.sizes[start]
            gamma = _apply_next_gamma(state, own, start, end)
            maximise_flow(own, (0, state.total), 0, shared.stop)
            _split_components(state, own, start, end, gamma)
            if not task.kind:
                break
        index = finish_and_claim(shared, index)
    return index


@step
def _apply_next_gamma(components: _Components, search: SearchState, start: int, end: int) -> int:
    """Apply and return the component's mean threshold, clipped to its range."""
    arcs, excess, tree = search.arcs, search.flow.excess, search.trees.tree
    # The sum may pass 64 bits, so it is made in two halves.
    upper = lower = count = 0
    for position in range(start, end):
        node = components.nodes[position]
        upper += excess[node] >> _HALF_WORD
        lower += excess[node] & ((1 << _HALF_WORD) - 1)
        count += node < components.own
    whole, rest = divmod(upper, count)
    whole = max(-(1 << _HALF_WORD), min(whole, 1 << _HALF_WORD))
    mean = (whole << _HALF_WORD) + ((rest << _HALF_WORD) + lower) // count
    gamma = max(
        components.low[start] + 1, min(components.applied[start] + mean, components.high[start])
    )
    for position in range(start, end):
        node = as_index(components.nodes[position])
        if node < components.own:
            excess[node] -= gamma - components.applied[start]
        reset_node(search, node)
        components.seen[node] = 0
    for position in range(start, end):
        node = as_index(components.nodes[position])
        if tree[node] == SINK:
            for arc in arcs_from(arcs, node):
                other = head_of(arcs, arc)
                if within((0, components.total), other):
                    activate_if_reachable(search, node, arc, other)
    return gamma


@step
def _split_components(
    components: _Components, search: SearchState, start: int, end: int, gamma: int
) -> None:
    """Remove the edges across the cut, and list each connected piece as a component."""
    arcs, residual, tree = search.arcs, search.flow.residual, search.trees.tree
    low, high, filled = components.low[start], components.high[start], start
    for position in range(start, end):
        components.spare[position] = components.nodes[position]
    for position in range(start, end):
        seed = components.spare[position]
        if components.seen[seed]:
            continue
        first = front = filled
        is_zero, takes_gamma = tree[seed] == SINK, False
        components.seen[seed], components.nodes[filled] = 1, seed
        filled += 1
        while front < filled:
            node = as_index(components.nodes[front])
            front += 1
            takes_gamma |= node < components.own
            for arc in arcs_from(arcs, node):
                other, back = head_of(arcs, arc), sister_of(arcs, arc)
                if not within((0, components.total), other) or residual[arc] | residual[back] == 0:
                    continue
                if (tree[other] == SINK) != is_zero:
                    residual[arc] = residual[back] = 0
                elif not components.seen[other]:
                    components.seen[other], components.nodes[filled] = 1, other
                    filled += 1
        least, most = (low, gamma - 1) if is_zero else (gamma, high)
        components.low[first], components.high[first], components.applied[first] = (
            least,
            most,
            gamma,
        )
        components.sizes[first] = filled - first
        if least == most or not takes_gamma:
            components.sizes[first] = first - filled
            for settled in range(first, filled):
                components.thresholds[components.nodes[settled]] = least
