"""Distances along paths that pay for every change they cross."""

import numpy as np

from divseg_engine.compiled import kernel

_UNREACHED = 1e4
_SWEEPS = 2  # each down and up; more only matter for spirals


def squared_steps(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The squared change of (C, H, W) values to the right, (H, W-1), and downward, (H-1, W)."""
    right, down = np.diff(planes, axis=2), np.diff(planes, axis=1)
    return np.einsum("chw,chw->hw", right, right), np.einsum("chw,chw->hw", down, down)


def geodesic(seeds: np.ndarray, right: np.ndarray, down: np.ndarray) -> np.ndarray:
    """The cheapest path from any seed to each cell, given the cost of each step."""
    distance = np.where(seeds, np.float32(0), np.float32(_UNREACHED))
    if seeds.any():
        _sweep(distance, *(np.ascontiguousarray(costs, np.float32) for costs in (right, down)))
    return distance


def nearer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From 1 where the first distance is nothing to -1 where the second is."""
    return (second - first) / (second + first + np.float32(1e-3))


@kernel
def _sweep(distance: np.ndarray, right: np.ndarray, down: np.ndarray) -> None:
    height = distance.shape[0]
    for _ in range(_SWEEPS):
        _along_row(distance[0], right[0])
        for y in range(1, height):
            _from_row(distance[y], distance[y - 1], down[y - 1])
            _along_row(distance[y], right[y])
        for y in range(height - 2, -1, -1):
            _from_row(distance[y], distance[y + 1], down[y])
            _along_row(distance[y], right[y])


@kernel
def _from_row(row: np.ndarray, neighbour: np.ndarray, costs: np.ndarray) -> None:
    for x in range(row.size):
        row[x] = min(row[x], neighbour[x] + costs[x])


@kernel
def _along_row(row: np.ndarray, costs: np.ndarray) -> None:
    reached = row[0]
    for x in range(costs.size):
        row[x + 1] = reached = min(row[x + 1], reached + costs[x])
    for x in range(costs.size - 1, -1, -1):
        row[x] = reached = min(row[x], reached + costs[x])
