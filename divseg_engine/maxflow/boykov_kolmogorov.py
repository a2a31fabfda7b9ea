"""Maximum flow by the two search trees of Boykov and Kolmogorov (2004).

Where many small excesses must travel far, a walk along the path for each would take most of the
time. So the roots of a long path first collect the excesses around them.

Invariants:

- A node with an excess is a root of the source tree, and one with a deficit of the sink tree.
- Flow can pass along every tree edge: away from source roots, and towards sink roots.
- A node of the sink tree that could take flow from outside it is active. The source tree need
  not be complete, because the cut is read from the sink tree alone.
- An edge with no residual either way is absent. A search never writes across one, so threads
  can search parts of one network that only such edges join. Nor does it look beyond its span.
"""

from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import step
from divseg_engine.maxflow.arcs import Arcs, arcs_from, head_of, sister_of
from divseg_engine.maxflow.intrinsics import as_index
from divseg_engine.maxflow.tuning import SEARCH

SOURCE, FREE, SINK = 1, 0, -1
# These stand in place of a parent arc.
ROOT, ORPHAN = -1, -2
# This stands in place of a node or an arc.
NONE = -1
# This stands in place of the next node in a queue.
UNQUEUED = -2
UNREACHABLE = 2**31 - 1
# Kernels can read only plain constants.
LONG_PATH = SEARCH.long_path


class ResidualNetwork(NamedTuple):
    excess: np.ndarray  # of each node: what it has yet to send on, or to receive if negative
    residual: np.ndarray  # of each arc: what it can still carry


class SearchTrees(NamedTuple):
    tree: np.ndarray  # SOURCE, FREE or SINK
    parent: np.ndarray  # the arc to the node's parent
    depth: np.ndarray  # arcs to the root, as last measured
    measured: np.ndarray  # when it was, by a clock that each augmentation advances


class NodeQueue(NamedTuple):
    following: np.ndarray  # of each node
    ends: np.ndarray  # the first node and the last


class SearchState(NamedTuple):
    """One thread's view of the search. Only the ends of the queues are its own."""

    arcs: Arcs
    flow: ResidualNetwork
    trees: SearchTrees
    active: NodeQueue
    orphans: NodeQueue


# The first node that a search may touch, and the one after the last.
Span = tuple[int, int]


@step
def reset_node(search: SearchState, node: int) -> None:
    """Make the node a root of the source or the sink tree, or free, by the sign of its excess."""
    trees, excess = search.trees, search.flow.excess[node]
    trees.tree[node] = np.int8(excess > 0) - np.int8(excess < 0)
    trees.parent[node] = ROOT
    trees.depth[node] = 0
    trees.measured[node] = 0
    search.active.following[node] = UNQUEUED


@step
def activate_if_reachable(search: SearchState, node: int, arc: int, other: int) -> None:
    """Activate a node of the sink tree if flow could come to it, against `arc`, from outside."""
    tree, residual = search.trees.tree, search.flow.residual
    if tree[node] == SINK and tree[other] != SINK and residual[sister_of(search.arcs, arc)] > 0:
        _activate(search.active, node)


@step
def maximise_flow(search: SearchState, span: Span, clock: int, stop: np.ndarray) -> int:
    """Make the flow within the span maximal. The sink tree is then all that can reach the sink.

    Takes and returns a time that is no earlier than any in `trees.measured`.
    """
    arcs, flow, trees, active, orphans = search
    node = _pop(active)
    while node != NONE and not stop[0]:
        free = trees.tree[node] == FREE
        bridge = NONE if free else _grow(arcs, flow, trees, active, span, node)
        if bridge == NONE:
            node = _pop(active)
            continue
        clock += 2
        _augment(arcs, flow, trees, orphans, span, bridge, clock - 1)
        while orphans.ends[0] != NONE:
            orphan = _pop(orphans)
            if not _adopt(arcs, flow, trees, span, orphan, clock):
                _free_orphan(arcs, flow, trees, active, orphans, span, orphan)
    return clock


@step
def within(span: Span, node: int) -> bool:
    return bool(np.uintp(node - span[0]) < np.uintp(span[1] - span[0]))


@step
def _grow(
    arcs: Arcs, flow: ResidualNetwork, trees: SearchTrees, active: NodeQueue, span: Span, node: int
) -> int:
    """Add free neighbours to the node's tree. Return an arc that joins both trees, or NONE."""
    side = trees.tree[node]
    for arc in arcs_from(arcs, node):
        other, flow_arc = head_of(arcs, arc), _flow_arc(arcs, arc, side)
        if not within(span, other) or flow.residual[flow_arc] == 0:
            continue
        if trees.tree[other] == -side:
            return flow_arc
        if trees.tree[other] == FREE:
            trees.tree[other] = side
            _activate(active, other)
        elif (
            trees.measured[other] > trees.measured[node]
            or trees.depth[other] <= trees.depth[node] + 1
        ):
            continue  # It has no shorter way to a root through this node.
        trees.parent[other] = sister_of(arcs, arc)
        trees.depth[other] = trees.depth[node] + 1
        trees.measured[other] = trees.measured[node]
    return NONE


@step
def _augment(
    arcs: Arcs,
    flow: ResidualNetwork,
    trees: SearchTrees,
    orphans: NodeQueue,
    span: Span,
    bridge: int,
    now: int,
) -> None:
    """Send all that the path over `bridge` can carry, and orphan the nodes that this cuts off."""
    back = sister_of(arcs, bridge)
    near, far = head_of(arcs, back), head_of(arcs, bridge)
    source, up, amount = _path_to_root(arcs, flow, trees, near, SOURCE, flow.residual[bridge])
    sink, down, amount = _path_to_root(arcs, flow, trees, far, SINK, amount)
    for root, side in (source, SOURCE), (sink, SINK):
        if up + down >= LONG_PATH and side * flow.excess[root] < amount:
            trees.measured[root] = now
            last = _attach_nearby_roots(
                arcs, flow, trees, orphans, span, root, amount, 2 * (up + down)
            )
            _gather_excess(arcs, flow, trees, orphans, root, last)
        amount = min(amount, side * flow.excess[root])
    flow.residual[bridge] -= amount
    flow.residual[back] += amount
    _push_along_tree(arcs, flow, trees, orphans, near, SOURCE, amount)
    _push_along_tree(arcs, flow, trees, orphans, far, SINK, amount)


@step
def _path_to_root(
    arcs: Arcs, flow: ResidualNetwork, trees: SearchTrees, node: int, side: int, amount: int
) -> tuple[int, int, int]:
    """Return the node's root, the length of the path, and how much of `amount` it can carry."""
    length = 0
    while trees.parent[node] != ROOT:
        arc = _parent_arc(trees, node)
        amount = min(amount, flow.residual[_flow_arc(arcs, arc, -side)])
        node, length = head_of(arcs, arc), length + 1
    return node, length, amount


@step
def _attach_nearby_roots(
    arcs: Arcs,
    flow: ResidualNetwork,
    trees: SearchTrees,
    spare: NodeQueue,
    span: Span,
    root: int,
    wanted: int,
    most: int,
) -> int:
    """Make the nearest other roots descendants of this one, until their excess is `wanted`.

    They are listed in the links of an empty queue, from the one that is returned to the root.
    """
    side, links = trees.tree[root], spare.following
    held, node, last = side * flow.excess[root], root, root
    links[root] = NONE
    while node != NONE and held < wanted and most > 0:
        for arc in arcs_from(arcs, node):
            other = head_of(arcs, arc)
            if not within(span, other) or other == root:
                continue
            # The tree edge carries flow one way, and the excess comes the other.
            room = flow.residual[_flow_arc(arcs, arc, -side)]
            if room == 0 or flow.residual[_flow_arc(arcs, arc, side)] == 0:
                continue
            if trees.parent[other] == ROOT and 0 < side * flow.excess[other] < room:
                trees.parent[other] = sister_of(arcs, arc)
                trees.depth[other] = trees.depth[node] + 1
                trees.measured[other] = trees.measured[root]
                held += side * flow.excess[other]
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
def _gather_excess(
    arcs: Arcs, flow: ResidualNetwork, trees: SearchTrees, spare: NodeQueue, root: int, node: int
) -> None:
    """Push the attached roots' excess up to `root`. One whose edge is too narrow stays a root."""
    side = trees.tree[root]
    while node != root:
        arc = _parent_arc(trees, node)
        amount, flow_arc = side * flow.excess[node], _flow_arc(arcs, arc, side)
        if amount < flow.residual[flow_arc]:
            flow.residual[flow_arc] -= amount
            flow.residual[_flow_arc(arcs, arc, -side)] += amount
            flow.excess[head_of(arcs, arc)] += side * amount
            flow.excess[node] = 0
        else:
            trees.parent[node], trees.depth[node] = ROOT, 0
        node = as_index(spare.following[node])


@step
def _push_along_tree(
    arcs: Arcs,
    flow: ResidualNetwork,
    trees: SearchTrees,
    orphans: NodeQueue,
    node: int,
    side: int,
    amount: int,
) -> None:
    while trees.parent[node] != ROOT:
        arc = _parent_arc(trees, node)
        flow_arc = _flow_arc(arcs, arc, -side)
        flow.residual[flow_arc] -= amount
        flow.residual[_flow_arc(arcs, arc, side)] += amount
        if flow.residual[flow_arc] == 0:
            trees.parent[node] = ORPHAN
            _prepend(orphans, node)  # Orphans nearer the root go first, and may save the others.
        node = head_of(arcs, arc)
    flow.excess[node] -= side * amount
    if flow.excess[node] == 0:
        trees.parent[node] = ORPHAN
        _prepend(orphans, node)


@step
def _adopt(
    arcs: Arcs, flow: ResidualNetwork, trees: SearchTrees, span: Span, orphan: int, now: int
) -> bool:
    """Give the orphan the parent that is nearest to a root, if it has any."""
    side = trees.tree[orphan]
    best_arc, best_depth = NONE, UNREACHABLE
    for arc in arcs_from(arcs, orphan):
        other = head_of(arcs, arc)
        if not within(span, other):
            continue
        if flow.residual[_flow_arc(arcs, arc, -side)] > 0 and trees.tree[other] == side:
            depth = _measure_depth(arcs, trees, other, now)
            if depth < best_depth:
                best_arc, best_depth = arc, depth
    if best_arc == NONE:
        return False
    trees.parent[orphan] = best_arc
    trees.depth[orphan] = best_depth + 1
    trees.measured[orphan] = now
    return True


@step
def _measure_depth(arcs: Arcs, trees: SearchTrees, start: int, now: int) -> int:
    """Return the node's depth, and store the depths along its path for later orphans."""
    node, depth = start, 0
    while trees.measured[node] != now:
        arc = _parent_arc(trees, node)
        if arc == ORPHAN:
            return UNREACHABLE
        if arc == ROOT:
            trees.measured[node], trees.depth[node] = now, 0
            break
        node, depth = head_of(arcs, arc), depth + 1
    depth += trees.depth[node]

    node, remaining = start, depth
    while trees.measured[node] != now:
        trees.measured[node], trees.depth[node] = now, remaining
        node, remaining = head_of(arcs, _parent_arc(trees, node)), remaining - 1
    return depth


@step
def _free_orphan(
    arcs: Arcs,
    flow: ResidualNetwork,
    trees: SearchTrees,
    active: NodeQueue,
    orphans: NodeQueue,
    span: Span,
    orphan: int,
) -> None:
    """Free an orphan that found no parent. Its children are orphans in turn."""
    side = trees.tree[orphan]
    trees.tree[orphan] = FREE
    for arc in arcs_from(arcs, orphan):
        other, back = head_of(arcs, arc), sister_of(arcs, arc)
        if not within(span, other):
            continue
        if flow.residual[arc] | flow.residual[back] == 0 or trees.tree[other] != side:
            continue
        if flow.residual[_flow_arc(arcs, arc, -side)] > 0:
            _activate(active, other)
        if trees.parent[other] == back:
            trees.parent[other] = ORPHAN
            _append(orphans, other)


@step
def _parent_arc(trees: SearchTrees, node: int) -> int:
    return as_index(trees.parent[node])


@step
def _flow_arc(arcs: Arcs, arc: int, side: int) -> int:
    """Return `arc` or its sister, whichever carries flow when the tree grows along `arc`."""
    return arc if side == SOURCE else sister_of(arcs, arc)


@step
def _activate(active: NodeQueue, node: int) -> None:
    if active.following[node] == UNQUEUED:
        _append(active, node)


@step
def _append(queue: NodeQueue, node: int) -> None:
    queue.following[node] = NONE
    if queue.ends[0] == NONE:
        queue.ends[0] = node
    else:
        queue.following[queue.ends[1]] = node
    queue.ends[1] = node


@step
def _prepend(queue: NodeQueue, node: int) -> None:
    queue.following[node] = queue.ends[0]
    if queue.ends[0] == NONE:
        queue.ends[1] = node
    queue.ends[0] = node


@step
def _pop(queue: NodeQueue) -> int:
    node = queue.ends[0]
    if node != NONE:
        queue.ends[0] = queue.following[node]
        queue.following[node] = UNQUEUED
    return node
