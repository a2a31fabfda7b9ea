"""Where the shape network looks first, and next."""

import cv2
import numpy as np

from divseg_engine.images.views import View
from divseg_engine.masks.morphology import connected_to
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.regions import Region, grow, region_shape, union, whole

SIDE = 128  # cells a side of the views that the shape network sees

_KNOWN_MARGIN = 0.25  # around a previous mask or a box, as a share of its size
_STROKE_MARGIN = 1.5  # around object strokes, in their own length
_PHOTO_MARGIN = 0.1  # and besides, as a share of the photo's longer side
_ZOOM_MARGIN = 0.16  # around a prediction, as a share of its size
_ESCAPE_MARGIN = 0.6  # the same, where it runs into the edge of its view
_MAX_ZOOM = 4  # from one view to the next
_MAX_ASPECT = 1.8
_MIN_SIDE = 24  # pixels
_LOOSEST = 2.0  # doubts
_SPARE_CELLS = 3


def first_view(prompt: Prompt) -> View:
    """A view wide enough for most objects that the prompt could mean."""
    extent, shape = prompt.extent, prompt.shape
    assert extent is not None
    height, width = region_shape(extent)
    if prompt.box is not None or prompt.previous is not None:
        return framed(grow(extent, _KNOWN_MARGIN * width, _KNOWN_MARGIN * height, shape), shape)
    if prompt.is_click:
        return View(whole(shape), (SIDE, SIDE))
    margin = _STROKE_MARGIN * max(height, width) + _PHOTO_MARGIN * max(shape)
    return framed(grow(extent, margin, margin, shape), shape)


def next_view(prompt: Prompt, prediction: Prediction) -> View:
    """A view that fits the prediction, and is wider wherever the last one cut it off."""
    found = union(prediction.view.region_of(_plausible(prompt, prediction)), prompt.extent)
    assert found is not None
    height, width = region_shape(found)
    seen = prediction.view.region
    slack = np.tile(prediction.view.cell, 2)
    cut_off = np.abs(np.subtract(found, seen)) <= slack
    sizes = np.array([width, height, width, height])
    margins = np.where(cut_off, _ESCAPE_MARGIN, _ZOOM_MARGIN) * sizes + slack
    x0, y0, x1, y1 = (int(edge) for edge in found + np.ceil(margins) * (-1, -1, 1, 1))
    region = grow((x0, y0, x1, y1), 0, 0, prompt.shape)
    return framed(region, prompt.shape, max(region_shape(seen)) / _MAX_ZOOM)


def is_cut_off(prompt: Prompt, prediction: Prediction) -> bool:
    """Whether the object runs into an edge of the view beyond which the photo goes on."""
    cells = _plausible(prompt, prediction)
    edges = (cells[:, 0], cells[0], cells[:, -1], cells[-1])
    inner = np.not_equal(prediction.view.region, whole(prompt.shape))
    return any(edge.any() for edge, is_inner in zip(edges, inner, strict=True) if is_inner)


def possible_region(prompt: Prompt, prediction: Prediction) -> Region:
    """The part of the view beyond which even a very loose proposal would take nothing."""
    possible = (prediction.logit + _LOOSEST * prediction.logit_spread > -1).view(np.uint8)
    widened = cv2.dilate(possible, np.ones((2 * _SPARE_CELLS + 1,) * 2, np.uint8))
    found = union(prediction.view.region_of(widened), prompt.extent)
    assert found is not None
    return found


def _plausible(prompt: Prompt, prediction: Prediction) -> np.ndarray:
    assert prompt.extent is not None
    anchor = prediction.view.box_mask(prompt.extent) | (prediction.logit > 2)
    return connected_to(
        (prediction.logit + prediction.logit_spread / 2 > 0) | (prediction.logit > -1), anchor
    )


def framed(region: Region, shape: tuple[int, int], least: float = 0) -> View:
    height, width = region_shape(region)
    shortest = max(max(height, width) / _MAX_ASPECT, least, _MIN_SIDE)
    across, down = max(0, shortest - width) / 2, max(0, shortest - height) / 2
    return View(grow(region, across, down, shape), (SIDE, SIDE))
