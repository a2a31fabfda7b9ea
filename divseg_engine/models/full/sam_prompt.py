"""Converts a prompt to SAM's input of points, a box and a low-resolution mask.

There are three ways to do so. SAM was trained on a few points and the previous mask. It can also
get the whole path of the strokes, or a box around a mask that has been found.
"""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from divseg_engine.core.regions import Region, area, fit_shape, region_shape, union, whole
from divseg_engine.imaging.masks.morphology import box_of, distance_to
from divseg_engine.imaging.views import View
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.sam.decoder import MASK_SIDE
from divseg_engine.models.sam.encoder import GRID


@dataclass(frozen=True)
class SamPromptParameters:
    """The tuned numbers for prompting SAM. They were chosen on the benchmark sets."""

    # The most points from one object stroke in `point_inputs`, and in `path_inputs`.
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


_PARAMS = SamPromptParameters()


def mask_view(prompt: Prompt) -> View:
    """Return the view of SAM's masks, which span the whole photo."""
    return View(whole(prompt.shape), (MASK_SIDE, MASK_SIDE))


class SamPrompt:
    """Gives the arguments of `Decoder.decode` for one prompt."""

    def __init__(self, prompt: Prompt) -> None:
        self.prompt, self.view = prompt, mask_view(prompt)
        # The (H, W) cells of that view that the object strokes touch.
        self.stroked = self.view.touched(prompt.strokes.objects)
        region = prompt.strokes.box or whole(prompt.shape)
        shape = fit_shape(region_shape(region), min(MASK_SIDE**2, area(region)))
        self._stroke_view = View(region, shape)
        self._objects, self._backgrounds = (
            _strokes(cells)[: _PARAMS.max_points] for cells in prompt.strokes.on(self._stroke_view)
        )

    def point_inputs(self) -> dict[str, Any]:
        """Return a few points, and the previous mask."""
        mask = None
        if self.prompt.previous is not None:
            mask = _PARAMS.previous_logit * (2 * self.view.coverage(self.prompt.previous) - 1)
        box = self.prompt.limiting_box or (None if self._objects else self.prompt.extent)
        return self._inputs(_PARAMS.sparse_points, box, mask)

    def path_inputs(self) -> dict[str, Any]:
        """Return many points, and a mask along the object strokes."""
        assert self.prompt.stroke_box is not None
        length = np.divide(region_shape(self.prompt.stroke_box)[::-1], self.view.cell).max() + 2
        closeness = np.maximum(1 - distance_to(self.stroked) / (_PARAMS.stroke_width * length), 0)
        mask = _PARAMS.stroke_logit * closeness
        return self._inputs(_PARAMS.stroke_points, self.prompt.limiting_box, mask)

    def box_inputs(self, box: Region | None) -> dict[str, Any]:
        """Return a box that is widened to hold the object strokes, and one point on each."""
        return self._inputs(1, union(box or self.prompt.extent, self.prompt.stroke_box), None)

    def _inputs(
        self, points_per_stroke: int, box: Region | None, mask: np.ndarray | None
    ) -> dict[str, Any]:
        count = min(points_per_stroke, _PARAMS.max_points // max(len(self._objects), 1))
        objects = [point for stroke in self._objects for point in _sample_points(stroke, count)]
        backgrounds = [_sample_points(stroke, 1)[0] for stroke in self._backgrounds]
        view, size = self._stroke_view, np.array(self.prompt.shape[::-1], np.float32)
        pixels = (np.reshape(objects + backgrounds, (-1, 2)) + 0.5) * view.cell + view.region[:2]
        # No mask may leave the person's box, so the cells beyond it need not be decoded.
        limit = self.prompt.limiting_box or self.view.region
        return {
            "points": pixels / size,
            "labels": np.repeat([1, 0], [len(objects), len(backgrounds)]),
            "box": None if box is None else tuple(box / np.tile(size, 2)),
            "mask": mask,
            "window": box_of(View(self.view.region, (GRID, GRID)).box_mask(limit), 1, 1),
        }


def _strokes(cells: np.ndarray) -> list[np.ndarray]:
    """Return the (N, 2) x and y of the cells of each connected stroke, the largest first."""
    numbers = cv2.connectedComponents(cells.view(np.uint8))[1]
    ys, xs = np.divmod(np.flatnonzero(cells), cells.shape[1])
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
