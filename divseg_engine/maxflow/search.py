"""Maximum flow by the two search trees of Boykov and Kolmogorov (2004).

Invariants:

- A node with a surplus is a root of the source tree, and one with a deficit of the sink tree.
- Flow can pass along every tree edge: away from source roots, and towards sink roots.
- A node of the sink tree that could take flow from outside it is active. The source tree need
  not be complete, because the cut is read from the sink tree alone.
- An edge with no residual either way is absent. A search never writes across one, so threads
  can search parts of one network that only such edges join.
"""

from typing import NamedTuple

import numpy as np

from divseg_engine.compiled import kernel, step
from divseg_engine.maxflow.arcs import Arcs, arcs_from, head_of, sister_of
from divseg_engine.maxflow.intrinsics import unchecked

SOURCE, FREE, SINK = 1, 0, -1
# In place of a parent arc.
ROOT, ORPHAN = -1, -2
# In place of a node or an arc.
NONE = -1
# In place of the next node in a queue.
UNQUEUED = -2
UNREACHABLE = 2**31 - 1


class Flow(NamedTuple):
    surplus: np.ndarray  # of each node: what it has yet to send on, or to receive if negative
    residual: np.ndarray  # of each arc: what it can still carry


class Forest(NamedTuple):
    tree: np.ndarray  # SOURCE, FREE or SINK
    parent: np.ndarray  # the arc to the node's parent
    depth: np.ndarray  # arcs to the root, as last measured
    measured: np.ndarray  # the number of augmentations done when it was


class Queue(NamedTuple):
    following: np.ndarray  # of each node
    ends: np.ndarray  # the first node and the last


@kernel
def find_cut(
    arcs: Arcs,
    flow: Flow,
    forest: Forest,
    active: Queue,
    orphans: Queue,
    nodes: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Make the flow among `nodes` maximal. The sink tree is then all that can reach the sink."""
    _search(
        unchecked(arcs),
        unchecked(flow),
        unchecked(forest),
        unchecked(active),
        unchecked(orphans),
        nodes,
        stop,
    )


@kernel
def separate(arcs: Arcs, flow: Flow, forest: Forest, nodes: np.ndarray, out: np.ndarray) -> int:
    """Remove the edges across the cut. Put the source side first in `out`, and count it."""
    walk, residual, tree = unchecked(arcs), unchecked(flow).residual, unchecked(forest).tree
    count = 0
    for node in nodes:
        count += tree[node] != SINK
    ones, zeros = 0, count
    for node in nodes:
        if tree[node] != SINK:
            out[ones] = node
            ones += 1
        else:
            out[zeros] = node
            zeros += 1

    # The arcs from the source side are full, so only their sisters are left to empty.
    side = SOURCE if 2 * count < len(nodes) else SINK
    for node in out[:count] if side == SOURCE else out[count:]:
        for arc in arcs_from(walk, node):
            if (tree[head_of(walk, arc)] == SINK) != (side == SINK):
                back = _carrier(walk, arc, -side)
                if residual[back] > 0:
                    residual[back] = 0
    return count


@step
def _search(
    arcs: Arcs,
    flow: Flow,
    forest: Forest,
    active: Queue,
    orphans: Queue,
    nodes: np.ndarray,
    stop: np.ndarray,
) -> None:
    _plant(arcs, flow, forest, active, nodes)
    augmentations = 0
    node = _pop(active)
    while node != NONE and not stop[0]:
        bridge = NONE if forest.tree[node] == FREE else _grow(arcs, flow, forest, active, node)
        if bridge == NONE:
            node = _pop(active)
            continue
        augmentations += 1
        _augment(arcs, flow, forest, orphans, bridge)
        while orphans.ends[0] != NONE:
            orphan = _pop(orphans)
            if not _adopt(arcs, flow, forest, orphan, augmentations):
                _release(arcs, flow, forest, active, orphans, orphan)


@step
def _plant(arcs: Arcs, flow: Flow, forest: Forest, active: Queue, nodes: np.ndarray) -> None:
    """Make the roots, and find the sink tree's border from whichever side of it is smaller."""
    sinks = 0
    for node in nodes:
        surplus = flow.surplus[node]
        forest.tree[node] = np.int8(surplus > 0) - np.int8(surplus < 0)
        forest.parent[node] = ROOT
        forest.depth[node] = 0
        forest.measured[node] = 0
        active.following[node] = UNQUEUED
        sinks += surplus < 0
    side = SINK if 2 * sinks < len(nodes) else SOURCE
    for node in nodes:
        if (forest.tree[node] == SINK) != (side == SINK):
            continue
        for arc in arcs_from(arcs, node):
            other = head_of(arcs, arc)
            across = (forest.tree[other] == SINK) != (side == SINK)
            if across and flow.residual[_carrier(arcs, arc, side)] > 0:
                _activate(active, node if side == SINK else other)


@step
def _grow(arcs: Arcs, flow: Flow, forest: Forest, active: Queue, node: int) -> int:
    """Take free neighbours into the node's tree. Return an arc from tree to tree, if one shows."""
    side = forest.tree[node]
    for arc in arcs_from(arcs, node):
        carrier = _carrier(arcs, arc, side)
        if flow.residual[carrier] == 0:
            continue
        other = head_of(arcs, arc)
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
def _augment(arcs: Arcs, flow: Flow, forest: Forest, orphans: Queue, bridge: int) -> None:
    """Send all that the path over `bridge` can carry, and orphan the nodes that this cuts off."""
    back = sister_of(arcs, bridge)
    near, far = head_of(arcs, back), head_of(arcs, bridge)
    amount = _narrowest(arcs, flow, forest, near, SOURCE, flow.residual[bridge])
    amount = _narrowest(arcs, flow, forest, far, SINK, amount)
    flow.residual[bridge] -= amount
    flow.residual[back] += amount
    _send(arcs, flow, forest, orphans, near, SOURCE, amount)
    _send(arcs, flow, forest, orphans, far, SINK, amount)


@step
def _narrowest(arcs: Arcs, flow: Flow, forest: Forest, node: int, side: int, amount: int) -> int:
    while forest.parent[node] != ROOT:
        arc = _parent_arc(forest, node)
        amount = min(amount, flow.residual[_carrier(arcs, arc, -side)])
        node = head_of(arcs, arc)
    return min(amount, side * flow.surplus[node])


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
def _adopt(arcs: Arcs, flow: Flow, forest: Forest, orphan: int, now: int) -> bool:
    """Give the orphan the parent that is nearest to a root, if it has any."""
    side = forest.tree[orphan]
    best_arc, best_depth = NONE, UNREACHABLE
    for arc in arcs_from(arcs, orphan):
        other = head_of(arcs, arc)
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
    arcs: Arcs, flow: Flow, forest: Forest, active: Queue, orphans: Queue, orphan: int
) -> None:
    """Free an orphan that found no parent. Its children are orphans in turn."""
    side = forest.tree[orphan]
    forest.tree[orphan] = FREE
    for arc in arcs_from(arcs, orphan):
        other, back = head_of(arcs, arc), sister_of(arcs, arc)
        if flow.residual[arc] | flow.residual[back] == 0 or forest.tree[other] != side:
            continue
        if flow.residual[_carrier(arcs, arc, -side)] > 0:
            _activate(active, other)
        if forest.parent[other] == back:
            forest.parent[other] = ORPHAN
            _append(orphans, other)


@step
def _parent_arc(forest: Forest, node: int) -> int:
    return np.intp(forest.parent[node])  # type: ignore[return-value]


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
