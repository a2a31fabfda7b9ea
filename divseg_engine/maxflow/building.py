"""From a grid's real costs to its integer flow, in strips of rows, with a head start."""

from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from divseg_engine.compiled import kernel, step
from divseg_engine.maxflow import smoothing
from divseg_engine.maxflow.costs import Ladder, Numbers, gamma, read, rounded
from divseg_engine.maxflow.graphs import GRID_STEPS, Grid
from divseg_engine.maxflow.intrinsics import as_index, unchecked
from divseg_engine.maxflow.memory import scratch
from divseg_engine.maxflow.schedule import (
    Schedule,
    Task,
    claim,
    finish_and_claim,
    home_of,
    task_at,
    task_table,
    work_through,
)
from divseg_engine.maxflow.search import Flow
from divseg_engine.maxflow.smoothing import WAVE, Planes, clear_rows, edge_place, pixel_place, sweep
from divseg_engine.tasks import Crew

_CLEAR, _LOAD, _SWEEP, _STORE = range(4)
_SAMPLES = 509
_LEAST_PIXELS = 8_000  # of a strip


class _Costs(NamedTuple):
    surplus: Numbers
    right: Numbers
    down: Numbers
    down_right: Numbers
    down_left: Numbers
    ladder: Ladder
    rung: int
    weighted: bool
    width: int


class _Rows(NamedTuple):
    """A thread's own. Each row has an empty column either side."""

    real: np.ndarray
    # For this row and the one above, and each direction: what an edge can carry each way.
    ahead: np.ndarray
    back: np.ndarray


def grid_flow(grid: Grid, ladder: Ladder, rung: int, crew: Crew) -> Flow:
    """A valid flow in the grid that bears this rung's γ."""
    (height, width), directions = grid.shape, len(grid.capacities)
    sweeps = smoothing.sweep_count(
        grid.shape, _reach(grid, ladder, rung), ladder.rungs.bit_length()
    )
    planes = smoothing.empty_planes(grid.shape, directions, sweeps)
    flow = Flow(
        scratch(height * width, np.int64), scratch(2 * directions * height * width, np.int64)
    )
    right, down, falling, rising = [Numbers.of(p) for p in grid.capacities] * (4 // directions)
    weighted = len(ladder.weights) > 0
    costs = _Costs(
        Numbers.of(grid.surplus), right, down, falling, rising, ladder, rung, weighted, width
    )

    def worker() -> partial[int]:
        ahead, back = np.zeros((2, 2 * directions * (width + 2)), np.int64)
        return partial(_build, costs, planes, flow, _Rows(np.zeros(2 * width + 2), ahead, back))

    # With two strips, a thread has one to work on while a gap beside the other is filled.
    wanted = 2 * crew.threads if crew.threads > 1 else 1
    strips = max(1, min(wanted, height // (4 * WAVE + 4), height * width // _LEAST_PIXELS))
    work_through(_tasks(height, strips, sweeps // WAVE), worker, crew.at_most(strips))
    return flow


def _reach(grid: Grid, ladder: Ladder, rung: int) -> float:
    """The distance in pixels over which a typical edge outweighs a typical surplus."""
    nodes = np.arange(_SAMPLES) * len(grid.surplus) // _SAMPLES
    surplus = np.abs(ladder.scale.of(grid.surplus[nodes]) - ladder.at(rung, nodes))
    surplus.partition(_SAMPLES // 2)
    capacity = sum(
        float(plane.ravel()[:: plane.size // _SAMPLES + 1].mean(dtype=np.float64))
        for plane in grid.capacities
        if plane.size
    )
    return capacity * ladder.scale.factor / 2 / max(int(surplus[_SAMPLES // 2]), 1)


@lru_cache(8)
def _tasks(height: int, strips: int, waves: int) -> np.ndarray:
    borders = [2 * (strip * height // strips // 2) for strip in range(strips)] + [height]
    spans = list(pairwise(borders))
    homes = [home_of(strip, strips) for strip in range(strips)]
    tasks: list[Task] = []

    def after_all(kind: int, count: int) -> None:
        end = len(tasks)
        for home, (top, bottom) in zip(homes, spans, strict=True):
            tasks.append(Task(end - count, end, home, kind, 0, top, 0, bottom))

    if waves:
        after_all(_CLEAR, 0)
        after_all(_LOAD, strips)
    for wave in range(waves):
        start = len(tasks)
        for strip, (top, bottom) in enumerate(spans):
            # The gaps either side, of the wave before.
            gaps = start - strips + max(strip, 1), start - strips + min(strip + 2, strips)
            needs = gaps if wave and strips > 1 else (start - strips, start)
            tasks.append(Task(*needs, homes[strip], _SWEEP, wave, top, 0, bottom))
        for gap, border in enumerate(borders[1:-1]):
            needs = start + gap, start + gap + 2
            tasks.append(Task(*needs, homes[gap], _SWEEP, wave, border, 0, border))
    after_all(_STORE, 2 * strips - 1 if waves else 0)
    return task_table(tasks)


@kernel
def _build(costs: _Costs, planes: Planes, flow: Flow, rows: _Rows, schedule: Schedule) -> int:
    given, rough, exact = unchecked(costs), unchecked(planes), unchecked(flow)
    own, shared = unchecked(rows), unchecked(schedule)
    index = claim(shared)
    while index >= 0:
        task = task_at(shared, index)
        if task.kind == _CLEAR:
            beyond = task.end == rough.height
            clear_rows(rough, task.first if task.first else -2, task.end + beyond)
        elif task.kind == _SWEEP:
            sweep(rough, task.turn, task.first, task.end)
        else:
            for row in range(task.first - (task.kind == _STORE), task.end):
                for direction in range(rough.directions):
                    _read_capacities(given, rough.height, row, direction, own)
                    if task.kind == _LOAD:
                        _load_edges(given.width, rough, row, direction, own)
                    else:
                        _round_flow(given.width, rough, len(planes.rates) > 0, row, direction, own)
                if row >= task.first:
                    _read_surplus(given, row, own)
                    if task.kind == _LOAD:
                        _load_pixels(given.width, rough, row, own)
                    else:
                        _store(given.width, rough.directions, exact, row, own)
        index = finish_and_claim(shared, index)
    return index


@step
def _read_capacities(costs: _Costs, height: int, row: int, direction: int, rows: _Rows) -> None:
    """Rounded, by the column that each edge leaves."""
    width, real = costs.width, rows.real
    down, across = GRID_STEPS[direction]
    count = width - abs(across) if 0 <= row < height - down else 0
    for column in range(width + 1):
        real[column] = 0
    plane = (costs.right, costs.down, costs.down_right, costs.down_left)[direction]
    read(plane, row * count, count, real, as_index(across < 0))
    for column in range(width):
        real[column] = rounded(costs.ladder.scale, real[column])


@step
def _read_surplus(costs: _Costs, row: int, rows: _Rows) -> None:
    """Rounded, and followed by the row's γ."""
    width, real, ladder = costs.width, rows.real, costs.ladder
    read(costs.surplus, row * width, width, real, as_index(0))
    for column in range(width):
        real[column] = rounded(ladder.scale, real[column])
    if costs.weighted or ladder.columns > 1:
        for column in range(width):
            real[width + column] = gamma(ladder, costs.weighted, costs.rung, row * width + column)
    else:
        shared = rounded(ladder.scale, ladder.steps[costs.rung])
        for column in range(width):
            real[width + column] = shared


@step
def _load_edges(width: int, planes: Planes, row: int, direction: int, rows: _Rows) -> None:
    even, odd = edge_place(planes, row, direction, 0), edge_place(planes, row, direction, 1)
    for pair in range(width // 2):
        planes.capacity[odd + pair] = rows.real[2 * pair + 1]
    for pair in range((width + 1) // 2):
        planes.capacity[even + pair] = rows.real[2 * pair]


@step
def _load_pixels(width: int, planes: Planes, row: int, rows: _Rows) -> None:
    for parity in range(2):
        start = pixel_place(planes, row, parity)
        for pair in range((width + 1 - parity) // 2):
            column = 2 * pair + parity
            planes.surplus[start + pair] = rows.real[column] - rows.real[width + column]


@step
def _round_flow(
    width: int, planes: Planes, smoothed: bool, row: int, direction: int, rows: _Rows
) -> None:
    start, real = _row_start(width, planes.directions, row, direction), rows.real
    for column in range(width):
        real[width + column] = 0
    for parity in range(2 if smoothed and row >= 0 else 0):
        edge = edge_place(planes, row, direction, parity)
        for pair in range((width + 1 - parity) // 2):
            real[width + 2 * pair + parity] = planes.flow[edge + pair]
    for column in range(width):
        capacity, wanted = real[column], real[width + column]
        # A full edge must be exactly full, or the search would chase the crumbs.
        full = abs(wanted) >= min(capacity, np.float64(np.float32(capacity)))
        real[width + column] = np.copysign(capacity, wanted) if full else wanted
    for column in range(width):
        capacity, moved = np.int64(real[column]), np.int64(real[width + column])
        rows.ahead[start + column], rows.back[start + column] = capacity - moved, capacity + moved


@step
def _store(width: int, directions: int, flow: Flow, row: int, rows: _Rows) -> None:
    first = row * width
    for column in range(width):
        surplus, charge = np.int64(rows.real[column]), np.int64(rows.real[width + column])
        flow.surplus[first + column] = surplus - charge
    for direction in range(directions):
        down, across = GRID_STEPS[direction]
        leaving = _row_start(width, directions, row, direction)
        arriving = _row_start(width, directions, row - down, direction) - across
        for column in range(width):
            out, back = rows.ahead[leaving + column], rows.back[arriving + column]
            arc = 2 * ((first + column) * directions + direction)
            flow.residual[arc], flow.residual[arc + 1] = out, back
            sent = (rows.back[leaving + column] - out) >> 1
            flow.surplus[first + column] += ((back - rows.ahead[arriving + column]) >> 1) - sent


@step
def _row_start(width: int, directions: int, row: int, direction: int) -> int:
    return ((row & 1) * directions + direction) * (width + 2) + 1
