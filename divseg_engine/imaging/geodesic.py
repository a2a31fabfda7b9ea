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
    """A row is scanned once at first, and then only when its neighbour has lowered it."""
    height = distances.shape[1]
    _along_row(distances, np.uintp(0), right)
    for turn in range(2 * _SWEEPS):
        for row in range(1, height):
            y, other = (height - 1 - row, height - row) if turn & 1 else (row, row - 1)
            if _from_row(distances, np.uintp(y), np.uintp(other), down) or turn == 0:
                _along_row(distances, np.uintp(y), right)


@step
def _from_row(distances: np.ndarray, y: np.uintp, other: np.uintp, costs: np.ndarray) -> bool:
    """Lower the distances in row `y` by steps from a neighbouring row. Return whether any fell."""
    fallen, steps = 0, costs[min(y, other)]
    for plane in range(len(distances)):
        row, neighbour = distances[plane, y], distances[plane, other]
        for x in range(len(steps)):
            old, reached = row[x], neighbour[x] + steps[x]
            row[x] = _fast_min(old, reached)
            fallen += reached < old
    return fallen > 0


@step
def _along_row(distances: np.ndarray, y: np.uintp, costs: np.ndarray) -> None:
    """Lower the distances in row `y` by a scan to the right and a scan to the left.

    Each step depends on the one before, so both scans of three planes are interleaved to keep the
    CPU busy. With fewer than three planes, one is processed repeatedly.
    """
    last = np.uintp(costs.shape[1])
    far = np.float32(np.inf)
    rightwards = _step_to(distances, y, np.uintp(0), (far, far, far), far)
    leftwards = _step_to(distances, y, last, (far, far, far), far)
    for edge in range(last):
        ahead = edge + np.uintp(1)
        rightwards = _step_to(distances, y, ahead, rightwards, costs[y, edge])
        leftwards = _step_to(distances, y, last - ahead, leftwards, costs[y, last - ahead])


@step
def _step_to(
    distances: np.ndarray, y: np.uintp, x: np.uintp, before: tuple, cost: np.float32
) -> tuple:
    """Lower a pixel's three distances by one step from those `before`, and return them."""
    middle, last = np.uintp(len(distances) // 2), np.uintp(len(distances) - 1)
    a = _fast_min(distances[0, y, x], before[0] + cost)
    b = _fast_min(distances[middle, y, x], before[1] + cost)
    c = _fast_min(distances[last, y, x], before[2] + cost)
    distances[0, y, x], distances[middle, y, x], distances[last, y, x] = a, b, c
    return a, b, c


@step
def _fast_min(first: float, second: float) -> float:
    """Return the smaller value. Unlike `min`, this ignores NaN and compiles to one instruction."""
    return first if first < second else second
