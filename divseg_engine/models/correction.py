"""The correction network, which says for each cell whether a correction changes its label.

A correction is a stroke that contradicts the previous mask. Its `sign` is 1 if it adds to the mask,
and -1 if it removes. The network reads the marks, the previous mask, the photo's colours and any
model's prediction. The shipped weights were trained on exactly these cues, so a change to any
number in this module needs a new training.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import area, grow, union
from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.geodesic import relative_closeness
from divseg_engine.imaging.masks.morphology import connected_to, dilate, distance_to
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.cues import geodesics
from divseg_engine.models.basic.outline import local_colour_scores
from divseg_engine.models.mask_candidates import MAX_LOGIT
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network

_MAX_CELLS = 208 * 208
# Cells within this share of the object's size around the marks may change, and at least within
# this many pixels. Further cells may change only as part of the model's `connected_change`.
_REACH, _MIN_REACH = 0.5, 12
_SQUARE = np.ones((3, 3), np.uint8)


class CorrectionCues(NamedTuple):
    view: View
    # The (H, W) cells that may change.
    cells: np.ndarray
    # The (cells, features) cues of those, and the (1, features) cues that they share.
    own: np.ndarray
    shared: np.ndarray


def change_logit(
    pyramid: Pyramid, prompt: Prompt, prediction: Prediction, sign: int
) -> tuple[View, np.ndarray]:
    """Return a view, and the (H, W) logit that the correction changes each cell's label."""
    view, cells, own, shared = correction_cues(pyramid, prompt, prediction, sign)
    logit = np.full(view.shape, -MAX_LOGIT, np.float32)
    logit[cells] = run_network("correction", own, shared)
    return view, logit


def correction_maps(prompt: Prompt, view: View, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the (H, W) cells of the marks, and all cells whose previous label they contradict."""
    assert prompt.previous is not None
    marks = view.touched(prompt.contradictions[sign < 0])
    return marks, marks | ((view.coverage(prompt.previous) >= 0.5) == (sign < 0))


def connected_change(change: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Return the part of a change that reaches the marks, other than by a thin rim or neck."""
    thick = cv2.morphologyEx(change.view(np.uint8), cv2.MORPH_OPEN, _SQUARE).view(bool)
    return dilate(connected_to(thick | marks, marks), 1) & change


def correction_cues(
    pyramid: Pyramid, prompt: Prompt, prediction: Prediction, sign: int
) -> CorrectionCues:
    """Return the network's input. Each cue is positive where it supports the correction."""
    assert prompt.extent is not None
    size = math.sqrt(area(prompt.extent))
    region = grow(prompt.extent, size / 6 + 4, size / 6 + 4, prompt.shape)
    if sign > 0:
        region = union(region, prediction.view.region) or region
    view = outline_view(region, _MAX_CELLS)
    cell = math.sqrt(math.prod(view.cell))
    marks, opposite = correction_maps(prompt, view, sign)
    same, against = prompt.strokes.on(view)[::sign]
    distance, depth = (cell * distance_to(each) for each in (marks, ~opposite))
    gap = float(depth[marks].max())
    support, vote, highest = _model_support(prediction, view, sign)
    change, widest = (connected_change(opposite & (each > 0), marks) for each in (support, highest))
    cells = opposite & (distance < max(_REACH * size, _MIN_REACH)) | dilate(change, 2) & opposite
    colours = LabColours(pyramid.sample(view))
    # These say whether a cell looks more like the previous mask's one side or like its other.
    alike = [
        colours.log_ratio(~opposite | marks, opposite),
        *local_colour_scores(colours.planes, ~opposite, opposite),
    ]
    compared = np.array([each[cells] for each in (np.tanh(support / 4), vote, *alike)])
    at_marks = compared[:, marks[cells]].mean(1, keepdims=True)
    away, deep, rival = distance[cells], depth[cells], cell * distance_to(against)[cells]
    paths = geodesics(colours.planes, [marks, against, opposite & (distance > 4 * gap + 4)])
    path, rival_path, far_path = (each[cells] for each in paths)
    lab = colours.planes[:, cells]
    difference = np.linalg.norm(lab - lab[:, marks[cells]].mean(1, keepdims=True), axis=0)
    usual = difference[away < 4 * gap + 4].mean() + 0.01
    own = [
        *compared,
        *(compared - at_marks),
        np.tanh(support[cells]),
        np.tanh(highest[cells] / 4),
        change[cells],
        widest[cells],
        np.log(away / gap + 0.3),
        np.log(away / size + 0.02),
        np.log(np.minimum(deep, size) / gap + 0.1),
        np.log(np.minimum(deep, 8) + 0.5),
        relative_closeness(away, deep),
        relative_closeness(away, rival),
        np.log(path + 0.05),
        relative_closeness(path, rival_path),
        relative_closeness(path, far_path),
        np.log(difference + 0.05),
        np.log(difference / usual + 0.1),
    ]
    inside = opposite == (sign < 0)
    changed, previous_cells = np.count_nonzero(change) + 1, np.count_nonzero(inside) + 1
    shared = [
        *at_marks[:, 0],
        sign,
        bool(prediction.alternatives),
        math.log(size),
        math.log(min(gap / size, 1)),
        math.log(min(gap, size)),
        math.log(np.count_nonzero(marks) * (cell / gap) ** 2),
        math.log(changed / previous_cells),
        math.log(changed * (cell / gap) ** 2),
        math.log(depth.max(where=change, initial=gap) / gap),
        math.log(np.count_nonzero((support > 0) == opposite) / previous_cells + 0.01),
        math.log(np.count_nonzero(same | against) / np.count_nonzero(marks)),
        math.log(usual),
    ]
    return CorrectionCues(view, cells, np.array(own, np.float32).T, np.array([shared], np.float32))


def _model_support(prediction: Prediction, view: View, sign: int) -> list[np.ndarray]:
    """Return the (H, W) logit, the alternatives' weighted vote, and the likeliest ones' maximum."""
    support = sign * prediction.level_set().on(view)
    likeliest = prediction.likeliest(4)
    logits = [sign * each.on(view) for each in likeliest] or [support]
    weights = np.array([each.score for each in likeliest] or [1], np.float32)
    vote = np.einsum("n,nhw->hw", weights / weights.sum(), np.tanh(np.divide(logits, 2)))
    return [support, vote, np.max(logits, axis=0)]
