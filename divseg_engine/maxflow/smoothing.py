"""A head start for a grid's flow, from evening out the surpluses of neighbours.

The flow that leaves the surpluses as even as capacities allow is maximal for every uniform γ
at once: it solves the dual of total-variation denoising. Over-relaxed sweeps in vector
registers come near it far sooner than augmenting paths do. They work on floats, and their
result is rounded into a valid integer flow, so it changes the search's time and never its cut.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from divseg_engine.compiled import kernel, step
from divseg_engine.maxflow.arcs import GridArcs, head_of, sister_of
from divseg_engine.maxflow.graphs import GRID_STEPS
from divseg_engine.maxflow.intrinsics import LANES, relax_lanes, unchecked
from divseg_engine.maxflow.search import Flow
from divseg_engine.tasks import Crew

# Sweeps for each pixel of the distance over which a typical edge outweighs a typical surplus.
SWEEPS_PER_PIXEL = 50
MAX_SWEEPS = 320
# Sweeps that follow each other down the grid, while its rows are in the cache.
WAVE = 16
# The share of a wave's strength that is left, unless it is damped harder, at the last sweep.
DECAY = 3.0
FINAL_DAMPING = 10.0
SAMPLES = 1021
MIN_PIXELS_PER_THREAD = 20_000


class Planes(NamedTuple):
    """Each row holds its even columns and then its odd ones, so that no lanes share a pixel."""

    surplus: np.ndarray  # (rows, 2, half)
    flow: np.ndarray  # (rows, directions, 2, half)
    capacity: np.ndarray  # as flow
    directions: int
    half: int


def smooth(shape: tuple[int, int], arcs: GridArcs, flow: Flow, crew: Crew) -> None:
    """Move flow so that neighbours' surpluses come closer together."""
    rates = _rates(_sweep_count(shape, flow))
    if not len(rates):
        return
    height, width = shape
    pairs = (height + 1) // 2
    directions = len(arcs.offsets) // 2
    half = -(-(width // 2 + 1) // LANES) * LANES
    surplus = _aligned_zeros(2 * pairs * 2 * half)
    edges = len(surplus) * directions
    planes = Planes(surplus, _aligned_zeros(edges), _aligned_zeros(edges), directions, half)

    strips = min(crew.threads, pairs // (2 * WAVE + 2), height * width // MIN_PIXELS_PER_THREAD)
    borders = np.linspace(0, pairs, max(strips, 1) + 1).astype(int).tolist()
    rows = [(2 * top, min(2 * bottom, height)) for top, bottom in pairwise(borders)]
    crew.run([partial(_load, arcs, flow, planes, width, *span) for span in rows])
    for wave in rates.reshape(-1, WAVE):
        # Strips narrow with each sweep, and so never meet. The gaps between them come after.
        sweep = partial(_sweep, planes, pairs, wave)
        crew.run([partial(sweep, top, bottom, 1) for top, bottom in pairwise(borders)])
        crew.run([partial(sweep, border, border, -1) for border in borders[1:-1]])
    # A row's edges reach into the next, so the last row of each strip waits for the others.
    store = partial(_store, arcs, flow, planes, width)
    crew.run([partial(store, top, bottom - 1) for top, bottom in rows])
    for _, bottom in rows:
        store(bottom - 1, bottom)


def _sweep_count(shape: tuple[int, int], flow: Flow) -> int:
    nodes = np.linspace(0, len(flow.surplus) - 1, SAMPLES).astype(np.intp)
    residuals = flow.residual.reshape(len(flow.surplus), -1)[nodes]
    surplus = float(np.median(np.abs(flow.surplus[nodes])))
    distance = float(residuals.mean()) * residuals.shape[1] / 4 / max(surplus, 1)
    return int(min(SWEEPS_PER_PIXEL * distance, MAX_SWEEPS, max(*shape, WAVE))) // WAVE * WAVE


def _rates(sweeps: int) -> np.ndarray:
    """Near 1 a surplus travels as a wave, and at 1/2 it only diffuses. The end calms the waves."""
    progress = np.linspace(0, 1, sweeps)
    damping = DECAY / max(sweeps, 1) * (1 + FINAL_DAMPING * progress**4)
    return np.maximum(1 - damping, 0.5).astype(np.float32)


def _aligned_zeros(count: int) -> np.ndarray:
    spare = np.zeros(count + LANES, np.float32)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + count]


@kernel
def _load(arcs: GridArcs, flow: Flow, planes: Planes, width: int, top: int, bottom: int) -> None:
    exact, rough = unchecked(flow), unchecked(planes)
    for row in range(top, bottom):
        for column in range(width):
            rough.surplus[_place(rough, row, column)] = exact.surplus[row * width + column]
        for direction in range(rough.directions):
            to_sister = sister_of(arcs, 2 * direction) - 2 * direction
            for column in range(width):
                arc = ((row * width + column) << arcs.shift) + 2 * direction
                ahead, back = exact.residual[arc], exact.residual[arc + to_sister]
                edge = _place(rough, row * rough.directions + direction, column)
                rough.capacity[edge] = (back + ahead) >> 1
                rough.flow[edge] = (back - ahead) >> 1


@kernel
def _store(arcs: GridArcs, flow: Flow, planes: Planes, width: int, top: int, bottom: int) -> None:
    exact, rough = unchecked(flow), unchecked(planes)
    for row in range(top, bottom):
        for direction in range(rough.directions):
            to_sister = sister_of(arcs, 2 * direction) - 2 * direction
            to_head = head_of(arcs, 2 * direction)
            for column in range(width):
                edge = _place(rough, row * rough.directions + direction, column)
                wanted, capacity = rough.flow[edge], rough.capacity[edge]
                if capacity == 0:
                    continue
                node = row * width + column
                arc = (node << arcs.shift) + 2 * direction
                ahead, back = exact.residual[arc], exact.residual[arc + to_sister]
                # A full edge must be exactly full, or the search would chase the crumbs.
                overshoot = (np.int64(wanted >= capacity) - (wanted <= -capacity)) * (ahead + back)
                moved = np.int64(wanted) - ((back - ahead) >> 1) + overshoot
                moved = max(-back, min(ahead, moved))
                exact.residual[arc] = ahead - moved
                exact.residual[arc + to_sister] = back + moved
                exact.surplus[node] -= moved
                exact.surplus[node + to_head] += moved


@kernel
def _sweep(
    planes: Planes, pairs: int, rates: np.ndarray, top: int, bottom: int, narrowing: int
) -> None:
    """One sweep a rate over pairs of rows, each sweep one pair behind the one before."""
    rough = unchecked(planes)
    gap = narrowing < 0
    for front in range(top, bottom + 2 * len(rates)):
        for lag in range(len(rates)):
            first = top + narrowing * lag if top > 0 else 0
            end = bottom - narrowing * lag if bottom < pairs else pairs
            pair = front - lag
            if first <= pair < end:
                _relax_row(rough, 2 * pair, 0, 1, rates[lag])
                _relax_row(rough, 2 * pair + 1, 0, 1, rates[lag])
                _relax_row(rough, 2 * pair, 1, rough.directions, rates[lag])
            if first - gap < pair < end + gap:
                _relax_row(rough, 2 * pair - 1, 1, rough.directions, rates[lag])


@step
def _relax_row(planes: Planes, row: int, first: int, end: int, rate: float) -> None:
    for direction in range(first, end):
        down, across = GRID_STEPS[direction]
        for column in range(2):
            tail = _place(planes, row, column)
            head = _place(planes, row + down, column + across)
            edge = _place(planes, row * planes.directions + direction, column)
            for lane in range(0, planes.half, LANES):
                relax_lanes(planes, tail + lane, head + lane, edge + lane, rate)


@step
def _place(planes: Planes, row: int, column: int) -> int:
    return (2 * row + (column & 1)) * planes.half + (column >> 1)
