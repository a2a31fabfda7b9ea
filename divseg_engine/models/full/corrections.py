"""Heuristics that extend a correction beyond its own pixels, which the networks do poorly."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import fit_shape, region_shape
from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.full.candidates import CandidateSet
from divseg_engine.models.full.ranking import Ranking
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt


@dataclass(frozen=True)
class CorrectionParameters:
    """The tuned numbers for corrections. A mark's gap is its distance from the previous outline.

    Where no reason is given, the value was chosen on the benchmark sets.
    """

    # Distances are measured on a view of this many cells.
    distance_cells: int = 96 * 96
    # A background stroke rejects the previous mask beyond this share of its greatest depth.
    rejection_depth: float = 0.4
    # The log odds against a candidate that keeps all of the rejected region.
    rejection_penalty: float = 6.0
    # This is added to each probability before a penalty, since the ranking knows of neither.
    min_probability: float = 0.015
    # A corrected mask may have this many times the previous area,
    max_growth: float = 1.5
    # plus this many squared gaps.
    max_gap_growth: float = 30.0
    # The exponent by which a larger candidate loses probability.
    oversize_exponent: float = 6.0
    # The largest change of a logit near a correction.
    strength: float = 5.0
    # That change fades along the outline over this many gaps,
    fade_gaps: float = 5.0
    # plus this many pixels.
    fade_pixels: float = 6.0
    # It reaches this many gaps away from the outline.
    reach_gaps: float = 1.2
    # It fades with the squared colour difference, over this share of the mean nearby.
    colour_width: float = 0.3


_PARAMS = CorrectionParameters()


def rejected_region(prompt: Prompt) -> tuple[View, np.ndarray] | None:
    """Return the cells around a background stroke deep inside the previous mask, if there is one.

    Such a stroke does not fix an outline: it says that a smaller object is meant. Given the
    previous mask, both networks would keep it and remove only the area around the stroke.
    """
    if not prompt.is_correction or prompt.previous is None or prompt.extent is None:
        return None
    if prompt.stroke_box is None and prompt.box is None:
        return None
    view = View(prompt.extent, fit_shape(region_shape(prompt.extent), _PARAMS.distance_cells))
    stroked, _ = prompt.strokes.on(view)
    if cv2.connectedComponents(stroked.view(np.uint8))[0] > 2:
        # A user who has added to the mask has accepted the object, and now means a hole in it.
        return None
    depth = distance_to(np.pad(view.coverage(prompt.previous), 1) < 0.5)[1:-1, 1:-1]
    removed = view.touched(prompt.contradictions.backgrounds)
    deepest = depth.max(where=removed, initial=0)
    if deepest <= _PARAMS.rejection_depth * depth.max():
        return None
    return view, (distance_to(removed) < deepest) & (depth > 0)


def penalise_rejected_region(
    ranking: Ranking, candidate_set: CandidateSet, view: View, cells: np.ndarray
) -> Ranking:
    """Lower the probability of the candidates that keep the rejected cells."""
    kept = np.array(
        [(candidate.on(view)[cells] > 0).mean() for candidate in candidate_set.candidates]
    )
    return _penalised(ranking, np.exp(-_PARAMS.rejection_penalty * kept))


def penalise_oversized(ranking: Ranking, candidate_set: CandidateSet, prompt: Prompt) -> Ranking:
    """Lower the probability of the candidates that are far larger than a correction implies.

    So a corrected jacket does not become the whole person.
    """
    if prompt.previous is None or prompt.extent is None:
        return ranking
    view = View(prompt.extent, fit_shape(region_shape(prompt.extent), _PARAMS.distance_cells))
    previous = view.coverage(prompt.previous) > 0
    gap = distance_to(previous).max(where=prompt.strokes.on(view)[0], initial=0)
    plausible_cells = _PARAMS.max_growth * previous.sum() + _PARAMS.max_gap_growth * gap**2
    plausible_area = plausible_cells * math.prod(view.cell)
    excess = np.maximum([each.area / plausible_area for each in candidate_set.candidates], 1)
    return _penalised(ranking, excess**-_PARAMS.oversize_exponent)


def _penalised(ranking: Ranking, factors: np.ndarray) -> Ranking:
    probabilities = (ranking.probabilities + _PARAMS.min_probability) * factors
    return ranking._replace(probabilities=probabilities / probabilities.sum())


def correction_logits(pyramid: Pyramid, prompt: Prompt, prediction: Prediction) -> np.ndarray:
    """Return (H, W) logits that extend each correction to the outline, over cells of its colour."""
    view, total = prediction.view, np.zeros_like(prediction.logit)
    if prompt.previous is None or not prompt.is_correction:
        return total
    previous = view.coverage(prompt.previous) >= 0.5
    colours, pixel = LabColours(pyramid.sample(view)).planes, 1 / math.sqrt(math.prod(view.cell))
    added, removed = prompt.contradictions.on(view)
    for marks, sign, same_label in ((added, 1, previous), (removed, -1, ~previous)):
        if (marks := marks & ~same_label).any() and same_label.any():
            across, along = distance_to(same_label), distance_to(marks)
            gap = float(across[marks].mean())
            along /= _PARAMS.fade_gaps * gap + _PARAMS.fade_pixels * pixel
            within = (_PARAMS.reach_gaps * gap + pixel / 2 - across) / ((gap + pixel) / 2) + 0.5
            colour_distance = ((colours - colours[:, marks].mean(1)[:, None, None]) ** 2).sum(0)
            colour_distance /= _PARAMS.colour_width * colour_distance[along < 1].mean() + 1e-4
            total += (
                sign * _PARAMS.strength * np.exp(-(along**2) - colour_distance) * within.clip(0, 1)
            )
    return total
