"""Converts a prompt to SAM's input: a few points, a box and a low-resolution mask."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from divseg_engine.core.regions import Region, fit_shape, region_shape, whole
from divseg_engine.imaging.views import View
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.sam.decoder import MASK_SIDE


@dataclass(frozen=True)
class SamPromptParameters:
    """The tuned numbers for prompting SAM. Pairs are (background, object).

    Where no reason is given, the value was chosen on the benchmark sets.
    """

    # Strokes are separated on a view of at most this many cells.
    max_cells: int = 256 * 256
    # The most points from one stroke. With more, SAM's masks get worse.
    points_per_stroke: tuple[int, int] = (1, 3)
    # The distance between points along a stroke, in cells, in addition to its width.
    point_spacing: float = 6.0
    # The most points from all strokes together.
    max_points: tuple[int, int] = (12, 14)
    # The logit of the previous mask. With a higher one, SAM almost ignores a correction.
    mask_logit: float = 3.0


_PARAMS = SamPromptParameters()


def mask_view(prompt: Prompt) -> View:
    """Return the view of SAM's masks, which span the whole photo."""
    return View(whole(prompt.shape), (MASK_SIDE, MASK_SIDE))


def decoder_arguments(prompt: Prompt, box: Region | None = None) -> dict[str, Any]:
    """Return the arguments of `Decoder.decode`. `box` replaces the prompt's own box."""
    size = np.array(prompt.shape[::-1], np.float32)
    points, labels = _points(prompt)
    mask = None
    if prompt.previous is not None:
        mask = _PARAMS.mask_logit * (2 * mask_view(prompt).coverage(prompt.previous) - 1)
    box = box or prompt.limiting_box or (None if 1 in labels else prompt.extent)
    return {
        "points": np.reshape(points, (-1, 2)) / size,
        "labels": np.array(labels, int),
        "box": None if box is None else tuple(box / np.tile(size, 2)),
        "mask": mask,
    }


def _points(prompt: Prompt) -> tuple[list[np.ndarray], list[int]]:
    """Return (x, y) pixels on the strokes, and their labels: 1 for object, 0 for background."""
    region = prompt.strokes.box
    if region is None:
        return [], []
    shape = region_shape(region)
    view = View(region, fit_shape(shape, min(_PARAMS.max_cells, shape[0] * shape[1])))
    points, labels = [], []
    for label, cells in zip((1, 0), prompt.strokes.on(view), strict=True):
        strokes = _strokes(cells)[: _PARAMS.max_points[label]]
        for stroke in strokes:
            max_points = min(
                _PARAMS.points_per_stroke[label], _PARAMS.max_points[label] // len(strokes)
            )
            sampled = _sample_points(stroke, max_points)
            points += list((sampled + 0.5) * view.cell + region[:2])
            labels += [label] * len(sampled)
    return points, labels


def _strokes(cells: np.ndarray) -> list[np.ndarray]:
    """Return the (N, 2) x and y of the cells of each connected stroke, the largest first."""
    numbers = cv2.connectedComponents(cells.view(np.uint8))[1]
    ys, xs = np.nonzero(cells)
    components = numbers[ys, xs]
    order = np.argsort(components, kind="stable")
    strokes = np.split(np.c_[xs, ys][order], np.flatnonzero(np.diff(components[order])) + 1)
    return sorted((stroke for stroke in strokes if len(stroke)), key=len, reverse=True)


def _sample_points(stroke: np.ndarray, max_points: int) -> np.ndarray:
    """Split a stroke into even parts, and return each one's central cell. A dot is one part."""
    length = float(np.hypot(*np.ptp(stroke, axis=0))) + 1
    count = int(np.clip(length / (len(stroke) / length + _PARAMS.point_spacing), 1, max_points))
    parts = [stroke]
    while len(parts) < count:
        part = parts.pop(int(np.argmax([one.var(0).sum() * len(one) for one in parts])))
        order = np.argsort(part[:, part.var(0).argmax()], kind="stable")
        parts += np.array_split(part[order], 2)
    return np.array([part[((part - part.mean(0)) ** 2).sum(1).argmin()] for part in parts])
