"""Finds where a glimpse lies on a frame, by the layout of its colours.

Each cell gives bounded evidence, so that a part that is hidden or has moved costs only its own
share. A cell that another object covers, or that lies beyond the frame, gives none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.images.views import Pyramid, View, resize
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import grow, region_shape
from divseg_engine.tracking.flow.template import Glimpse, Placed, palette, squared_distances
from divseg_engine.tracking.geometry import coverage
from divseg_engine.tracking.optical_flow import colours_of

_COLOURS = 6  # of an object
_CELLS_ACROSS = 16  # an object, were it a square
_MAX_CELLS_ALONG = 48  # its longer side
_MAX_REACH = 220  # cells
_CHANCE = 0.05  # that a part shows another colour than its own
_TYPICAL_MATCH = 0.7  # of a part to its own colour
_RIM_WEIGHT = 0.5  # of the object's colours just outside it, which count against a place
_PULL = 0.35  # of the fit, at most, that a place loses for being far from the expected one
_RESIZING = 0.25  # of the fit, that a size loses for each e-fold from the expected one


@dataclass(frozen=True)
class Expectation:
    """Where to look for an object's centre, in pixels."""

    centre: np.ndarray
    spread: float  # by which it is likely to be off
    reach: float  # by which it may be


def located(
    photo: Pyramid, glimpse: Glimpse, expected: Expectation, scales: Sequence[float], taken: Mask
) -> tuple[Placed, float]:
    """The best place, and its merit. The first of `scales` is the likeliest."""
    extent = max(region_shape(glimpse.box)) * scales[0]
    cell = max(math.sqrt(glimpse.area) * scales[0] / _CELLS_ACROSS, extent / _MAX_CELLS_ALONG, 1)
    x, y = np.clip(expected.centre, 0, np.array(taken.shape[::-1]) - 1).astype(int).tolist()
    reach = min(expected.reach, _MAX_REACH * cell) + extent * 0.6
    region = grow((x, y, x + 1, y + 1), reach, reach, taken.shape)
    height, width = (max(1, round(side / cell)) for side in region_shape(region))
    view = View(region, (height, width))

    pattern = _Pattern(glimpse, cell / scales[0])
    likeness = pattern.likeness(colours_of(photo.sample(view)))
    common = likeness.mean((0, 1)) + _CHANCE
    evidence = np.log((likeness + _CHANCE) / common)
    if taken:
        evidence *= 1 - coverage(taken, view)[..., None]
    ideal = max(float(pattern.shares @ np.log((_TYPICAL_MATCH + _CHANCE) / common)), 0.4)

    xs, ys = (
        region[axis] + (np.arange(view.shape[1 - axis]) + 0.5) * view.cell[axis] for axis in (0, 1)
    )
    off = np.hypot(xs - expected.centre[0], ys[:, None] - expected.centre[1])
    cost = _PULL * off / (off + expected.spread)
    found = []
    for scale in scales:
        fits = pattern.fits(evidence, scale / np.array(view.cell)) / ideal
        np.minimum(fits, 1, out=fits)
        merits = fits - cost - _RESIZING * abs(math.log(scale / scales[0]))
        row, column = np.unravel_index(merits.argmax(), merits.shape)
        place = Placed(glimpse, np.array([xs[column], ys[row]]), scale, float(fits[row, column]))
        found.append((place, float(merits[row, column])))
    return max(found, key=lambda pair: pair[1])


class _Pattern:
    """Which of its colours an object has where."""

    def __init__(self, glimpse: Glimpse, cell: float) -> None:
        self._glimpse = glimpse
        height, width = (max(1, round(side / cell)) for side in region_shape(glimpse.view.region))
        colours, inside = (resize(a, (height, width)) for a in (glimpse.colours, glimpse.inside))
        self._palette = palette(colours[inside >= 0.6 * inside.max()], _COLOURS)
        likeness = self.likeness(colours) + 1e-6
        parts = likeness**2 / (likeness**2).sum(-1, keepdims=True) * inside[..., None]
        self.shares = parts.sum((0, 1)) / max(float(inside.sum()), 1e-6)
        rim = np.maximum(cv2.dilate(inside, np.ones((5, 5), np.uint8)) - inside, 0)
        self._weights = (
            parts - _RIM_WEIGHT * (rim * (1 - likeness.max(-1)))[..., None] * self.shares
        )
        self._inside = inside

    def likeness(self, colours: np.ndarray) -> np.ndarray:
        return np.exp(-squared_distances(colours, self._palette))

    def fits(self, evidence: np.ndarray, zoom: np.ndarray) -> np.ndarray:
        """The mean evidence with the centre on each cell. `zoom` is cells for a glimpse's pixel."""
        region = self._glimpse.view.region
        size = np.maximum(np.rint(np.array(region_shape(region)[::-1]) * zoom).astype(int), 1)
        weights = resize(self._weights, (size[1], size[0]))
        weights /= max(float(self._inside.mean()) * size.prod(), 1e-6)
        anchor = np.clip(((self._glimpse.centre - region[:2]) * zoom).astype(int), 0, size - 1)
        return sum(
            cv2.filter2D(plane, -1, kernel, anchor=anchor.tolist(), borderType=cv2.BORDER_CONSTANT)
            for plane, kernel in zip(cv2.split(evidence), cv2.split(weights), strict=True)
        )  # type: ignore[return-value]
