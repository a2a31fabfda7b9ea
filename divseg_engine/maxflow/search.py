"""Maximum flow by the two search trees of Boykov and Kolmogorov (2004).

Where many small surpluses must travel far, a walk along the path for each would take most of the
time. So the roots of a long path first collect the surpluses around them.

Invariants:

- A node with a surplus is a root of the source tree, and one with a deficit of the sink tree.
- Flow can pass along every tree edge: away from source roots, and towards sink roots.
- A node of the sink tree that could take flow from outside it is active. The source tree need
  not be complete, because the cut is read from the sink tree alone.
- An edge with no residual either way is absent. A search never writes across one, so threads
  can search parts of one network that only such edges join. Nor does it look beyond its span.
"""

from typing import NamedTuple

import numpy as np

from divseg_engine.compiled import step
from divseg_engine.maxflow.arcs import Arcs, arcs_from, head_of, sister_of
from divseg_engine.maxflow.intrinsics import as_index

SOURCE, FREE, SINK = 1, 0, -1
# In place of a parent arc.
ROOT, ORPHAN = -1, -2
# In place of a node or an arc.
NONE = -1
# In place of the next node in a queue.
UNQUEUED = -2
UNREACHABLE = 2**31 - 1
# Arcs from which a path is worth more than one root's surplus.
LONG_PATH = 8


class Flow(NamedTuple):
    surplus: np.ndarray  # of each node: what it has yet to send on, or to receive if negative
    residual: np.ndarray  # of each arc: what it can still carry


class Forest(NamedTuple):
    tree: np.ndarray  # SOURCE, FREE or SINK
    parent: np.ndarray  # the arc to the node's parent
    depth: np.ndarray  # arcs to the root, as last measured
    measured: np.ndarray  # when it was, by a clock that each augmentation advances


class Queue(NamedTuple):
    following: np.ndarray  # of each node
    ends: np.ndarray  # the first node and the last


class Search(NamedTuple):
    """What one thread searches with. Only the queues' ends are its own."""

    arcs: Arcs
    flow: Flow
    forest: Forest
    active: Queue
    orphans: Queue


# The first node that a search may touch, and the one after the last.
Span = tuple[int, int]


@step
def plant(search: Search, node: int) -> None:
    """Make the node a root, or free, by its surplus."""
    forest, surplus = search.forest, search.flow.surplus[node]
    forest.tree[node] = np.int8(surplus > 0) - np.int8(surplus < 0)
    forest.parent[node] = ROOT
    forest.depth[node] = 0
    forest.measured[node] = 0
    search.active.following[node] = UNQUEUED


@step
def notice(search: Search, node: int, arc: int, other: int) -> None:
    """Activate a node of the sink tree if flow could come to it, against `arc`, from outside."""
    tree, residual = search.forest.tree, search.flow.residual
    if tree[node] == SINK and tree[other] != SINK and residual[sister_of(search.arcs, arc)] > 0:
        _activate(search.active, node)


@step
def complete(search: Search, span: Span, clock: int, stop: np.ndarray) -> int:
    """Make the flow within the span maximal. The sink tree is then all that can reach the sink.

    Takes and returns a time that is no earlier than any in `forest.measured`.
    """
    arcs, flow, forest, active, orphans = search
    node = _pop(active)
    while node != NONE and not stop[0]:
        free = forest.tree[node] == FREE
        bridge = NONE if free else _grow(arcs, flow, forest, active, span, node)
        if bridge == NONE:
            node = _pop(active)
            continue
        clock += 2
        _augment(arcs, flow, forest, orphans, span, bridge, clock - 1)
        while orphans.ends[0] != NONE:
            orphan = _pop(orphans)
            if not _adopt(arcs, flow, forest, span, orphan, clock):
                _release(arcs, flow, forest, active, orphans, span, orphan)
    return clock


@step
def within(span: Span, node: int) -> bool:
    return bool(np.uintp(node - span[0]) < np.uintp(span[1] - span[0]))


@step
def _grow(arcs: Arcs, flow: Flow, forest: Forest, active: Queue, span: Span, node: int) -> int:
    """Take free neighbours into the node's tree. Return an arc from tree to tree, if one shows."""
    side = forest.tree[node]
    for arc in arcs_from(arcs, node):
        other, carrier = head_of(arcs, arc), _carrier(arcs, arc, side)
        if not within(span, other) or flow.residual[carrier] == 0:
            continue
        if forest.tree[other] == -side:
            return carrier
        if forest.tree[other] == FREE:
            forest.tree[other] = side
            _activate(active, other)
        elif (
            forest.measured[other] > forest.measured[node]
            or forest.depth[other] <= forest.depth[node] + 1
        ):
            continue  # It has no shorter way to a root through this node.
        forest.parent[other] = sister_of(arcs, arc)
        forest.depth[other] = forest.depth[node] + 1
        forest.measured[other] = forest.measured[node]
    return NONE


@step
def _augment(
    arcs: Arcs, flow: Flow, forest: Forest, orphans: Queue, span: Span, bridge: int, now: int
) -> None:
    """Send all that the path over `bridge` can carry, and orphan the nodes that this cuts off."""
    back = sister_of(arcs, bridge)
    near, far = head_of(arcs, back), head_of(arcs, bridge)
    source, up, amount = _climb(arcs, flow, forest, near, SOURCE, flow.residual[bridge])
    sink, down, amount = _climb(arcs, flow, forest, far, SINK, amount)
    for root, side in (source, SOURCE), (sink, SINK):
        if up + down >= LONG_PATH and side * flow.surplus[root] < amount:
            forest.measured[root] = now
            last = _recruit(arcs, flow, forest, orphans, span, root, amount, 2 * (up + down))
            _collect(arcs, flow, forest, orphans, root, last)
        amount = min(amount, side * flow.surplus[root])
    flow.residual[bridge] -= amount
    flow.residual[back] += amount
    _send(arcs, flow, forest, orphans, near, SOURCE, amount)
    _send(arcs, flow, forest, orphans, far, SINK, amount)


@step
def _climb(
    arcs: Arcs, flow: Flow, forest: Forest, node: int, side: int, amount: int
) -> tuple[int, int, int]:
    """The node's root, the number of arcs to it, and how much of `amount` they can carry."""
    length = 0
    while forest.parent[node] != ROOT:
        arc = _parent_arc(forest, node)
        amount = min(amount, flow.residual[_carrier(arcs, arc, -side)])
        node, length = head_of(arcs, arc), length + 1
    return node, length, amount


@step
def _recruit(
    arcs: Arcs,
    flow: Flow,
    forest: Forest,
    idle: Queue,
    span: Span,
    root: int,
    wanted: int,
    most: int,
) -> int:
    """Hang the nearest other roots below this one, until they hold what is wanted.

    They are listed in the links of an empty queue, from the one that is returned to the root.
    """
    side, links = forest.tree[root], idle.following
    held, node, last = side * flow.surplus[root], root, root
    links[root] = NONE
    while node != NONE and held < wanted and most > 0:
        for arc in arcs_from(arcs, node):
            other = head_of(arcs, arc)
            if not within(span, other) or other == root:
                continue
            # The tree edge carries flow one way, and the surplus comes the other.
            room = flow.residual[_carrier(arcs, arc, -side)]
            if room == 0 or flow.residual[_carrier(arcs, arc, side)] == 0:
                continue
            if forest.parent[other] == ROOT and 0 < side * flow.surplus[other] < room:
                forest.parent[other] = sister_of(arcs, arc)
                forest.depth[other] = forest.depth[node] + 1
                forest.measured[other] = forest.measured[root]
                held += side * flow.surplus[other]
                links[last], links[other] = other, NONE
                last, most = other, most - 1
        node = as_index(links[node])
    node, before = root, as_index(NONE)
    while node != NONE:
        after = as_index(links[node])
        links[node] = before
        node, before = after, node
    return last


@step
def _collect(arcs: Arcs, flow: Flow, forest: Forest, idle: Queue, root: int, node: int) -> None:
    """Pass the recruits' surpluses up to the root. One whose edge is too narrow stays a root."""
    side = forest.tree[root]
    while node != root:
        arc = _parent_arc(forest, node)
        amount, carrier = side * flow.surplus[node], _carrier(arcs, arc, side)
        if amount < flow.residual[carrier]:
            flow.residual[carrier] -= amount
            flow.residual[_carrier(arcs, arc, -side)] += amount
            flow.surplus[head_of(arcs, arc)] += side * amount
            flow.surplus[node] = 0
        else:
            forest.parent[node], forest.depth[node] = ROOT, 0
        node = as_index(idle.following[node])


@step
def _send(
    arcs: Arcs, flow: Flow, forest: Forest, orphans: Queue, node: int, side: int, amount: int
) -> None:
    while forest.parent[node] != ROOT:
        arc = _parent_arc(forest, node)
        carrier = _carrier(arcs, arc, -side)
        flow.residual[carrier] -= amount
        flow.residual[_carrier(arcs, arc, side)] += amount
        if flow.residual[carrier] == 0:
            forest.parent[node] = ORPHAN
            _prepend(orphans, node)  # Orphans nearer the root go first, and may save the others.
        node = head_of(arcs, arc)
    flow.surplus[node] -= side * amount
    if flow.surplus[node] == 0:
        forest.parent[node] = ORPHAN
        _prepend(orphans, node)


@step
def _adopt(arcs: Arcs, flow: Flow, forest: Forest, span: Span, orphan: int, now: int) -> bool:
    """Give the orphan the parent that is nearest to a root, if it has any."""
    side = forest.tree[orphan]
    best_arc, best_depth = NONE, UNREACHABLE
    for arc in arcs_from(arcs, orphan):
        other = head_of(arcs, arc)
        if not within(span, other):
            continue
        if flow.residual[_carrier(arcs, arc, -side)] > 0 and forest.tree[other] == side:
            depth = _measure(arcs, forest, other, now)
            if depth < best_depth:
                best_arc, best_depth = arc, depth
    if best_arc == NONE:
        return False
    forest.parent[orphan] = best_arc
    forest.depth[orphan] = best_depth + 1
    forest.measured[orphan] = now
    return True


@step
def _measure(arcs: Arcs, forest: Forest, start: int, now: int) -> int:
    """The node's depth, which is noted all along its path for the orphans that follow."""
    node, depth = start, 0
    while forest.measured[node] != now:
        arc = _parent_arc(forest, node)
        if arc == ORPHAN:
            return UNREACHABLE
        if arc == ROOT:
            forest.measured[node], forest.depth[node] = now, 0
            break
        node, depth = head_of(arcs, arc), depth + 1
    depth += forest.depth[node]

    node, remaining = start, depth
    while forest.measured[node] != now:
        forest.measured[node], forest.depth[node] = now, remaining
        node, remaining = head_of(arcs, _parent_arc(forest, node)), remaining - 1
    return depth


@step
def _release(
    arcs: Arcs, flow: Flow, forest: Forest, active: Queue, orphans: Queue, span: Span, orphan: int
) -> None:
    """Free an orphan that found no parent. Its children are orphans in turn."""
    side = forest.tree[orphan]
    forest.tree[orphan] = FREE
    for arc in arcs_from(arcs, orphan):
        other, back = head_of(arcs, arc), sister_of(arcs, arc)
        if not within(span, other):
            continue
        if flow.residual[arc] | flow.residual[back] == 0 or forest.tree[other] != side:
            continue
        if flow.residual[_carrier(arcs, arc, -side)] > 0:
            _activate(active, other)
        if forest.parent[other] == back:
            forest.parent[other] = ORPHAN
            _append(orphans, other)


@step
def _parent_arc(forest: Forest, node: int) -> int:
    return as_index(forest.parent[node])


@step
def _carrier(arcs: Arcs, arc: int, side: int) -> int:
    """Which of `arc` and its sister carries flow when the tree of `side` grows along `arc`."""
    return arc if side == SOURCE else sister_of(arcs, arc)


@step
def _activate(active: Queue, node: int) -> None:
    if active.following[node] == UNQUEUED:
        _append(active, node)


@step
def _append(queue: Queue, node: int) -> None:
    queue.following[node] = NONE
    if queue.ends[0] == NONE:
        queue.ends[0] = node
    else:
        queue.following[queue.ends[1]] = node
    queue.ends[1] = node


@step
def _prepend(queue: Queue, node: int) -> None:
    queue.following[node] = queue.ends[0]
    if queue.ends[0] == NONE:
        queue.ends[1] = node
    queue.ends[0] = node


@step
def _pop(queue: Queue) -> int:
    node = queue.ends[0]
    if node != NONE:
        queue.ends[0] = queue.following[node]
        queue.following[node] = UNQUEUED
    return node
