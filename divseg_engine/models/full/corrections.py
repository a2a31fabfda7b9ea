"""What a correction says beyond its own pixels, which the networks are slow to see."""

import math

import cv2
import numpy as np

from divseg_engine.images.colour import LabColours
from divseg_engine.images.views import Pyramid, View
from divseg_engine.masks.morphology import distance_to
from divseg_engine.models.full.candidates import Hypotheses
from divseg_engine.models.full.ranking import Ranking
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt, marked_cells
from divseg_engine.regions import fit_shape, region_shape
from divseg_engine.scribbles import BACKGROUND

_DEPTH_CELLS = 96 * 96
_DEEP_INSIDE = 0.4  # of the previous mask's greatest depth
_CLINGING = 6.0  # log odds against a hypothesis that keeps all that was rejected
_LEAST_CHANCE = 0.015  # since the ranking knows nothing of either fault
# A correction may mean a mask of this many times the previous area, plus so many squared gaps.
_GROWTH, _GAP_GROWTH = 1.5, 30.0
_FLOODING = 6.0  # the power by which a larger hypothesis loses its chance

_PULL = 5.0  # logits
# A mark's gap is its distance from the previous outline.
_ALONG_GAPS, _ALONG_PIXELS = 5.0, 6.0  # over which the pull fades along that outline
_ACROSS_GAPS = 1.2  # how far from the outline it reaches
_COLOUR_WIDTH = 0.3  # of the mean squared colour difference nearby


def rejected(prompt: Prompt) -> tuple[View, np.ndarray] | None:
    """The surroundings of a background stroke deep inside the previous mask, if there is one.

    Such a stroke mends no outline: it says that a smaller thing is meant. Given the previous
    mask, both networks would cling to it, and take only a bite out.
    """
    if prompt.corrections is None or prompt.previous is None or prompt.extent is None:
        return None
    if prompt.stroke_box is None and prompt.box is None:
        return None
    view = View(prompt.extent, fit_shape(region_shape(prompt.extent), _DEPTH_CELLS))
    stroked, _ = marked_cells(view, prompt.scribbles)
    if cv2.connectedComponents(stroked.view(np.uint8))[0] > 2:
        return None  # Whoever has added to a mask has accepted its reading, and now means a hole.
    depth = distance_to(np.pad(view.coverage(prompt.previous), 1) < 0.5)[1:-1, 1:-1]
    removed = view.coverage(prompt.corrections, BACKGROUND) > 0
    deepest = depth.max(where=removed, initial=0)
    if deepest <= _DEEP_INSIDE * depth.max():
        return None
    return view, (distance_to(removed) < deepest) & (depth > 0)


def without_clinging(ranking: Ranking, found: Hypotheses, view: View, cells: np.ndarray) -> Ranking:
    """The ranking, against the hypotheses that keep the rejected cells."""
    kept = np.array([(candidate.on(view)[cells] > 0).mean() for candidate in found.candidates])
    chances = (ranking.chances + _LEAST_CHANCE) * np.exp(-_CLINGING * kept)
    return ranking._replace(chances=chances / chances.sum())


def without_flooding(ranking: Ranking, found: Hypotheses, prompt: Prompt) -> Ranking:
    """The ranking, against the hypotheses that outgrow what the corrections can have meant."""
    if prompt.previous is None or prompt.extent is None:
        return ranking
    view = View(prompt.extent, fit_shape(region_shape(prompt.extent), _DEPTH_CELLS))
    previous = view.coverage(prompt.previous) > 0
    gap = distance_to(previous).max(where=marked_cells(view, prompt.scribbles)[0], initial=0)
    meant = (_GROWTH * previous.sum() + _GAP_GROWTH * gap**2) * math.prod(view.cell)
    excess = np.maximum([candidate.area / meant for candidate in found.candidates], 1)
    chances = (ranking.chances + _LEAST_CHANCE) * excess**-_FLOODING
    return ranking._replace(chances=chances / chances.sum())


def pull(pyramid: Pyramid, prompt: Prompt, prediction: Prediction) -> np.ndarray:
    """Logits by which each correction draws along the like cells between it and the outline."""
    view, total = prediction.view, np.zeros_like(prediction.logit)
    if prompt.previous is None or prompt.corrections is None:
        return total
    previous = view.coverage(prompt.previous) >= 0.5
    colours, pixel = LabColours(pyramid.sample(view)).planes, 1 / math.sqrt(math.prod(view.cell))
    added, removed = marked_cells(view, prompt.corrections)
    for marks, sign, settled in ((added, 1, previous), (removed, -1, ~previous)):
        if (marks := marks & ~settled).any() and settled.any():
            across, along = distance_to(settled), distance_to(marks)
            gap = float(across[marks].mean())
            along /= _ALONG_GAPS * gap + _ALONG_PIXELS * pixel
            within = (_ACROSS_GAPS * gap + pixel / 2 - across) / ((gap + pixel) / 2) + 0.5
            unlike = ((colours - colours[:, marks].mean(1)[:, None, None]) ** 2).sum(0)
            unlike /= _COLOUR_WIDTH * unlike[along < 1].mean() + 1e-4
            total += sign * _PULL * np.exp(-(along**2) - unlike) * within.clip(0, 1)
    return total
