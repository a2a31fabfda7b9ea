"""A prompt as SAM takes it: a few points, a box and a coarse mask."""

from typing import Any

import cv2
import numpy as np

from divseg_engine.images.views import View
from divseg_engine.models.prompt import Prompt, marked_cells
from divseg_engine.regions import Region, bounding_box, fit_shape, region_shape, whole

MASK_SIDE = 256  # cells of SAM's masks, over the whole photo

_CELLS = 256 * 256  # at most, on which strokes are told apart
_STROKE_POINTS = {1: 3, 0: 1}  # at most, by SAM's label. With more, its masks get worse.
_CELLS_A_POINT = 6.0  # of a stroke's length, besides its width
_MOST_POINTS = {1: 14, 0: 12}
_MASK_LOGIT = 3.0  # of the previous mask. Any surer, and SAM hardly heeds a correction.


def mask_view(prompt: Prompt) -> View:
    return View(whole(prompt.shape), (MASK_SIDE, MASK_SIDE))


def decoder_arguments(prompt: Prompt, box: Region | None = None) -> dict[str, Any]:
    size = np.array(prompt.shape[::-1], np.float32)
    points, labels = _points(prompt)
    mask = None
    if prompt.previous is not None:
        mask = _MASK_LOGIT * (2 * mask_view(prompt).coverage(prompt.previous) - 1)
    box = box or prompt.limiting_box or (None if 1 in labels else prompt.extent)
    return {
        "points": np.reshape(points, (-1, 2)) / size,
        "labels": np.array(labels, int),
        "box": None if box is None else tuple(box / np.tile(size, 2)),
        "mask": mask,
    }


def _points(prompt: Prompt) -> tuple[list[np.ndarray], list[int]]:
    region = None if prompt.scribbles is None else bounding_box(prompt.scribbles)
    if region is None:
        return [], []
    shape = region_shape(region)
    view = View(region, fit_shape(shape, min(_CELLS, shape[0] * shape[1])))
    points, labels = [], []
    for label, cells in zip((1, 0), marked_cells(view, prompt.scribbles), strict=True):
        strokes = _strokes(cells)[: _MOST_POINTS[label]]
        for stroke in strokes:
            most = min(_STROKE_POINTS[label], _MOST_POINTS[label] // len(strokes))
            found = _spread_along(stroke, most)
            points += list((found + 0.5) * view.cell + region[:2])
            labels += [label] * len(found)
    return points, labels


def _strokes(cells: np.ndarray) -> list[np.ndarray]:
    """The (x, y) cells of each connected stroke, the largest first."""
    numbers = cv2.connectedComponents(cells.view(np.uint8))[1]
    ys, xs = np.nonzero(cells)
    owners = numbers[ys, xs]
    order = np.argsort(owners, kind="stable")
    strokes = np.split(np.c_[xs, ys][order], np.flatnonzero(np.diff(owners[order])) + 1)
    return sorted((stroke for stroke in strokes if len(stroke)), key=len, reverse=True)


def _spread_along(stroke: np.ndarray, most: int) -> np.ndarray:
    """The cell nearest the middle of each of a few even parts. A dab is one point."""
    length = float(np.hypot(*np.ptp(stroke, axis=0))) + 1
    count = int(np.clip(length / (len(stroke) / length + _CELLS_A_POINT), 1, most))
    parts = [stroke]
    while len(parts) < count:
        part = parts.pop(int(np.argmax([one.var(0).sum() * len(one) for one in parts])))
        order = np.argsort(part[:, part.var(0).argmax()], kind="stable")
        parts += np.array_split(part[order], 2)
    return np.array([part[((part - part.mean(0)) ** 2).sum(1).argmin()] for part in parts])
