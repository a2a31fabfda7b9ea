"""Geodesic distance transforms on a 4-connected grid, approximated by raster scans."""

import numpy as np

from divseg_engine.core.compiled import kernel, read_only, step

_UNREACHED = 1e4
_SWEEPS = 2  # Each goes down and up. More would only matter for paths that spiral.


def squared_differences(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared distances between neighbours in a (C, H, W) image.

    They are (H, W-1) to the right, and (H-1, W) downwards.
    """
    return _squared_differences(read_only(np.asarray(planes, np.float32)))


def geodesic_distance(seeds: np.ndarray, right: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Return the (H, W) cost of the cheapest path from any seed to each pixel.

    `right` is (H, W-1) and `down` is (H-1, W). They hold the cost of each step between neighbours.
    """
    return geodesic_distances([seeds], right, down)[0]


def geodesic_distances(
    seed_sets: list[np.ndarray], right: np.ndarray, down: np.ndarray
) -> np.ndarray:
    """Return (N, H, W) distances for N sets of seeds. Three take little longer than one."""
    distances = np.logical_not(seed_sets) * np.float32(_UNREACHED)
    costs = [read_only(np.asarray(plane, np.float32)) for plane in (right, down)]
    for first in range(0, len(distances), 3):
        _sweep(distances[first : first + 3], *costs)
    return distances


def relative_closeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return values from 1, where the first distance is 0, to -1, where the second is 0."""
    return (second - first) / (second + first + np.float32(1e-3))


@kernel
def _squared_differences(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    _, height, width = planes.shape
    right = np.zeros((height, width - 1), np.float32)
    down = np.zeros((height - 1, width), np.float32)
    for channel in range(len(planes)):
        for y in range(height):
            for x in range(width - 1):
                right[y, x] += (planes[channel, y, x + 1] - planes[channel, y, x]) ** 2
        for y in range(height - 1):
            for x in range(width):
                down[y, x] += (planes[channel, y + 1, x] - planes[channel, y, x]) ** 2
    return right, down


@kernel
def _sweep(distances: np.ndarray, right: np.ndarray, down: np.ndarray) -> None:
    height = distances.shape[1]
    for _ in range(_SWEEPS):
        _along_row(distances, 0, right[0])
        for y in range(1, height):
            _from_row(distances, y, y - 1, down[y - 1])
            _along_row(distances, y, right[y])
        for y in range(height - 2, -1, -1):
            _from_row(distances, y, y + 1, down[y])
            _along_row(distances, y, right[y])


@step
def _from_row(distances: np.ndarray, y: int, other: int, costs: np.ndarray) -> None:
    """Lower the distances in row `y` by the steps from the neighbouring row `other`."""
    for plane in range(len(distances)):
        row, neighbour = distances[plane, y], distances[plane, other]
        for x in range(len(costs)):
            row[x] = _fast_min(row[x], neighbour[x] + costs[x])


@step
def _along_row(distances: np.ndarray, y: int, costs: np.ndarray) -> None:
    """Lower the distances in row `y` by a scan to the right and a scan to the left.

    Each step depends on the one before, so three planes are interleaved to keep the CPU busy. With
    fewer than three planes, one is processed repeatedly.
    """
    one, two, three = distances[0, y], distances[len(distances) // 2, y], distances[-1, y]
    a, b, c = one[0], two[0], three[0]
    for edge in range(len(costs)):
        x, cost = edge + 1, costs[edge]
        a, b, c = (
            _fast_min(one[x], a + cost),
            _fast_min(two[x], b + cost),
            _fast_min(three[x], c + cost),
        )
        one[x], two[x], three[x] = a, b, c
    for edge in range(len(costs)):
        at = np.uintp(len(costs) - 1 - edge)
        cost = costs[at]
        a, b, c = (
            _fast_min(one[at], a + cost),
            _fast_min(two[at], b + cost),
            _fast_min(three[at], c + cost),
        )
        one[at], two[at], three[at] = a, b, c


@step
def _fast_min(first: float, second: float) -> float:
    """Return the smaller value. Unlike `min`, this ignores NaN and compiles to one instruction."""
    return first if first < second else second
