"""The sets in which every pixel has a class, their simulated strokes, and their scores."""

import math
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from divseg_engine import load_image

# The settings were chosen on the first two. The others have their strokes simulated here.
CHOSEN_ON = "street", "aerial"
_FOLDERS = {
    "street": "scenes/street/images",
    "aerial": "scenes/aerial/images",
    "tissue": "folders/stained-nuclei/images",
    "clothes": "domains/parts/images",
    "voc": "labels/voc/JPEGImages",
}
SETS = tuple(_FOLDERS)
# A value means the same class in every photo of these.
WITH_FIXED_CLASSES = "street", "aerial", "tissue"

_PHOTOS = 12
_VALUES = 32  # more than any set has
_MIN_SHARE = 0.005  # of a set's pixels for a class to count, and of a photo's for a stroke
_WIDTH, _STEP = 3, 3  # of a stroke, in pixels
_TURNS = np.linspace(-0.6, 0.6, 7)  # the changes of direction that a step may make, in radians


@dataclass(frozen=True, eq=False)
class Scene:
    photo: np.ndarray
    # Both are 0 where there is no label.
    truth: np.ndarray
    scribbles: np.ndarray

    def accuracy(self, labels: np.ndarray) -> float:
        return float((labels == self.truth)[self.truth > 0].mean())

    def confusion(self, labels: np.ndarray) -> list[list[int]]:
        """Count the pixels of each true class (rows) that got each value (columns)."""
        pairs = (self.truth.astype(int) * _VALUES + labels)[self.truth > 0]
        return np.bincount(pairs, minlength=_VALUES**2).reshape(_VALUES, -1).tolist()

    def strokes(self) -> list[tuple[int, np.ndarray]]:
        """Return the value and the pixels of each connected stroke, the longest first."""
        return sorted(_pieces(self.scribbles), key=lambda stroke: -stroke[1].sum())


def scores(confusions: list[list[list[int]]]) -> tuple[float, float]:
    """Return a set's pixel accuracy, and the mean IoU of its classes that are not tiny."""
    counts = np.sum(confusions, axis=0)
    right, true, found = counts.diagonal(), counts.sum(1), counts.sum(0)
    kept = true >= _MIN_SHARE * true.sum()
    return right.sum() / true.sum(), (right[kept] / (true + found - right)[kept]).mean()


def photo_paths(data: Path, name: str) -> list[Path]:
    return sorted((data / _FOLDERS[name]).iterdir())[:_PHOTOS]


def load_scene(name: str, path: Path) -> Scene:
    def read(folder: str) -> np.ndarray:
        with Image.open(path.parents[1] / folder / f"{path.stem}.png") as image:
            return np.array(image)

    if name in CHOSEN_ON:
        return Scene(load_image(path), read("labels"), read("scribbles"))
    if name == "voc":  # The background and each object are a class. Void, 255, becomes 0.
        truth = read("SegmentationObject") + np.uint8(1)
    else:  # The background, the objects, and in `clothes` one garment.
        truth = (read("instances") > 0) + np.uint8(1)
        truth[read("truth") == 255 if name == "clothes" else False] = 3
    scribbles = np.zeros_like(truth)
    for value, piece in sorted(_pieces(truth), key=lambda each: -each[1].sum()):
        if piece.mean() >= _MIN_SHARE or value not in scribbles:
            scribbles[stroke_along(depth_in(piece))] = value
    return Scene(load_image(path), truth, scribbles)


def depth_in(area: np.ndarray) -> np.ndarray:
    return cv2.distanceTransform(np.pad(area, 1).view(np.uint8), cv2.DIST_L2, 5)[1:-1, 1:-1]


def stroke_along(depth: np.ndarray) -> np.ndarray:
    """Return a stroke that follows an area's ridge both ways from its deepest point.

    Each half ends where the area is a third as deep, or after a quarter of the photo's side.
    """
    _, deepest, _, start = cv2.minMaxLoc(depth)
    ink, last = np.zeros(depth.shape, np.uint8), np.array(depth.shape[::-1]) - 1

    def step(point: np.ndarray, angles: np.ndarray, length: float) -> tuple[float, float]:
        """Return the direction that leads deepest, and the depth there."""
        ends = point + length * np.column_stack([np.cos(angles), np.sin(angles)])
        xs, ys = np.rint(ends).astype(int).clip(0, last).T
        return angles[depth[ys, xs].argmax()], depth[ys, xs].max()

    first, _ = step(np.array(start), np.linspace(0, 2 * np.pi, 24), max(deepest, _STEP))
    for angle in first, first + np.pi:
        path = [np.array(start, float)]
        for _ in range(max(depth.shape) // (4 * _STEP)):
            # It looks ahead by the area's depth, and turns by little, so that it does not circle.
            ahead, _ = step(path[-1], angle + _TURNS, max(deepest, _STEP))
            angle += (ahead - angle) * min(1, 2 * _STEP / deepest)
            if step(path[-1], np.array([angle]), _STEP)[1] < deepest / 3:
                break
            path.append(path[-1] + _STEP * np.array([math.cos(angle), math.sin(angle)]))
        cv2.polylines(ink, [np.rint([path[0], *path]).astype(np.int32)], False, 1, _WIDTH)
    return ink.view(bool) & (depth > 0)


def _pieces(labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
    found = []
    for value in np.unique(labels[labels > 0]).tolist():
        count, numbers = cv2.connectedComponents((labels == value).view(np.uint8))
        found += [(value, numbers == number) for number in range(1, count)]
    return found
