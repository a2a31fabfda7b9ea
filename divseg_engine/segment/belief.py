"""What a model makes of the guidance, and where it should look next."""

from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.segment.guidance import Guidance
from divseg_engine.segment.views import Region, View, crop, grow, region_shape, union, whole

SIDE = 128  # cells a side of the views that the shape network sees
UNSEEN = -12.0  # logit of what lies beyond a view

_KNOWN_MARGIN = 0.25  # around a previous mask or a box, as a share of its size
_STROKE_MARGIN = 1.5  # around object strokes, in their own length
_PHOTO_MARGIN = 0.1  # and besides, as a share of the photo's longer side
_ZOOM_MARGIN = 0.16  # around a belief, as a share of its size
_ESCAPE_MARGIN = 0.6  # the same, where it runs into the edge of its view
_MAX_ZOOM = 4  # from one view to the next
_MAX_ASPECT = 1.8
_MIN_SIDE = 24  # pixels
_LOOSEST = 2.0  # doubts
_SPARE_CELLS = 3


@dataclass(frozen=True, eq=False)
class Belief:
    """Each cell's logit of being object, and by how much the outer proposals may shift it."""

    view: View
    logit: np.ndarray
    doubt: np.ndarray

    def on(self, view: View) -> "Belief":
        return Belief(
            view,
            view.resample(self.logit, self.view, UNSEEN),
            view.resample(self.doubt, self.view, 0.0),
        )


def first_view(guidance: Guidance) -> View:
    """A view wide enough for most objects that the guidance could mean."""
    extent, shape = guidance.extent, guidance.shape
    assert extent is not None
    height, width = region_shape(extent)
    if guidance.box is not None or guidance.previous is not None:
        return _framed(grow(extent, _KNOWN_MARGIN * width, _KNOWN_MARGIN * height, shape), shape)
    if _is_click(guidance, extent):
        return View(whole(shape), (SIDE, SIDE))
    margin = _STROKE_MARGIN * max(height, width) + _PHOTO_MARGIN * max(shape)
    return _framed(grow(extent, margin, margin, shape), shape)


def next_view(guidance: Guidance, belief: Belief) -> View:
    """A view that fits the belief, and is wider wherever the last one cut it off."""
    found = union(belief.view.region_of(_plausible(guidance, belief)), guidance.extent)
    assert found is not None
    height, width = region_shape(found)
    seen = belief.view.region
    slack = np.tile(belief.view.cell, 2)
    cut_off = np.abs(np.subtract(found, seen)) <= slack
    sizes = np.array([width, height, width, height])
    margins = np.where(cut_off, _ESCAPE_MARGIN, _ZOOM_MARGIN) * sizes + slack
    x0, y0, x1, y1 = (int(edge) for edge in found + np.ceil(margins) * (-1, -1, 1, 1))
    region = grow((x0, y0, x1, y1), 0, 0, guidance.shape)
    return _framed(region, guidance.shape, max(region_shape(seen)) / _MAX_ZOOM)


def is_cut_off(guidance: Guidance, belief: Belief) -> bool:
    """Whether the object runs into an edge of the view beyond which the photo goes on."""
    cells = _plausible(guidance, belief)
    edges = (cells[:, 0], cells[0], cells[:, -1], cells[-1])
    inner = np.not_equal(belief.view.region, whole(guidance.shape))
    return any(edge.any() for edge, is_inner in zip(edges, inner, strict=True) if is_inner)


def possible_region(guidance: Guidance, belief: Belief) -> Region:
    """The part of the view beyond which even a very loose proposal would take nothing."""
    possible = (belief.logit + _LOOSEST * belief.doubt > -1).view(np.uint8)
    widened = cv2.dilate(possible, np.ones((2 * _SPARE_CELLS + 1,) * 2, np.uint8))
    found = union(belief.view.region_of(widened), guidance.extent)
    assert found is not None
    return found


def attached(cells: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The connected parts of `cells` that hold a seed."""
    count, parts = cv2.connectedComponents(cells.view(np.uint8))
    kept = np.zeros(count, bool)
    kept[parts[seeds & cells].astype(np.intp)] = True
    return kept.take(parts.astype(np.intp))


def _plausible(guidance: Guidance, belief: Belief) -> np.ndarray:
    assert guidance.extent is not None
    anchor = belief.view.box_mask(guidance.extent) | (belief.logit > 2)
    return attached((belief.logit + belief.doubt / 2 > 0) | (belief.logit > -1), anchor)


def _is_click(guidance: Guidance, extent: Region) -> bool:
    """A dab says nothing of the object's size."""
    assert guidance.scribbles is not None
    marked = int(np.count_nonzero(crop(guidance.scribbles, extent)))
    return marked > 0.4 * max(region_shape(extent)) ** 2


def _framed(region: Region, shape: tuple[int, int], least: float = 0) -> View:
    height, width = region_shape(region)
    shortest = max(max(height, width) / _MAX_ASPECT, least, _MIN_SIDE)
    across, down = max(0, shortest - width) / 2, max(0, shortest - height) / 2
    return View(grow(region, across, down, shape), (SIDE, SIDE))
