"""Chooses the view for each pass of the shape network, zooming in on the object."""

from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import Region, grow, region_shape, union, whole
from divseg_engine.imaging.masks.morphology import connected_to
from divseg_engine.imaging.views import View
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt

SIDE = 128  # the side of the shape network's input, in cells


@dataclass(frozen=True)
class ZoomParameters:
    """The tuned numbers for choosing views.

    Where no reason is given, the value was chosen on the `coco-dev` benchmark set.
    """

    # The margin around a previous mask or a box, as a share of its size.
    box_margin: float = 0.25
    # The margin around object strokes, as a multiple of their length.
    stroke_margin: float = 1.5
    # A further margin around strokes, as a share of the photo's longer side.
    photo_margin: float = 0.1
    # The margin around the predicted object, as a share of its size.
    object_margin: float = 0.16
    # The same on a side where the last view cut the object off.
    cut_off_margin: float = 0.6
    # The largest zoom factor from one view to the next.
    max_zoom: int = 4
    # The largest aspect ratio of a region that is stretched to the square input.
    max_aspect: float = 1.8
    # The shortest side of a region, in pixels.
    min_side: int = 24
    # The shift of the loosest proposal that must fit in the final view, in logit spreads.
    loosest_shift: float = 2.0
    # The margin around that proposal.
    spare_cells: int = 3


_PARAMS = ZoomParameters()


def first_view(prompt: Prompt) -> View:
    """Return a view that is wide enough for most objects that the prompt could mean."""
    extent, shape = prompt.extent, prompt.shape
    assert extent is not None
    height, width = region_shape(extent)
    if prompt.box is not None or prompt.previous is not None:
        return square_view(
            grow(extent, _PARAMS.box_margin * width, _PARAMS.box_margin * height, shape), shape
        )
    if prompt.is_click:
        return View(whole(shape), (SIDE, SIDE))
    margin = _PARAMS.stroke_margin * max(height, width) + _PARAMS.photo_margin * max(shape)
    return square_view(grow(extent, margin, margin, shape), shape)


def next_view(prompt: Prompt, prediction: Prediction) -> View:
    """Return a view that fits the predicted object, and is wider where the last one cut it off."""
    found = union(prediction.view.region_of(_plausible_cells(prompt, prediction)), prompt.extent)
    assert found is not None
    height, width = region_shape(found)
    seen = prediction.view.region
    slack = np.array(2 * prediction.view.cell)
    cut_off = np.abs(np.subtract(found, seen)) <= slack
    sizes = np.array([width, height, width, height])
    margins = np.where(cut_off, _PARAMS.cut_off_margin, _PARAMS.object_margin) * sizes + slack
    x0, y0, x1, y1 = (int(edge) for edge in found + np.ceil(margins) * (-1, -1, 1, 1))
    region = grow((x0, y0, x1, y1), 0, 0, prompt.shape)
    return square_view(region, prompt.shape, max(region_shape(seen)) / _PARAMS.max_zoom)


def is_cut_off(prompt: Prompt, prediction: Prediction) -> bool:
    """Return whether the object touches an edge of the view that is not an edge of the photo."""
    cells = _plausible_cells(prompt, prediction)
    edges = (cells[:, 0], cells[0], cells[:, -1], cells[-1])
    inner = np.not_equal(prediction.view.region, whole(prompt.shape))
    return any(edge.any() for edge, is_inner in zip(edges, inner, strict=True) if is_inner)


def possible_region(prompt: Prompt, prediction: Prediction) -> Region:
    """Return the part of the view that holds even a very loose proposal."""
    possible = (prediction.logit + _PARAMS.loosest_shift * prediction.logit_spread > -1).view(
        np.uint8
    )
    widened = cv2.dilate(possible, np.ones((2 * _PARAMS.spare_cells + 1,) * 2, np.uint8))
    found = union(prediction.view.region_of(widened), prompt.extent)
    assert found is not None
    return found


def _plausible_cells(prompt: Prompt, prediction: Prediction) -> np.ndarray:
    """Return the cells that may be object and are connected to the prompt or a confident cell."""
    assert prompt.extent is not None
    anchor = prediction.view.box_mask(prompt.extent) | (prediction.logit > 2)
    return connected_to(
        (prediction.logit + prediction.logit_spread / 2 > 0) | (prediction.logit > -1), anchor
    )


def square_view(region: Region, shape: tuple[int, int], min_side: float = 0) -> View:
    """Return a SIDE × SIDE view of the region, which is widened if it is small or narrow."""
    height, width = region_shape(region)
    shortest = max(max(height, width) / _PARAMS.max_aspect, min_side, _PARAMS.min_side)
    margin_x, margin_y = max(0, shortest - width) / 2, max(0, shortest - height) / 2
    return View(grow(region, margin_x, margin_y, shape), (SIDE, SIDE))
