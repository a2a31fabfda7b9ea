"""Real costs are turned into integers once, so that every method and thread sees the same bits."""

import math

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.maxflow.costs import CostScale
from divseg_engine.maxflow.graphs import Graph, Grid

# Every excess and residual stays below 2 to this power.
BITS = 62
# Keeps the scale itself a finite float.
MAX_EXPONENT = 1000
# Integers up to this are exact as floats.
MAX_WHOLE = 2.0**53
# Typical costs must keep this many steps, unless they need no rounding at all.
MIN_STEPS = 2.0**12
SAMPLES = 4096


def quantise(
    graph: Graph | Grid, gamma_bound: float, m: int, whole: bool
) -> tuple[Graph | Grid, CostScale]:
    """Return the graph as a back end takes it, and a scale that leaves room for `m` layers.

    If the costs are `whole`, they are held exactly or refused. A grid's costs are rounded later,
    while its network is built.
    """
    with np.errstate(over="ignore"):
        capacity = graph.max_node_capacity()
        if capacity > 2 * gamma_bound * len(graph.excess):
            graph = _with_capacities_capped(graph, gamma_bound)
            capacity = graph.max_node_capacity()
        limit = 2 * (capacity + gamma_bound) or 1.0
    # An excess stays below 1.5 times `limit`, and the joint graph adds up m of them.
    ceiling = 2 * m * limit
    if not math.isfinite(ceiling):
        raise InputError("the costs are too large: their sums do not fit a float")
    scale = CostScale(2.0 ** min(BITS - math.frexp(ceiling)[1], MAX_EXPONENT), float(limit))
    if whole:
        _require_exact(graph, scale)
    else:
        _require_resolution(graph, scale)
    return graph if isinstance(graph, Grid) else scale.of_graph(graph), scale


def _with_capacities_capped(graph: Graph | Grid, gamma_bound: float) -> Graph | Grid:
    """No minimiser cuts an edge that outweighs all excesses, so it need not set the scale."""
    enough = 2 * (float(np.abs(graph.excess).sum()) + gamma_bound * len(graph.excess)) or 1.0
    if all(float(values.max(initial=0)) <= enough for values in graph.capacities):
        return graph
    capacities = tuple(np.minimum(values, enough, dtype=np.float64) for values in graph.capacities)
    return graph.with_values(graph.excess, capacities)


def _require_exact(graph: Graph | Grid, scale: CostScale) -> None:
    exact = scale.factor >= 2  # A pairwise table is split into halves.
    if exact and scale.limit > MAX_WHOLE:
        sizes = np.abs(graph.excess)
        arrays = sizes[sizes < scale.limit], *graph.capacities
        exact = all(values.max(initial=0) < MAX_WHOLE for values in arrays)
    if not exact:
        raise InputError(
            f"the range of costs is too wide to solve exactly: edges and γ reach "
            f"{scale.limit / 2:.3g} at one node. Pass floats to allow rounding"
        )


def _require_resolution(graph: Graph | Grid, scale: CostScale) -> None:
    typical, rounded = 0.0, False
    for values in (graph.excess, *graph.capacities):
        sample = np.abs(values.ravel()[:: values.size // SAMPLES + 1], dtype=np.float64)
        steps = np.sort(sample[(sample > 0) & (sample < scale.limit)]) * scale.factor
        if len(steps):
            typical = max(typical, steps[(len(steps) - 1) // 2])
            if typical >= MIN_STEPS:
                return
            rounded = rounded or bool((steps != np.rint(steps)).any())
    if rounded:
        raise InputError(
            f"the range of costs is too wide: edges and γ reach {scale.limit / 2:.3g} at one "
            f"node, and beside that typical costs of {typical / scale.factor:.3g} would be lost"
        )
