"""Readings of a point that come from the heat alone, for things that the model does not see."""

import math

import cv2
import numpy as np

from divseg_engine.images.runs import Runs
from divseg_engine.images.views import View
from divseg_engine.learning.blend import HEAT_GAIN
from divseg_engine.learning.heat import Heat
from divseg_engine.learning.traits import view_around
from divseg_engine.masks.morphology import near
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prompt import Point
from divseg_engine.regions import area, fit_shape, grow, region_shape

_REACH = 2.5  # around the point, in roots of the largest example's area
_CELLS = 400 * 400  # at most
_CORE = 0.55  # depth from which a cell is an object's core
_TRUST = 0.75


def pieces_at(heat: Heat, point: Point, taken: Runs | None = None) -> list[MaskCandidate]:
    """The warm area that holds the point; and the part around one core, if it has several.

    It ends at `taken`, and so does not reach through a neighbour that is already outlined.
    """
    scene, (x, y) = heat.scene, point
    reach = 8 + _REACH * math.sqrt(math.exp(heat.kind.objects.size.max()) * scene.pixels)
    region = grow((x, y, x + 1, y + 1), reach, reach, scene.shape)
    cells = min(area(region) / math.prod(heat.grid.cell), _CELLS)
    view = View(region, fit_shape(region_shape(region), cells))
    logit = heat.on(view)
    pointed = view.box_mask((x, y, x + 1, y + 1))
    free = logit > 0
    if taken is not None:
        free &= ~near(view.coverage(taken) > 0.5, 1)
    warm = _holding(cv2.connectedComponents(free.view(np.uint8))[1], pointed)
    if not warm.any():
        return []
    depths = cv2.GaussianBlur(heat.on(view, 1), (0, 0), 1)
    cores = warm & (depths > math.log(_CORE / (1 - _CORE)))
    areas = [warm]
    if cores.any():
        _, owners = cv2.distanceTransformWithLabels((~cores).view(np.uint8), cv2.DIST_L2, 3)
        if owners.max() > 1:
            areas.append(_holding(owners * warm, pointed))
    return [_mask_candidate(heat, view, own, logit > 0) for own in areas]


def _holding(numbers: np.ndarray, pointed: np.ndarray) -> np.ndarray:
    number = numbers[pointed].max()
    return (numbers == number) & (number > 0)


def _mask_candidate(heat: Heat, view: View, own: np.ndarray, warm: np.ndarray) -> MaskCandidate:
    """The heat is read again on a closer view, so that the outline is finer."""
    region = view.region_of(own)
    assert region is not None
    close = view_around(region, heat.scene.shape, _CELLS)
    ceiling = np.where(own | (near(own, 3) & ~warm), MAX_LOGIT, -MAX_LOGIT * (1 - warm / 2))
    ceiling = close.resample(ceiling.astype(np.float32), view, -MAX_LOGIT)
    return MaskCandidate(close, np.minimum(HEAT_GAIN * heat.on(close), ceiling), _TRUST)
