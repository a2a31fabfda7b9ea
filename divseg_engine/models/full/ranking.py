"""Ranks the candidates by the probability that the user means them, with a small network."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import Region, area, grow, region_shape, whole
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.masks.overlap import box_iou, iou_from_areas
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.full.candidates import DEEP, CandidateSet
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network

RANKING_FEATURES = 46

# The index of the feature that holds a candidate's share of the photo. The constants below it
# define the network's input, so a change to them needs a new training.
_AREA_FEATURE = 13
_SIDE = 56  # the side of the view on which a candidate is measured, in cells
_MARGIN = 0.15  # around the candidate, as a share of its size
_RING = np.ones((7, 7), np.uint8)
_EDGE = np.ones((3, 3), np.uint8)
_COLOUR_NOISE = 1.0  # Lab units


@dataclass(frozen=True)
class RankingParameters:
    """The priors that correct the network, whose training photos hold mostly small objects.

    Where no reason is given, the value was chosen on the benchmark sets.
    """

    # These log odds favour larger masks: people mean the whole more often than a part.
    larger_log_odds: float = 0.7
    # These odds favour the deep model: for a weak prompt, SAM repeats one part and would outvote
    # it.
    deep_odds: float = 1.5
    # These odds favour SAM's first mask for a box, since it was trained for boxes.
    single_mask_odds: float = 2.5
    # The log odds against a candidate that covers the whole photo.
    whole_photo_penalty: float = 4.0


_PARAMS = RankingParameters()


class Ranking(NamedTuple):
    """Each candidate's probability, and the IoU of each pair of candidates."""

    probabilities: np.ndarray
    iou_matrix: np.ndarray

    @property
    def first(self) -> int:
        """The index of the candidate with the highest expected squared IoU."""
        return int((self.iou_matrix**2 @ self.probabilities).argmax())


def rank(pyramid: Pyramid, prompt: Prompt, candidate_set: CandidateSet) -> Ranking:
    features, iou_matrix = ranking_features(pyramid, prompt, candidate_set)
    return ranking_of(run_network("ranking", features), features, iou_matrix, prompt)


def ranking_of(
    learned: np.ndarray, features: np.ndarray, iou_matrix: np.ndarray, prompt: Prompt
) -> Ranking:
    """Return the network's probabilities, `learned`, multiplied by the priors."""
    probabilities = learned.copy()
    if prompt.previous is not None:
        return Ranking(probabilities, iou_matrix)
    if prompt.limiting_box is not None:
        probabilities[0] *= _PARAMS.single_mask_odds
        return Ranking(probabilities / probabilities.sum(), iou_matrix)
    log_shares = 4 * (features[:, _AREA_FEATURE] - 1)
    larger = np.tanh(log_shares - learned @ log_shares)
    probabilities *= np.exp(
        _PARAMS.larger_log_odds * larger - _PARAMS.whole_photo_penalty * np.exp(3 * log_shares)
    )
    if not prompt.has_background:
        probabilities[DEEP] *= _PARAMS.deep_odds
    return Ranking(probabilities / probabilities.sum(), iou_matrix)


def ranking_features(
    pyramid: Pyramid, prompt: Prompt, candidate_set: CandidateSet
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (candidates, RANKING_FEATURES) input of about unit scale, and the IoU matrix.

    The features are SAM's predicted IoU, the overlap with the other candidates, the size, the
    mask's own quality and its fit to the prompt.
    """
    count = len(candidate_set.candidates)
    areas, shared, mask_features = np.zeros(count), np.zeros((count, count)), []
    for index, region in enumerate(candidate_set.regions):
        view = _view_of(region or prompt.extent or whole(prompt.shape), prompt)
        logits = np.array([candidate.on(view) for candidate in candidate_set.candidates])
        inside = logits[index] > 0
        shared[index] = (logits[:, inside] > 0).sum(1) * math.prod(view.cell)
        areas[index] = shared[index, index] + 1
        mask_features.append(_mask_features(pyramid, prompt, view, logits, index))
    # The smaller of two candidates has the finer view, and so the better measurement.
    shared = np.where(areas[:, None] <= areas, shared, shared.T)
    iou_matrix = iou_from_areas(shared, areas[:, None], areas, min_union=1).clip(0, 1)
    scores = np.append(candidate_set.sam_scores, 0)
    is_deep = np.arange(count) == DEEP
    support = (iou_matrix - np.eye(count)) * scores
    fits = _prompt_fit_features(prompt, candidate_set, areas)
    features = np.column_stack(
        [
            np.eye(count),
            scores,
            scores - scores.max() * ~is_deep,
            iou_matrix[DEEP] * ~is_deep,
            (iou_matrix[DEEP] - iou_matrix[DEEP, :DEEP].max()) * ~is_deep,
            shared[DEEP] / areas,
            shared[DEEP] / areas[DEEP],
            support.max(1),
            support.sum(1) / 2,
            np.log(areas / math.prod(prompt.shape)) / 4 + 1,
            np.log(areas) / 4 - 2,
            np.tanh(np.log(areas / areas[DEEP]) / 2),
            np.tanh(np.log(areas / areas[scores.argmax()]) / 2),
            mask_features,
            fits,
            np.tile(
                [*_prompt_type_features(prompt), scores.max(), iou_matrix[DEEP, :DEEP].max()],
                (count, 1),
            ),
        ]
    )
    return features.astype(np.float32), iou_matrix


def _view_of(region: Region, prompt: Prompt) -> View:
    height, width = region_shape(region)
    wider = grow(region, _MARGIN * width + 2, _MARGIN * height + 2, prompt.shape)
    return View(wider, (_SIDE, _SIDE))


def _mask_features(
    pyramid: Pyramid, prompt: Prompt, view: View, logits: np.ndarray, index: int
) -> list[float]:
    """Return 16 features of one mask: its stability, its shape and its contrast in the photo."""
    logit, deep = logits[index], logits[DEEP]
    mask = (logit > 0).view(np.uint8)
    size = int(mask.sum())
    ring, edge = cv2.dilate(mask, _RING) - mask, cv2.morphologyEx(mask, cv2.MORPH_GRADIENT, _EDGE)
    if not (size and ring.any()):
        return [0.0] * 16
    lab = cv2.cvtColor(pyramid.sample(view), cv2.COLOR_RGB2Lab)
    (inner, inner_spread), (outer, outer_spread) = (
        cv2.meanStdDev(lab, mask=cells) for cells in (mask, ring)
    )
    spreads = [np.linalg.norm(spread) + _COLOUR_NOISE for spread in (inner_spread, outer_spread)]
    change = cv2.morphologyEx(lab, cv2.MORPH_GRADIENT, _EDGE)
    on_edge, within = (sum(cv2.mean(change, cells)) + _COLOUR_NOISE for cells in (edge, mask))
    parts = cv2.connectedComponentsWithStats(mask)[2][1:, cv2.CC_STAT_AREA]
    beyond = cv2.subtract(ring, cv2.dilate(mask, _EDGE))
    is_like_inside = (((lab - inner.T) / (inner_spread.T + 2 * _COLOUR_NOISE)) ** 2).sum(2) < 4
    faintest = float(np.quantile(change[edge > 0].sum(1), 0.2))
    sides = mask[:, 0], mask[0], mask[:, -1], mask[-1]
    at_photo_edge = np.equal(view.region, whole(prompt.shape))
    return [
        np.count_nonzero(logit > 1) / np.count_nonzero(logit > -1),
        np.count_nonzero(logit > 3) / np.count_nonzero(logit > -3),
        cv2.mean(logit, mask)[0] / 5,
        cv2.mean(deep, mask)[0] / 5,
        cv2.mean(deep, ring)[0] / 5,
        math.log1p(np.linalg.norm(inner - outer) / sum(spreads)),
        math.log(spreads[0] / spreads[1]),
        math.log(on_edge / within),
        math.log(on_edge / (sum(cv2.mean(change)) + _COLOUR_NOISE)),
        math.log(edge.sum() / size**0.5 + 1) - 2,
        # Beside a part there is more of the object, as other candidates or the colour show.
        cv2.mean((logits[:DEEP].max(0) > 0).view(np.uint8), beyond)[0],
        cv2.mean((deep > 0).view(np.uint8), beyond)[0],
        cv2.mean(is_like_inside.view(np.uint8), beyond)[0] * 2,
        math.log((faintest + _COLOUR_NOISE) / within),
        parts.max() / size,
        float(np.dot([side.mean() for side in sides], at_photo_edge)),
    ]


def _prompt_fit_features(
    prompt: Prompt, candidate_set: CandidateSet, areas: np.ndarray
) -> np.ndarray:
    """Return (candidates, 7) measures of agreement with the strokes, box and previous mask."""
    fits = np.zeros((len(areas), 7))
    if marked := prompt.strokes.box:
        view = _view_of(marked, prompt)
        sides = prompt.strokes.on(view)
        for row, candidate in zip(fits, candidate_set.candidates, strict=True):
            inside = candidate.on(view) > 0
            wrong = ~inside[sides[0]], inside[sides[1]]
            row[:2] = [math.sqrt(cells.sum() / max(cells.size, 1)) for cells in wrong]
            if sides[1].any() and inside.any():
                # People draw background strokes around what they mean, and near it.
                gap = np.median(distance_to(inside)[sides[1]]) / math.sqrt(inside.sum())
                row[5:] = math.log(gap + 0.1), 2 * box_iou(view.region_of(inside) or marked, marked)
    if (prompt_box := prompt.limiting_box or prompt.stroke_box) is not None:
        fits[:, 2] = [
            box_iou(region, prompt_box) if region else 0 for region in candidate_set.regions
        ]
        fits[:, 3] = np.tanh(np.log(areas / area(prompt_box)) / 4)
    if prompt.previous is not None and prompt.extent is not None:
        view = _view_of(prompt.extent, prompt)
        previous, cell = view.coverage(prompt.previous) > 0.5, math.prod(view.cell)
        shared = cell * np.array(
            [(each.on(view)[previous] > 0).sum() for each in candidate_set.candidates]
        )
        fits[:, 4] = iou_from_areas(shared, areas, cell * previous.sum(), min_union=1)
    return fits


def _prompt_type_features(prompt: Prompt) -> list[float]:
    is_boxed, is_refining = prompt.limiting_box is not None, prompt.previous is not None
    return [prompt.is_click, is_boxed, is_refining, prompt.has_background]
