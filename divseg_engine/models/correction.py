"""The correction network, which says for each cell whether a correction changes its label.

A correction is a stroke that contradicts the previous mask. Its `sign` is 1 if it adds to the mask,
and -1 if it removes. The network is a small U-Net on a view around the marks. It reads them, the
previous mask, the photo's colours and any model's prediction. It returns a gain for each of the
prediction's logit maps and a residual, so that the result keeps their detail on a finer view.

The shipped weights were trained on exactly these cues, so a change to any number in this module
needs a new training.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import Region, Shape, area, grow, intersection, region_shape, union
from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.geodesic import relative_closeness
from divseg_engine.imaging.masks.morphology import connected_to, dilate, distance_to
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.basic.cues import geodesics
from divseg_engine.models.basic.outline import local_colour_scores
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network

SIDE = 96  # of the network's view, in cells. On a small region they are pixels.
# The cues begin with these: the model's logit maps, the colours, and the cells of the marks.
TERM_CUES, COLOUR_CUES, MARK_CUE = slice(0, 4), slice(4, 7), 7

_OVERVIEW_CELLS, _MAX_CELLS = 160 * 160, 256 * 256  # for choosing the view, and for the result
# The marks' gap is their distance from the previous outline. Cells may change within this many gaps
# of them, or this many pixels. Further cells may change only in the model's `connected_change`.
_REACH_GAPS, _REACH_PIXELS = 5, 40
# That reach is at most this share of the object's length, unless that is under this many pixels.
_MAX_REACH, _MIN_REACH = 0.5, 12
_MAX_ASPECT = 2  # of a region that is stretched to the square view
CHANGE_ALTERNATIVES = 4  # the most that are read, to limit the time
_TERM_UNIT = 4  # the logit that gives a cue of 1
_NEAR = 4  # cells over which the closeness to a stroke halves
_SQUARE = np.ones((3, 3), np.uint8)


class CorrectionCues(NamedTuple):
    view: View
    # The (H, W) cells that are within the correction's reach.
    reached: np.ndarray
    # The (channels, H, W) cues, and the (features,) cues that all cells share.
    maps: np.ndarray
    shared: np.ndarray


def change_logit(
    pyramid: Pyramid, prompt: Prompt, prediction: Prediction, sign: int
) -> tuple[View, np.ndarray, np.ndarray]:
    """Return a view, the (H, W) logit that each cell's label changes, and the cells within reach.

    The network was trained only on those cells, so its logits for the others mean nothing.
    """
    view, reached, maps, shared = correction_cues(pyramid, prompt, prediction, sign)
    *gains, residual = run_network("correction", maps[None], shared[None])[0]
    fine = View.working(view.region)
    if math.prod(fine.shape) > _MAX_CELLS:
        fine = outline_view(view.region, _MAX_CELLS)
    terms = maps[TERM_CUES] if fine == view else _terms(prediction, fine, sign)
    logit = resize(residual, fine.shape)
    for gain, term in zip(gains, terms, strict=True):
        logit += resize(gain, fine.shape) * term
    return fine, logit, resize(reached.astype(np.float32), fine.shape) > 0.5


def correction_maps(prompt: Prompt, view: View, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the (H, W) cells of the marks, and all cells whose previous label they contradict."""
    marks = view.touched(prompt.contradictions[sign < 0])
    return marks, marks | (prompt.previous_on(view) == (sign < 0))


def connected_change(change: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Return the part of a change that reaches the marks, other than by a thin rim or neck."""
    thick = cv2.morphologyEx(change.view(np.uint8), cv2.MORPH_OPEN, _SQUARE).view(bool)
    return dilate(connected_to(thick | marks, marks), 1) & change


class _Overview:
    """A first look at the whole object, which finds how far the correction may reach."""

    def __init__(self, prompt: Prompt, prediction: Prediction, sign: int) -> None:
        assert prompt.extent is not None
        surroundings = grow(prompt.extent, _MIN_REACH, _MIN_REACH, prompt.shape)
        seen = union(surroundings, prediction.view.region if sign > 0 else None) or surroundings
        self.view = view = outline_view(seen, _OVERVIEW_CELLS)
        marks, changeable = correction_maps(prompt, view, sign)
        support = sign * prediction.level_set().on(view)
        # These are the cells that the model would change, and their greatest distance in pixels
        # from the previous outline.
        self.change = connected_change(changeable & (support > 0), marks)
        depth = view.cell_side * distance_to(np.pad(~changeable, 1, constant_values=sign < 0))
        self.gap = min(float(depth[1:-1, 1:-1][marks].max()), max(prompt.shape))
        self.change_depth = float(depth[1:-1, 1:-1].max(where=self.change, initial=self.gap))
        longest = max(_MAX_REACH * max(region_shape(prompt.extent)), _MIN_REACH)
        self.reach = min(max(_REACH_GAPS * self.gap, _REACH_PIXELS), longest)
        near = grow(prompt.contradictions[sign < 0].box, self.reach, self.reach, prompt.shape)
        region = union(near, view.region_of(dilate(self.change, 2))) or near
        self.region = intersection(region, surroundings if sign < 0 else region) or region


def correction_cues(
    pyramid: Pyramid, prompt: Prompt, prediction: Prediction, sign: int
) -> CorrectionCues:
    """Return the network's input. Both signs look alike in it."""
    assert prompt.previous is not None and prompt.extent is not None
    overview = _Overview(prompt, prediction, sign)
    view = View(_widened(overview.region, prompt.shape), (SIDE, SIDE))
    cell, size = view.cell_side, math.sqrt(area(prompt.extent))
    marks, changeable = correction_maps(prompt, view, sign)
    agreeing, opposing = prompt.strokes.on(view)[::sign]
    to_marks, depth, to_opposing = (
        np.minimum(distance_to(cells), 2 * SIDE) for cells in (marks, ~changeable, opposing)
    )
    gap = float(depth[marks].max())
    change = view.resample(overview.change.astype(np.float32), overview.view, 0)
    reached = (to_marks * cell < overview.reach) | dilate(change > 0, 2)
    terms, colours = _terms(prediction, view, sign), LabColours(pyramid.sample(view))
    relative, colour_scale = colours.stretched(marks, to_marks < _REACH_GAPS * gap + _NEAR)
    difference = np.linalg.norm(relative, axis=0)
    far = changeable & (to_marks > _REACH_GAPS * gap + _NEAR)
    path, opposing_path, far_path = geodesics(relative, [marks, opposing, far])
    maps = [
        *terms,
        *np.tanh(relative / 2) * 2,
        marks,
        sign * (2 * view.coverage(prompt.previous) - 1),
        reached,
        change,
        np.tanh(_TERM_UNIT * terms[0]),
        *(
            _NEAR / (_NEAR + each)
            for each in (to_marks, to_opposing, distance_to(agreeing & ~marks))
        ),
        *(relative_closeness(each, np.full_like(each, gap)) for each in (to_marks, depth)),
        relative_closeness(to_marks, to_opposing),
        relative_closeness(difference, np.ones_like(difference)),
        colours.log_ratio(~changeable | marks, changeable),
        *local_colour_scores(relative, ~changeable, changeable),
        *(relative_closeness(path, each) for each in (np.ones_like(path), opposing_path, far_path)),
    ]
    changed = (np.count_nonzero(overview.change) + 1) * math.prod(overview.view.cell)
    ratios = [
        cell,
        gap,
        colour_scale,
        overview.gap / size,
        overview.change_depth / overview.gap,
        changed / overview.gap**2,
        changed / prompt.previous.area,
        prompt.contradictions[sign < 0].area / (gap * cell) ** 2,
        prompt.contradictions[sign < 0].area,
    ]
    shared = [sign, bool(prediction.alternatives), *np.log(ratios) / 2]
    return CorrectionCues(view, reached, np.array(maps, np.float32), np.array(shared, np.float32))


def _terms(prediction: Prediction, view: View, sign: int) -> np.ndarray:
    """Return the logit for the change, and the mean, lowest and highest of the alternatives'."""
    default = prediction.level_set().on(view)
    logits = np.array([x.on(view) for x in prediction.likeliest(CHANGE_ALTERNATIVES)] or [default])
    bounds = [logits.min(0), logits.max(0)][::sign]
    return np.array([default, logits.mean(0), *bounds]) * np.float32(sign / _TERM_UNIT)


def _widened(region: Region, shape: Shape) -> Region:
    """Return the region with at least SIDE pixels each way, as far as the photo allows."""
    starts, sides, limits = np.array(region[:2]), np.array(region_shape(region)[::-1]), shape[::-1]
    wanted = np.minimum(np.maximum(sides, max(SIDE, sides.max() // _MAX_ASPECT)), limits)
    starts = np.clip(starts - (wanted - sides) // 2, 0, limits - wanted)
    x0, y0, x1, y1 = np.append(starts, starts + wanted).tolist()
    return x0, y0, x1, y1
