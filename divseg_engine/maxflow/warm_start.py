"""A warm start for a grid's flow, from evening out the excesses of neighbours.

The flow that leaves the excesses as even as capacities allow is maximal for every uniform γ
at once: it solves the dual of total-variation denoising. Over-relaxed sweeps in vector
registers come near it far sooner than augmenting paths do. They work on floats, and their
result is rounded into a valid integer flow, so it changes the search's time and never its cut.

A sweep is two passes over blocks of 2 x 2 pixels: those whose corner lies in an even row and
column, and then those one pixel further in both. Between them they hold every straight edge.
"""

from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import step
from divseg_engine.maxflow.intrinsics import LANES, relax
from divseg_engine.maxflow.memory import scratch
from divseg_engine.maxflow.tuning import WARM_START

# Kernels can read only plain constants.
WAVE = WARM_START.sweeps_per_wave


class FloatPlanes(NamedTuple):
    """Each row holds its even columns and then its odd ones, so that no lanes share a pixel.

    Empty rows and columns lie around the grid.
    """

    excess: np.ndarray  # (rows, 2, half)
    flow: np.ndarray  # (rows, directions, 2, half), by the upper row of each edge's block
    capacity: np.ndarray  # as flow
    rates: np.ndarray  # of each sweep
    directions: int
    half: int
    height: int


def sweep_count(shape: tuple[int, int], distance: float, rounds: int) -> int:
    wanted = (WARM_START.sweeps_per_pixel + WARM_START.more_per_round * rounds) * distance
    return int(min(wanted, WARM_START.max_sweeps, max(*shape, WAVE))) // WAVE * WAVE


def empty_planes(shape: tuple[int, int], directions: int, sweeps: int) -> FloatPlanes:
    """Return uninitialised planes. `clear_rows` sets them to zero."""
    half = -(-((shape[1] + 1) // 2 + 1) // LANES) * LANES
    pixels = (shape[0] + 3) * 2 * half if sweeps else 0
    edges = pixels * directions
    memory = scratch(pixels + 2 * edges + 2 * LANES, np.float32)
    start = -memory.ctypes.data // memory.itemsize % LANES
    flow, capacity = memory[start + pixels :][:edges], memory[start + pixels + edges :][:edges]
    return FloatPlanes(memory[start:], flow, capacity, _rates(sweeps), directions, half, shape[0])


def _rates(sweeps: int) -> np.ndarray:
    """Return each sweep's over-relaxation rate.

    Near 1 an excess travels as a wave, and at 1/2 it only diffuses. The rate falls towards the end,
    so that the waves die down.
    """
    progress = np.arange(sweeps) / max(sweeps - 1, 1)
    damping = WARM_START.damping / max(sweeps, 1) * (1 + WARM_START.final_damping * progress**4)
    return np.maximum(1 - damping, 0.5).astype(np.float32)


@step
def pixel_offset(planes: FloatPlanes, row: int, column: int) -> int:
    return (2 * (row + 2) + (column & 1)) * planes.half + (column >> 1)


@step
def edge_offset(planes: FloatPlanes, row: int, direction: int, parity: int) -> int:
    """Return where the edges of one direction start that leave a row's even or odd columns."""
    odd = row & 1
    if direction == 0:
        lower = odd ^ parity
        return _slot(planes, row - lower, lower) + parity
    if direction == 1:
        return _slot(planes, row, 2 + (odd ^ parity)) + (odd & parity)
    # Half of a row's diagonals lie within its blocks, and the others between them.
    left = parity ^ (direction & 1)
    between = odd ^ left
    shift = (parity + odd - between - (direction & 1)) >> 1
    return _slot(planes, row, 2 + direction + 2 * between) + shift


@step
def _slot(planes: FloatPlanes, row: int, slot: int) -> int:
    return ((row + 2) * 2 * planes.directions + slot) * planes.half


@step
def clear_rows(planes: FloatPlanes, top: int, bottom: int) -> None:
    for position in range(pixel_offset(planes, top, 0), pixel_offset(planes, bottom, 0)):
        planes.excess[position] = 0
    for position in range(_slot(planes, top, 0), _slot(planes, bottom, 0)):
        planes.flow[position] = planes.capacity[position] = 0


@step
def sweep(planes: FloatPlanes, wave: int, top: int, bottom: int) -> None:
    """Run one wave of sweeps over a strip whose borders are even rows.

    Each pass runs a row behind the one before. A strip narrows with each pass, and so never meets
    its neighbours. A strip of no height widens instead, and fills the gap that they left.
    """
    narrowing = 1 if bottom > top else -1
    for front in range(top, bottom + 4 * WAVE, 2):
        for lag in range(2 * WAVE):
            first = top + narrowing * lag if top > 0 else -1
            end = bottom - narrowing * lag if bottom < planes.height else planes.height
            if first <= front - lag < end:
                _relax_rows(planes, front - lag, planes.rates[wave * WAVE + (lag >> 1)])


@step
def _relax_rows(planes: FloatPlanes, row: int, rate: float) -> None:
    """Relax all the 2 x 2 blocks whose upper pixels lie in this row."""
    half, column = planes.half, -(row & 1)
    left, right = pixel_offset(planes, row, column), pixel_offset(planes, row, column + 1)
    below, start = 2 * half, _slot(planes, row, 0)
    for lane in range(0, half, LANES):
        a, b, edge = left + lane, right + lane, start + lane
        block = a, b, a + below, b + below
        straight = edge, edge + half, edge + 2 * half, edge + 3 * half
        if planes.directions == 2:
            relax(planes, block, straight, rate)
        else:
            relax(planes, block, straight + (edge + 4 * half, edge + 5 * half), rate)  # noqa: RUF005
    if planes.directions > 2:
        for lane in range(0, half, LANES):
            a, b, edge = right + lane, left + lane + 1, start + lane
            relax(planes, (a, b + below), (edge + 6 * half,), rate)
            relax(planes, (b, a + below), (edge + 7 * half,), rate)
