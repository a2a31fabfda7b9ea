"""About 3,000 superpixels by SLIC (Achanta et al. 2012), and the graph of their borders."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.compiled import kernel
from divseg_engine.core.regions import fit_shape, whole
from divseg_engine.imaging.views import Pyramid, View


@dataclass(frozen=True)
class SlicParameters:
    """The tuned numbers of SLIC. Those with no reason were simply chosen."""

    # The approximate number of superpixels in a photo.
    count: int = 3000
    # The distance in Lab units that counts as much as the width of one superpixel.
    compactness: float = 14.0
    iterations: int = 6
    # A fragment below this share of the mean size joins a neighbour.
    min_size_share: float = 0.2


_PARAMS = SlicParameters()


class Superpixels:
    """The superpixels of a whole photo, at the working size.

    `nodes` is the (H, W) superpixel of each cell of `view`. `edges` holds the (E, 2) pairs of
    neighbours. For each pair, `border_lengths` has the length of their border, and `differences`
    the squared difference of their mean colours.
    """

    def __init__(self, pyramid: Pyramid) -> None:
        self.view = View.working(whole(pyramid.photo.shape))
        rgb = pyramid.sample(self.view)
        self.nodes = _slic(cv2.cvtColor(cv2.GaussianBlur(rgb, (3, 3), 0), cv2.COLOR_RGB2Lab))
        self.count = int(self.nodes.max()) + 1
        first = np.concatenate([self.nodes[:, :-1].ravel(), self.nodes[:-1].ravel()])
        second = np.concatenate([self.nodes[:, 1:].ravel(), self.nodes[1:].ravel()])
        pairs = np.minimum(first, second) * self.count + np.maximum(first, second)
        pairs, self.border_lengths = np.unique(pairs[first != second], return_counts=True)
        self.edges = np.column_stack(np.divmod(pairs, self.count))
        sizes = np.bincount(self.nodes.ravel())
        colours = np.column_stack([self.total(plane) / sizes for plane in cv2.split(rgb)])
        self.differences = ((colours[self.edges[:, 0]] - colours[self.edges[:, 1]]) ** 2).sum(1)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of the cells' (H, W) values in each superpixel."""
        return np.bincount(self.nodes.ravel(), values.ravel(), self.count)


def _slic(lab: np.ndarray) -> np.ndarray:
    """Return the (H, W) superpixel of each pixel of a Lab image, numbered from 0."""
    height, width = lab.shape[:2]
    rows, columns = fit_shape((height, width), min(_PARAMS.count, height * width))
    ys, xs = np.indices((height, width))
    labels = ys * rows // height * columns + xs * columns // width
    size = height * width / (rows * columns)
    # The colours are scaled so that the Euclidean distance between points is SLIC's distance.
    points = np.dstack([ys, xs, lab * (math.sqrt(size) / _PARAMS.compactness)]).astype(np.float32)
    radius = math.ceil(max(height / rows, width / columns))
    for _ in range(_PARAMS.iterations):
        _assign(points, _centres(points, labels, rows * columns), radius, labels)
    return _enforce_connectivity(labels, int(_PARAMS.min_size_share * size))


@kernel
def _centres(points: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Return the mean point of each label."""
    sums, sizes = np.zeros((count, points.shape[2])), np.zeros((count, 1))
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            sizes[labels[y, x], 0] += 1
            for axis in range(points.shape[2]):
                sums[labels[y, x], axis] += points[y, x, axis]
    return sums / np.maximum(sizes, 1)


@kernel
def _assign(points: np.ndarray, centres: np.ndarray, radius: int, labels: np.ndarray) -> None:
    """Give each pixel the label of the nearest centre within the radius, in place."""
    height, width = labels.shape
    nearest = np.full((height, width), np.inf)
    for label in range(len(centres)):
        row, column = int(centres[label, 0]), int(centres[label, 1])
        for y in range(max(0, row - radius), min(height, row + radius + 1)):
            for x in range(max(0, column - radius), min(width, column + radius + 1)):
                distance = 0.0
                for axis in range(points.shape[2]):
                    distance += (points[y, x, axis] - centres[label, axis]) ** 2
                if distance < nearest[y, x]:
                    nearest[y, x], labels[y, x] = distance, label


@kernel
def _enforce_connectivity(labels: np.ndarray, min_size: int) -> np.ndarray:
    """Number the connected components from 0. A small one joins the one to its left, or above."""
    height, width = labels.shape
    nodes = np.full((height, width), -1)
    queue = np.empty(height * width, np.int64)
    count = 0
    for start in range(height * width):
        row, column = divmod(start, width)
        if nodes[row, column] >= 0:
            continue
        size = _flood_fill(labels, nodes, start, count, queue)
        if size >= min_size or start == 0:
            count += 1
            continue
        neighbour = nodes[row, column - 1] if column else nodes[row - 1, column]
        for cell in queue[:size]:
            nodes[cell // width, cell % width] = neighbour
    return nodes


@kernel
def _flood_fill(
    labels: np.ndarray, nodes: np.ndarray, start: int, node: int, queue: np.ndarray
) -> int:
    """Give `node` to the component that holds `start`, and return its size.

    Its cells are left in the queue.
    """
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
