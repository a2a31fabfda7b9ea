"""A warm start for a grid's flow, from evening out the excesses of neighbours.

The flow that leaves the excesses as even as capacities allow is maximal for every uniform γ
at once: it solves the dual of total-variation denoising. Over-relaxed sweeps in vector
registers come near it far sooner than augmenting paths do. They work on costs that are rounded
to 16 bits. Their result is clipped to a valid flow, so it changes the search's time and never its
cut.

A sweep is two passes over blocks of 2 x 2 pixels: those whose corner lies in an even row and
column, and then those one pixel further in both. Between them they hold every straight edge.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import step
from divseg_engine.maxflow.intrinsics import LANES, relax
from divseg_engine.maxflow.memory import scratch
from divseg_engine.maxflow.tuning import WARM_START

# Kernels can read only plain constants.
WAVE = WARM_START.sweeps_per_wave
# An excess never leaves the range that it starts in, and a flow can change by twice its capacity.
MAX_EXCESS, MAX_CAPACITY = 2**15 - 1, 2**14 - 1
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # Its multiples spread evenly from 0 to 1.


class SweepPlanes(NamedTuple):
    """Each row holds its even columns and then its odd ones, so that no lanes share a pixel.

    Empty rows and columns lie around the grid.
    """

    excess: np.ndarray  # (rows, 2, half)
    flow: np.ndarray  # (rows, directions, 2, half), by the upper row of each edge's block
    capacity: np.ndarray  # as flow
    damping: np.ndarray  # the share and the dither of each pass
    unit: float  # the integer cost that 1 stands for in the planes
    directions: int
    half: int
    height: int


def sweep_count(shape: tuple[int, int], distance: float, rounds: int) -> int:
    per_pixel = WARM_START.sweeps + WARM_START.more_per_round * rounds
    wanted = per_pixel * distance**WARM_START.distance_power
    return int(min(wanted, WARM_START.max_sweeps, max(*shape, WAVE))) // WAVE * WAVE


def empty_planes(shape: tuple[int, int], directions: int, sweeps: int, unit: float) -> SweepPlanes:
    """Return uninitialised planes. `clear_rows` sets them to zero."""
    half = -(-((shape[1] + 1) // 2 + 1) // LANES) * LANES
    pixels = (shape[0] + 3) * 2 * half if sweeps else 0
    edges = pixels * directions
    memory = scratch(pixels + 2 * edges + 2 * LANES, np.int16)
    start = -memory.ctypes.data // memory.itemsize % LANES
    flow, capacity = memory[start + pixels :][:edges], memory[start + pixels + edges :][:edges]
    damping = _damping(2 * sweeps)
    return SweepPlanes(memory[start:], flow, capacity, damping, unit, directions, half, shape[0])


@lru_cache(32)
def _damping(passes: int) -> np.ndarray:
    """Return the share of a difference that each pass holds back, and the dither for rounding it.

    Near 0 an excess travels as a wave, and at 1/2 it only diffuses. The share rises towards the
    end, so that the waves die down. Without the dither, small waves would not be damped at all.
    """
    progress = np.arange(passes) / max(passes - 1, 1)
    share = 2 * WARM_START.damping / max(passes, 1) * (1 + WARM_START.final_damping * progress**4)
    share = np.minimum(share * 2**16, 2**15 - 1).astype(np.int16)
    dither = np.arange(passes) * _GOLDEN_RATIO % 1 * 2**16 / share
    return np.column_stack([share, dither.astype(np.int16)]).ravel()


@step
def pixel_offset(planes: SweepPlanes, row: int, column: int) -> int:
    return (2 * (row + 2) + (column & 1)) * planes.half + (column >> 1)


@step
def edge_offset(planes: SweepPlanes, row: int, direction: int, parity: int) -> int:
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
def _slot(planes: SweepPlanes, row: int, slot: int) -> int:
    return ((row + 2) * 2 * planes.directions + slot) * planes.half


@step
def clear_rows(planes: SweepPlanes, top: int, bottom: int) -> None:
    for position in range(pixel_offset(planes, top, 0), pixel_offset(planes, bottom, 0)):
        planes.excess[position] = 0
    for position in range(_slot(planes, top, 0), _slot(planes, bottom, 0)):
        planes.flow[position] = planes.capacity[position] = 0


@step
def sweep(planes: SweepPlanes, wave: int, top: int, bottom: int) -> None:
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
                at = 2 * (2 * WAVE * wave + lag)
                _relax_rows(planes, front - lag, (planes.damping[at], planes.damping[at + 1]))


@step
def _relax_rows(planes: SweepPlanes, row: int, damping: tuple[int, int]) -> None:
    """Relax all the 2 x 2 blocks whose upper pixels lie in this row."""
    half, column = planes.half, -(row & 1)
    left, right = pixel_offset(planes, row, column), pixel_offset(planes, row, column + 1)
    below, start = 2 * half, _slot(planes, row, 0)
    for lane in range(0, half, LANES):
        a, b, edge = left + lane, right + lane, start + lane
        block = a, b, a + below, b + below
        straight = edge, edge + half, edge + 2 * half, edge + 3 * half
        if planes.directions == 2:
            relax(planes, block, straight, damping)
        else:
            relax(planes, block, straight + (edge + 4 * half, edge + 5 * half), damping)  # noqa: RUF005
    if planes.directions > 2:
        for lane in range(0, half, LANES):
            a, b, edge = right + lane, left + lane + 1, start + lane
            relax(planes, (a, b + below), (edge + 6 * half,), damping)
            relax(planes, (b, a + below), (edge + 7 * half,), damping)
