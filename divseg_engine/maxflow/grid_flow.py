"""Building a grid's integer residual network from its real costs, in strips of rows.

The costs are loaded into 16-bit planes, the warm start sweeps over those, and the resulting flow is
scaled back and stored.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import kernel, step
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.maxflow import warm_start
from divseg_engine.maxflow.boykov_kolmogorov import ResidualNetwork
from divseg_engine.maxflow.costs import ScaledGammas, TypedArray, gamma, read, rounded
from divseg_engine.maxflow.graphs import GRID_STEPS, Grid
from divseg_engine.maxflow.intrinsics import as_index, unchecked
from divseg_engine.maxflow.memory import scratch
from divseg_engine.maxflow.schedule import (
    KernelTask,
    Schedule,
    affinity_of,
    claim,
    finish_and_claim,
    run_tasks,
    task_at,
    task_table,
)
from divseg_engine.maxflow.tuning import WARM_START
from divseg_engine.maxflow.warm_start import (
    MAX_CAPACITY,
    MAX_EXCESS,
    WAVE,
    SweepPlanes,
    clear_rows,
    edge_offset,
    pixel_offset,
    sweep,
)

_CLEAR, _LOAD, _SWEEP, _STORE = range(4)


class _Costs(NamedTuple):
    excess: TypedArray
    right: TypedArray
    down: TypedArray
    down_right: TypedArray
    down_left: TypedArray
    gammas: ScaledGammas
    gamma_index: int
    weighted: bool
    width: int


class _Rows(NamedTuple):
    """One thread's row buffers. Each row has an empty column on both sides."""

    real: np.ndarray
    # For this row and the one above, and each direction: what an edge can carry each way.
    ahead: np.ndarray
    back: np.ndarray


def grid_flow(
    grid: Grid, gammas: ScaledGammas, gamma_index: int, team: ThreadTeam
) -> ResidualNetwork:
    """Return the grid's residual network after the warm start, with one γ applied."""
    (height, width), directions = grid.shape, len(grid.capacities)
    distance, unit = _distance_and_unit(grid, gammas, gamma_index)
    sweeps = warm_start.sweep_count(grid.shape, distance, gammas.size.bit_length())
    planes = warm_start.empty_planes(grid.shape, directions, sweeps, unit)
    flow = ResidualNetwork(
        scratch(height * width, np.int64), scratch(2 * directions * height * width, np.int64)
    )
    right, down, falling, rising = [TypedArray.of(p) for p in grid.capacities] * (4 // directions)
    weighted = len(gammas.weights) > 0
    costs = _Costs(
        TypedArray.of(grid.excess),
        right,
        down,
        falling,
        rising,
        gammas,
        gamma_index,
        weighted,
        width,
    )

    def worker() -> partial[int]:
        ahead, back = np.zeros((2, 2 * directions * (width + 2)), np.int64)
        return partial(_build, costs, planes, flow, _Rows(np.zeros(2 * width + 2), ahead, back))

    # With two strips, a thread has one to work on while a gap beside the other is filled.
    wanted = 2 * team.threads if team.threads > 1 else 1
    strips = max(
        1, min(wanted, height // (4 * WAVE + 4), height * width // WARM_START.min_strip_pixels)
    )
    run_tasks(_tasks(strips, sweeps // WAVE), worker, team.at_most(strips))
    return flow


def _distance_and_unit(grid: Grid, gammas: ScaledGammas, gamma_index: int) -> tuple[float, float]:
    """Return how far the warm start must carry flow, and the integer cost of one of its steps.

    The distance, in pixels, is that over which a typical edge outweighs a typical excess.
    """
    count, scale = WARM_START.samples, gammas.scale
    nodes = np.arange(count) * len(grid.excess) // count
    excess = _median(np.abs(scale.of(grid.excess[nodes]) - gammas.at(gamma_index, nodes)))
    samples = [plane.ravel()[:: plane.size // count + 1] for plane in grid.capacities if plane.size]
    mean = scale.factor * sum(float(sample.mean(dtype=np.float64)) for sample in samples)
    typical = excess + 2 * scale.factor * sum(map(_median, samples))
    largest = min(scale.limit * scale.factor / 2, WARM_START.headroom * typical)
    if largest > WARM_START.excess_headroom * excess:
        highest = scale.factor * float(max(grid.excess.max(), -grid.excess.min()))
        largest = min(largest, WARM_START.excess_headroom * max(highest, excess))
    return mean / 2 / max(excess, 1), max(largest / MAX_EXCESS, 1.0)


def _median(values: np.ndarray) -> float:
    """This takes a fifth of the time of `np.median`."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


@lru_cache(32)
def _tasks(strips: int, waves: int) -> np.ndarray:
    """Return the task table. `first` and `end` count strips, and `middle` is their number."""
    affinities = [affinity_of(strip, strips) for strip in range(strips)]
    tasks: list[KernelTask] = []

    def after_all(kind: int, count: int) -> None:
        end = len(tasks)
        for strip, affinity in enumerate(affinities):
            tasks.append(KernelTask(end - count, end, affinity, kind, 0, strip, strips, strip + 1))

    if waves:
        after_all(_CLEAR, 0)
        after_all(_LOAD, strips)
    for wave in range(waves):
        start = len(tasks)
        for strip, affinity in enumerate(affinities):
            # A strip needs the gaps on both sides of it from the wave before.
            gaps = start - strips + max(strip, 1), start - strips + min(strip + 2, strips)
            needs = gaps if wave and strips > 1 else (start - strips, start)
            tasks.append(KernelTask(*needs, affinity, _SWEEP, wave, strip, strips, strip + 1))
        for gap, affinity in enumerate(affinities[:-1]):
            needs = start + gap, start + gap + 2
            tasks.append(KernelTask(*needs, affinity, _SWEEP, wave, gap + 1, strips, gap + 1))
    after_all(_STORE, 2 * strips - 1 if waves else 0)
    return task_table(tasks)


@kernel
def _build(
    costs: _Costs, planes: SweepPlanes, flow: ResidualNetwork, rows: _Rows, schedule: Schedule
) -> int:
    given, coarse, exact = unchecked(costs), unchecked(planes), unchecked(flow)
    own, shared = unchecked(rows), unchecked(schedule)
    index, smoothed = claim(shared), len(planes.damping) > 0
    while index >= 0:
        task = task_at(shared, index)
        top = _border(coarse.height, task.first, task.middle)
        bottom = _border(coarse.height, task.end, task.middle)
        if task.kind == _CLEAR:
            clear_rows(coarse, top if top else -2, bottom + (bottom == coarse.height))
        elif task.kind == _SWEEP:
            sweep(coarse, task.variant, top, bottom)
        else:
            for row in range(top - (task.kind == _STORE), bottom):
                for direction in range(coarse.directions):
                    _read_capacities(given, coarse.height, row, direction, own)
                    if task.kind == _LOAD:
                        _load_edges(given.width, coarse, row, direction, own)
                    else:
                        _scale_flow(given.width, coarse, smoothed, row, direction, own)
                if row >= top:
                    _read_excess(given, row, own)
                    if task.kind == _LOAD:
                        _load_pixels(given.width, coarse, row, own)
                    else:
                        _store(given.width, coarse.directions, exact, row, own)
        index = finish_and_claim(shared, index)
    return index


@step
def _border(height: int, strip: int, strips: int) -> int:
    """Return the even row at which a strip starts, or the height after the last strip."""
    return height if strip == strips else 2 * (strip * height // strips // 2)


@step
def _read_capacities(costs: _Costs, height: int, row: int, direction: int, rows: _Rows) -> None:
    """Put the rounded capacities in `rows.real`, at the column that each edge leaves."""
    width, real = costs.width, rows.real
    down, across = GRID_STEPS[direction]
    count = width - abs(across) if 0 <= row < height - down else 0
    for column in range(width + 1):
        real[column] = 0
    plane = (costs.right, costs.down, costs.down_right, costs.down_left)[direction]
    read(plane, row * count, count, real, as_index(across < 0))
    for column in range(width):
        real[column] = rounded(costs.gammas.scale, real[column])


@step
def _read_excess(costs: _Costs, row: int, rows: _Rows) -> None:
    """Put the row's rounded excesses in `rows.real`, followed by its γ."""
    width, real, gammas = costs.width, rows.real, costs.gammas
    read(costs.excess, row * width, width, real, as_index(0))
    for column in range(width):
        real[column] = rounded(gammas.scale, real[column])
    if costs.weighted or gammas.columns > 1:
        for column in range(width):
            real[width + column] = gamma(
                gammas, costs.weighted, costs.gamma_index, row * width + column
            )
    else:
        shared = rounded(gammas.scale, gammas.values[costs.gamma_index])
        for column in range(width):
            real[width + column] = shared


@step
def _load_edges(width: int, planes: SweepPlanes, row: int, direction: int, rows: _Rows) -> None:
    """Round the capacities up, so that a full edge is also full when its flow is scaled back."""
    per_unit = 1 / planes.unit
    for column in range(width):
        rows.real[column] = min(np.ceil(rows.real[column] * per_unit), MAX_CAPACITY)
    even, odd = edge_offset(planes, row, direction, 0), edge_offset(planes, row, direction, 1)
    for pair in range(width // 2):
        planes.capacity[odd + pair] = rows.real[2 * pair + 1]
    for pair in range((width + 1) // 2):
        planes.capacity[even + pair] = rows.real[2 * pair]


@step
def _load_pixels(width: int, planes: SweepPlanes, row: int, rows: _Rows) -> None:
    per_unit = 1 / planes.unit
    for column in range(width):
        excess = np.rint((rows.real[column] - rows.real[width + column]) * per_unit)
        rows.real[column] = max(min(excess, MAX_EXCESS), -MAX_EXCESS)
    for parity in range(2):
        start = pixel_offset(planes, row, parity)
        for pair in range((width + 1 - parity) // 2):
            planes.excess[start + pair] = rows.real[2 * pair + parity]


@step
def _scale_flow(
    width: int, planes: SweepPlanes, smoothed: bool, row: int, direction: int, rows: _Rows
) -> None:
    """Scale the warm start's flow on a row's edges back, and put their residuals in `rows`."""
    start, real = _row_start(width, planes.directions, row, direction), rows.real
    for column in range(width):
        real[width + column] = 0
    for parity in range(2 if smoothed and row >= 0 else 0):
        edge = edge_offset(planes, row, direction, parity)
        for pair in range((width + 1 - parity) // 2):
            real[width + 2 * pair + parity] = planes.flow[edge + pair]
    for column in range(width):
        capacity, wanted = np.int64(real[column]), np.int64(real[width + column] * planes.unit)
        moved = max(min(wanted, capacity), -capacity)
        rows.ahead[start + column], rows.back[start + column] = capacity - moved, capacity + moved


@step
def _store(width: int, directions: int, flow: ResidualNetwork, row: int, rows: _Rows) -> None:
    first = row * width
    for column in range(width):
        excess, applied = np.int64(rows.real[column]), np.int64(rows.real[width + column])
        flow.excess[first + column] = excess - applied
    for direction in range(directions):
        down, across = GRID_STEPS[direction]
        leaving = _row_start(width, directions, row, direction)
        arriving = _row_start(width, directions, row - down, direction) - across
        for column in range(width):
            out, back = rows.ahead[leaving + column], rows.back[arriving + column]
            arc = 2 * ((first + column) * directions + direction)
            flow.residual[arc], flow.residual[arc + 1] = out, back
            sent = (rows.back[leaving + column] - out) >> 1
            flow.excess[first + column] += ((back - rows.ahead[arriving + column]) >> 1) - sent


@step
def _row_start(width: int, directions: int, row: int, direction: int) -> int:
    return ((row & 1) * directions + direction) * (width + 2) + 1
