"""About 3,000 superpixels by SLIC (Achanta et al. 2012), and the graph of their borders."""

import math

import cv2
import numpy as np

from divseg_engine.core.compiled import kernel
from divseg_engine.core.regions import fit_shape, whole
from divseg_engine.imaging.views import Pyramid, View

SUPERPIXELS = 3000
_COMPACTNESS = 14.0  # Lab units that count as much as one superpixel's width
_ROUNDS = 6
_LEAST_SHARE = 0.2  # of the mean size; smaller fragments join a neighbour


class Superpixels:
    """The whole photo, divided.

    `nodes` numbers each cell of `view`. For each pair of neighbours in `edges`, `borders` has the
    length of their border and `steps` the squared difference of their mean colours.
    """

    def __init__(self, pyramid: Pyramid) -> None:
        self.view = View.working(whole(pyramid.photo.shape))
        rgb = pyramid.sample(self.view)
        self.nodes = _slic(cv2.cvtColor(cv2.GaussianBlur(rgb, (3, 3), 0), cv2.COLOR_RGB2Lab))
        self.count = int(self.nodes.max()) + 1
        first = np.concatenate([self.nodes[:, :-1].ravel(), self.nodes[:-1].ravel()])
        second = np.concatenate([self.nodes[:, 1:].ravel(), self.nodes[1:].ravel()])
        pairs = np.minimum(first, second) * self.count + np.maximum(first, second)
        pairs, self.borders = np.unique(pairs[first != second], return_counts=True)
        self.edges = np.column_stack(np.divmod(pairs, self.count))
        sizes = np.bincount(self.nodes.ravel())
        colours = np.column_stack([self.total(plane) / sizes for plane in cv2.split(rgb)])
        self.steps = ((colours[self.edges[:, 0]] - colours[self.edges[:, 1]]) ** 2).sum(1)

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum of the cells' values in each superpixel."""
        return np.bincount(self.nodes.ravel(), values.ravel(), self.count)


def _slic(lab: np.ndarray) -> np.ndarray:
    height, width = lab.shape[:2]
    rows, columns = fit_shape((height, width), min(SUPERPIXELS, height * width))
    ys, xs = np.indices((height, width))
    labels = ys * rows // height * columns + xs * columns // width
    size = height * width / (rows * columns)
    # Scaled so that plain distance between points is SLIC's distance.
    points = np.dstack([ys, xs, lab * (math.sqrt(size) / _COMPACTNESS)]).astype(np.float32)
    reach = math.ceil(max(height / rows, width / columns))
    for _ in range(_ROUNDS):
        _assign(points, _centres(points, labels, rows * columns), reach, labels)
    return _connected(labels, int(_LEAST_SHARE * size))


@kernel
def _centres(points: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    sums, sizes = np.zeros((count, points.shape[2])), np.zeros((count, 1))
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            sizes[labels[y, x], 0] += 1
            for axis in range(points.shape[2]):
                sums[labels[y, x], axis] += points[y, x, axis]
    return sums / np.maximum(sizes, 1)


@kernel
def _assign(points: np.ndarray, centres: np.ndarray, reach: int, labels: np.ndarray) -> None:
    height, width = labels.shape
    nearest = np.full((height, width), np.inf)
    for label in range(len(centres)):
        row, column = int(centres[label, 0]), int(centres[label, 1])
        for y in range(max(0, row - reach), min(height, row + reach + 1)):
            for x in range(max(0, column - reach), min(width, column + reach + 1)):
                distance = 0.0
                for axis in range(points.shape[2]):
                    distance += (points[y, x, axis] - centres[label, axis]) ** 2
                if distance < nearest[y, x]:
                    nearest[y, x], labels[y, x] = distance, label


@kernel
def _connected(labels: np.ndarray, least: int) -> np.ndarray:
    """Number the connected parts from 0. A small one joins the part to its left, or above."""
    height, width = labels.shape
    nodes = np.full((height, width), -1)
    queue = np.empty(height * width, np.int64)
    count = 0
    for start in range(height * width):
        row, column = divmod(start, width)
        if nodes[row, column] >= 0:
            continue
        size = _flood(labels, nodes, start, count, queue)
        if size >= least or start == 0:
            count += 1
            continue
        neighbour = nodes[row, column - 1] if column else nodes[row - 1, column]
        for cell in queue[:size]:
            nodes[cell // width, cell % width] = neighbour
    return nodes


@kernel
def _flood(labels: np.ndarray, nodes: np.ndarray, start: int, node: int, queue: np.ndarray) -> int:
    """Give `node` to the part that holds `start`, whose cells are left in the queue."""
    height, width = labels.shape
    queue[0], done, size = start, 0, 1
    nodes[start // width, start % width] = node
    while done < size:
        row, column = divmod(queue[done], width)
        done += 1
        for y, x in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
            inside = 0 <= y < height and 0 <= x < width
            if inside and nodes[y, x] < 0 and labels[y, x] == labels[row, column]:
                nodes[y, x], queue[size] = node, y * width + x
                size += 1
    return size
