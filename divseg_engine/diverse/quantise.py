"""Turning real costs into integers, once, so that every method and thread sees the same bits."""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.compiled import kernel
from divseg_engine.errors import InputError
from divseg_engine.maxflow.graphs import Graph, Grid

# Every surplus and residual stays below 2 to this power.
BITS = 62
# Keeps the scale itself a finite float.
MAX_EXPONENT = 1000
# Integers up to this are exact as floats.
MAX_WHOLE = 2.0**53
# Typical costs must keep this many steps, unless they need no rounding at all.
MIN_STEPS = 2.0**12
SAMPLES = 4096


@dataclass(frozen=True)
class Scale:
    """Multiplies by a power of two, which changes no digit, and then rounds."""

    factor: float
    # A cost beyond this outweighs all of a node's edges and any γ, and is cut back to it.
    decisive: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        result = np.empty(values.shape, np.int64)
        flat = np.ascontiguousarray(values, np.float64).ravel()
        _round(flat, self.factor, self.decisive, result.ravel())
        return result


def quantise(
    graph: Graph | Grid, gamma_bound: float, m: int, whole: bool
) -> tuple[Graph | Grid, Scale]:
    """The graph in integers, with room for any γ up to `gamma_bound` and for `m` joined copies.

    If the costs are `whole`, they are held exactly or refused.
    """
    with np.errstate(over="ignore"):
        graph = _without_needless_capacity(graph, gamma_bound)
        decisive = 2 * (graph.heaviest_node() + gamma_bound) or 1.0
    # A surplus stays below 1.5 times `decisive`, and the joint graph adds up m of them.
    ceiling = 2 * m * decisive
    if not math.isfinite(ceiling):
        raise InputError("the costs are too large: their sums do not fit a float")
    scale = Scale(2.0 ** min(BITS - math.frexp(ceiling)[1], MAX_EXPONENT), decisive)
    if whole:
        _require_exact(graph, scale)
    else:
        _require_resolution(graph, scale)
    capacities = tuple(scale(values) for values in graph.capacities)
    return graph.with_values(scale(graph.surplus), capacities), scale


def _without_needless_capacity(graph: Graph | Grid, gamma_bound: float) -> Graph | Grid:
    """No minimiser cuts an edge that outweighs all surpluses, so it need not set the scale."""
    enough = 2 * (float(np.abs(graph.surplus).sum()) + gamma_bound * len(graph.surplus)) or 1.0
    if all(float(values.max(initial=0)) <= enough for values in graph.capacities):
        return graph
    capacities = tuple(np.minimum(values, enough, dtype=np.float64) for values in graph.capacities)
    return graph.with_values(graph.surplus, capacities)


def _require_exact(graph: Graph | Grid, scale: Scale) -> None:
    exact = scale.factor >= 2  # A pairwise table is split into halves.
    if exact and scale.decisive > MAX_WHOLE:
        sizes = np.abs(graph.surplus)
        arrays = sizes[sizes < scale.decisive], *graph.capacities
        exact = all(values.max(initial=0) < MAX_WHOLE for values in arrays)
    if not exact:
        raise InputError(
            f"the range of costs is too wide to solve exactly: edges and γ reach "
            f"{scale.decisive / 2:.3g} at one node. Pass floats to allow rounding"
        )


def _require_resolution(graph: Graph | Grid, scale: Scale) -> None:
    typical, rounded = 0.0, False
    for values in (graph.surplus, *graph.capacities):
        sample = np.abs(values.ravel()[:: values.size // SAMPLES + 1], dtype=np.float64)
        steps = np.sort(sample[(sample > 0) & (sample < scale.decisive)]) * scale.factor
        if len(steps):
            typical = max(typical, steps[(len(steps) - 1) // 2])
            rounded = rounded or bool((steps != np.rint(steps)).any())
    if rounded and typical < MIN_STEPS:
        raise InputError(
            f"the range of costs is too wide: edges and γ reach {scale.decisive / 2:.3g} at one "
            f"node, and beside that typical costs of {typical / scale.factor:.3g} would be lost"
        )


@kernel
def _round(values: np.ndarray, factor: float, limit: float, out: np.ndarray) -> None:
    for index in range(len(values)):
        value = values[index]
        # Nothing rounds to zero, so that the smallest cost still breaks a tie.
        size = max(np.rint(min(abs(value), limit) * factor), 1.0)
        out[index] = np.int64(size if value > 0 else -size if value < 0 else 0.0)
