"""Converts a prompt to SAM's input of points, a box and a low-resolution mask.

The sparse reading is what SAM was trained on: a few points, and the previous mask. The stroke
reading gives it the whole path of the strokes instead. A box reading gives it a box around a mask
that has been found, and one point on each stroke.
"""

from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from divseg_engine.core.regions import Region, area, fit_shape, grow, region_shape, union, whole
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.views import View
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.sam.decoder import MASK_SIDE


@dataclass(frozen=True)
class SamPromptParameters:
    """The tuned numbers for prompting SAM. They were chosen on the benchmark sets."""

    # The most points from one object stroke in the sparse reading, and in the stroke reading.
    # A background stroke gives one point.
    sparse_points: int = 3
    stroke_points: int = 8
    # The distance between points along a stroke, in cells, in addition to its width.
    point_spacing: float = 6.0
    # The most points of each label. With more, SAM's masks get worse.
    max_points: int = 14
    # The logit of the previous mask. With a higher one, SAM almost ignores a correction.
    previous_logit: float = 3.0
    # The logit of the mask that shows the object strokes.
    stroke_logit: float = 2.0
    # It falls to zero over this share of their length, and so says nothing about distant cells.
    stroke_width: float = 0.25
    # The margin of the box that asks for a group, as a share of the object's size.
    group_margin: float = 0.4


_PARAMS = SamPromptParameters()


def mask_view(prompt: Prompt) -> View:
    """Return the view of SAM's masks, which span the whole photo."""
    return View(whole(prompt.shape), (MASK_SIDE, MASK_SIDE))


def sparse_arguments(prompt: Prompt) -> dict[str, Any]:
    """Return the arguments of `Decoder.decode` for a few points and the previous mask."""
    mask = None
    if prompt.previous is not None:
        mask = _PARAMS.previous_logit * (2 * mask_view(prompt).coverage(prompt.previous) - 1)
    return _arguments(prompt, _PARAMS.sparse_points, mask)


def stroke_arguments(prompt: Prompt) -> dict[str, Any]:
    """Return the arguments of `Decoder.decode` for many points and a mask along the strokes."""
    view = mask_view(prompt)
    mask = np.zeros(view.shape, np.float32)
    if prompt.stroke_box is not None:
        length = np.divide(region_shape(prompt.stroke_box)[::-1], view.cell).max() + 2
        distance = distance_to(view.touched(prompt.strokes.objects))
        mask = _PARAMS.stroke_logit * np.maximum(1 - distance / (_PARAMS.stroke_width * length), 0)
    return _arguments(prompt, _PARAMS.stroke_points, mask)


def box_arguments(prompt: Prompt, box: Region | None) -> dict[str, Any]:
    """Return the arguments of `Decoder.decode` for a box, widened to hold the object strokes."""
    return _arguments(replace(prompt, box=union(box or prompt.extent, prompt.stroke_box)), 1, None)


def group_box(prompt: Prompt, region: Region | None) -> Region:
    """Return a box that asks for the group of the object in `region`: a cup with its saucer."""
    region = region or whole(prompt.shape)
    down, across = _PARAMS.group_margin * np.array(region_shape(region))
    return grow(region, across, down, prompt.shape)


def _arguments(prompt: Prompt, points_per_stroke: int, mask: np.ndarray | None) -> dict[str, Any]:
    size = np.array(prompt.shape[::-1], np.float32)
    points, labels = _points(prompt, points_per_stroke)
    box = prompt.limiting_box or (None if 1 in labels else prompt.extent)
    return {
        "points": np.reshape(points, (-1, 2)) / size,
        "labels": np.array(labels, int),
        "box": None if box is None else tuple(box / np.tile(size, 2)),
        "mask": mask,
    }


def _points(prompt: Prompt, points_per_stroke: int) -> tuple[list[np.ndarray], list[int]]:
    """Return (x, y) pixels on the strokes, and their labels: 1 for object, 0 for background."""
    region = prompt.strokes.box
    if region is None:
        return [], []
    view = View(region, fit_shape(region_shape(region), min(MASK_SIDE**2, area(region))))
    points, labels = [], []
    for label, cells in zip((1, 0), prompt.strokes.on(view), strict=True):
        strokes = _strokes(cells)[: _PARAMS.max_points]
        for stroke in strokes:
            count = min(points_per_stroke, _PARAMS.max_points // len(strokes)) if label else 1
            sampled = _sample_points(stroke, count)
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
