"""Ranks the candidates with a small network, which predicts their IoU with what the user means.

The shipped weights were trained on exactly these features, so a change to any of them needs a new
training.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import Region, area, fit_shape, grow, region_shape, union, whole
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.masks.overlap import box_iou, iou_from_areas
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.dinov2.patches import PatchFeatures, l2_normalise
from divseg_engine.models.full.candidates import DEEP
from divseg_engine.models.full.sam_prompt import mask_view
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network
from divseg_engine.models.sam.decoder import MASK_SIDE

_CELLS = 56 * 56  # of the view on which a candidate is measured
_MARGIN = 0.15  # around the candidate, as a share of its size
_RING, _EDGE = np.ones((7, 7), np.uint8), np.ones((3, 3), np.uint8)
_COLOUR_NOISE = 1.0  # Lab units
_LOOK_FEATURES, _STROKE_FEATURES, _BACKGROUND_FEATURES = 15, 13, 4
# The columns of `ranking_features` that hold `np.log(areas)` and `prompt.is_click`.
_LOG_AREA, _IS_CLICK = 18, -6


@dataclass(frozen=True)
class RankingParameters:
    """Log odds that are added to the network's, for what its few training photos do not teach.

    They were chosen on the benchmark sets.
    """

    # These favour the deep model's mask, which is the whole object more often than SAM's are.
    deep_log_odds: float = 0.15
    # After a click, a mask loses these for each factor of e by which it is smaller than that one.
    part_log_odds: float = 0.4
    # A mask loses these times the cube of its share of the photo.
    whole_photo_log_odds: float = 3.0


_PARAMS = RankingParameters()


class Ranking(NamedTuple):
    """Each candidate's probability, and the IoU of each pair of candidates."""

    probabilities: np.ndarray
    iou_matrix: np.ndarray

    @classmethod
    def of(cls, logits: np.ndarray, features: np.ndarray, iou_matrix: np.ndarray) -> "Ranking":
        """Return the ranking for the network's output, the logits of each candidate's IoU."""
        log_areas, is_click = features[:, _LOG_AREA], features[:, _IS_CLICK]
        smaller = np.maximum(log_areas[DEEP] - log_areas, 0)
        logits = logits - _PARAMS.part_log_odds * smaller * is_click
        odds = np.exp(
            logits - _PARAMS.whole_photo_log_odds * (np.exp(log_areas) / MASK_SIDE**2) ** 3
        )
        odds[DEEP] *= math.exp(_PARAMS.deep_log_odds)
        return cls(odds / odds.sum(), iou_matrix)

    @property
    def first(self) -> int:
        return int(self.probabilities.argmax())


def rank(
    pyramid: Pyramid, patches: PatchFeatures, prompt: Prompt, candidates: list[MaskCandidate]
) -> Ranking:
    features, iou_matrix = ranking_features(pyramid, patches, prompt, candidates)
    return Ranking.of(run_network("ranking", features), features, iou_matrix)


@one_blas_thread()
def ranking_features(
    pyramid: Pyramid, patches: PatchFeatures, prompt: Prompt, candidates: list[MaskCandidate]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the network's (candidates, features) input, and the candidates' IoU matrix."""
    view, deep = mask_view(prompt), candidates[DEEP]
    masks = np.array([each.logit > 0 for each in candidates[:DEEP]] + [deep.on(view) > 0])
    rows = masks[:, masks.any(0)].astype(np.float32)
    shared = rows @ rows.T + np.eye(len(rows), dtype=np.float32)
    areas = shared.diagonal()
    iou_matrix = iou_from_areas(shared, areas[:, None], areas)
    regions = [view.region_of(mask) for mask in masks]
    scores = np.array([each.score for each in candidates])
    others = iou_matrix - np.eye(len(masks))
    features = np.column_stack(
        [
            np.eye(len(masks)),
            scores,
            (scores - scores.max()) * (scores > 0),
            others[DEEP],
            shared[DEEP] / areas,
            shared[DEEP] / areas[DEEP],
            (others * scores).max(1),
            others @ scores / DEEP,
            (shared / areas).mean(1),
            (shared / areas).mean(0),
            np.log(areas),
            np.log(areas * math.prod(view.cell)),
            np.tanh(np.log(areas / areas[DEEP]) / 2),
            np.tanh(np.log(areas / areas[scores.argmax()]) / 2),
            [
                _own_features(pyramid, prompt, candidate, region, deep)
                for candidate, region in zip(candidates, regions, strict=True)
            ],
            _semantic_features(patches, prompt, masks),
            _previous_mask_features(prompt, masks),
            np.tile(_prompt_features(prompt), (len(masks), 1)),
        ]
    )
    return features.astype(np.float32), iou_matrix


def _own_features(
    pyramid: Pyramid,
    prompt: Prompt,
    candidate: MaskCandidate,
    region: Region | None,
    deep: MaskCandidate,
) -> list[float]:
    """Return the features that are measured on a view around one candidate and the strokes."""
    seen = union(region, prompt.stroke_box) or whole(prompt.shape)
    margin = _MARGIN * max(region_shape(seen)) + 2
    seen = grow(seen, margin, margin, prompt.shape)
    view = View(seen, fit_shape(region_shape(seen), _CELLS))
    logit = candidate.on(view)
    mask = logit > 0
    if region is None or not mask.any():
        return [0.0] * (_LOOK_FEATURES + _STROKE_FEATURES + _BACKGROUND_FEATURES + 2)
    lab = cv2.cvtColor(pyramid.sample(view), cv2.COLOR_RGB2Lab)
    box = prompt.limiting_box or prompt.stroke_box or region
    return [
        *_look_features(prompt, view, lab, logit, deep.on(view)),
        *_stroke_features(lab, mask, view.touched(prompt.strokes.objects)),
        *_background_features(prompt, candidate, region),
        box_iou(region, box),
        math.tanh(math.log(area(region) / area(box)) / 4),
    ]


def _look_features(
    prompt: Prompt, view: View, lab: np.ndarray, logit: np.ndarray, deep: np.ndarray
) -> list[float]:
    """Return how much a mask looks like an object: its stability, its shape and its contrast."""
    mask = (logit > 0).view(np.uint8)
    size = int(mask.sum())
    ring, edge = cv2.dilate(mask, _RING) - mask, cv2.morphologyEx(mask, cv2.MORPH_GRADIENT, _EDGE)
    (inner, inner_spread), (outer, outer_spread) = (
        cv2.meanStdDev(lab, mask=cells) for cells in (mask, ring)
    )
    spreads = [np.linalg.norm(spread) + _COLOUR_NOISE for spread in (inner_spread, outer_spread)]
    change = cv2.morphologyEx(lab, cv2.MORPH_GRADIENT, _EDGE)
    on_edge, within = (sum(cv2.mean(change, cells)) + _COLOUR_NOISE for cells in (edge, mask))
    parts = cv2.connectedComponentsWithStats(mask)[2][1:, cv2.CC_STAT_AREA]
    beyond = lab[cv2.subtract(ring, cv2.dilate(mask, _EDGE)) > 0]
    sides = mask[:, 0], mask[0], mask[:, -1], mask[-1]
    at_photo_edge = np.equal(view.region, whole(prompt.shape))
    return [
        1.0,  # The mask is not empty.
        np.count_nonzero(logit > 1) / np.count_nonzero(logit > -1),
        np.count_nonzero(logit > 3) / np.count_nonzero(logit > -3),
        cv2.mean(logit, mask)[0],
        cv2.mean(deep, mask)[0],
        cv2.mean(deep, ring)[0],
        math.log1p(np.linalg.norm(inner - outer) / sum(spreads)),
        math.log(spreads[0] / spreads[1]),
        math.log(on_edge / within),
        math.log(on_edge / (sum(cv2.mean(change)) + _COLOUR_NOISE)),
        math.log(edge.sum() / size**0.5 + 1),
        _share_alike(beyond, inner, inner_spread),
        parts.max() / size,
        size / mask.size,
        float(np.dot([side.mean() for side in sides], at_photo_edge)),
    ]


def _stroke_features(lab: np.ndarray, mask: np.ndarray, stroked: np.ndarray) -> list[float]:
    """Return how well the object strokes fit a mask.

    A stroke stays inside what it means, runs along its middle, spans most of it, and shows its
    colours.
    """
    if not stroked.any():
        return [0.0] * _STROKE_FEATURES
    depth = distance_to(~np.pad(mask, 1))[1:-1, 1:-1]
    deepest, size = float(depth.max()), math.sqrt(np.count_nonzero(mask))
    along, away = depth[stroked], distance_to(stroked)[mask]
    cells, marks = (np.argwhere(each).astype(np.float32) for each in (mask, stroked))
    length, stroke_length = (float(np.hypot(*np.ptp(each, axis=0))) + 1 for each in (cells, marks))
    return [
        math.sqrt(np.mean(along == 0)),
        math.tanh(float(distance_to(mask)[stroked].max()) / size * 4),
        along.mean() / deepest,
        along.max() / deepest,
        along.min() / deepest,
        min(stroke_length / length, 2),
        min(math.sqrt(marks.var(0).sum() / (cells.var(0).sum() + 1)), 2),
        min(float(np.hypot(*(cells.mean(0) - marks.mean(0)))) / size, 2),
        math.log(away.mean() / deepest + 0.1),
        math.log(away.max() / deepest + 0.1),
        float(np.mean(away < 1.5 * along.mean())),
        math.log(len(marks) / len(cells)),
        _share_alike(lab[mask], *cv2.meanStdDev(lab, mask=stroked.view(np.uint8))),
    ]


def _share_alike(colours: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> float:
    """Return the share of (N, 3) colours that lie within two deviations of a (3, 1) mean."""
    distances = (((colours - mean.T) / (spread.T + 2 * _COLOUR_NOISE)) ** 2).sum(1)
    return np.count_nonzero(distances < 4) / max(len(colours), 1)


def _background_features(prompt: Prompt, candidate: MaskCandidate, region: Region) -> list[float]:
    """Return how well the background strokes fit a mask. People draw them around it, and near."""
    if not prompt.has_background:
        return [0.0] * _BACKGROUND_FEATURES
    marked = prompt.strokes.backgrounds.box
    seen = union(marked, region) or marked
    view = View(seen, fit_shape(region_shape(seen), 2 * _CELLS))
    inside = candidate.on(view) > 0
    gaps = distance_to(inside)[view.touched(prompt.strokes.backgrounds)]
    gaps = np.minimum(gaps / math.sqrt(np.count_nonzero(inside) + 1), 20)
    return [
        math.sqrt(np.mean(gaps == 0)),
        math.log(gaps.mean() + 0.1),
        math.log(gaps.min() + 0.1),
        box_iou(region, marked),
    ]


def _semantic_features(patches: PatchFeatures, prompt: Prompt, masks: np.ndarray) -> np.ndarray:
    """Return how uniform each mask is to DINOv2, and how like the strokes and its surroundings."""
    grid = View(whole(prompt.shape), patches.grid.shape[:2])
    vectors, saliency = patches.unit_vectors()
    planes = [
        cv2.resize(
            mask.view(np.uint8) * np.uint8(255), grid.shape[::-1], None, 0, 0, cv2.INTER_AREA
        )
        for mask in masks
    ]
    inside, ring = (
        _summing_to_one(np.reshape(each, (len(masks), -1)))
        for each in (planes, [cv2.dilate(plane, _EDGE) - plane for plane in planes])
    )
    means, around = inside @ vectors, ring @ vectors
    nearest = np.zeros(len(vectors), np.float32)
    if prompt.stroke_box is not None:
        stroked = grid.touched(prompt.strokes.objects).ravel()
        nearest = (vectors[stroked][:: stroked.sum() // 64 + 1] @ vectors.T).max(0)
    return np.column_stack(
        [
            np.linalg.norm(means, axis=1),
            (l2_normalise(means) * l2_normalise(around)).sum(1),
            inside @ nearest,
            inside @ (nearest < 0.3),
            ring @ nearest,
            inside @ saliency,
            ring @ saliency,
        ]
    )


def _summing_to_one(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(rows.sum(1, keepdims=True), 1).astype(np.float32)


def _previous_mask_features(prompt: Prompt, masks: np.ndarray) -> np.ndarray:
    """Return how each mask differs from the previous one, and whether it obeys the correction."""
    if prompt.previous is None:
        return np.zeros((len(masks), 6))
    view = mask_view(prompt)
    previous, (added, removed) = (
        view.coverage(prompt.previous) > 0.5,
        prompt.contradictions.on(view),
    )
    size = np.count_nonzero(previous) + 1
    kept = np.count_nonzero(masks[:, previous], axis=1)
    gained = np.array([np.count_nonzero(mask) for mask in masks]) - kept
    gap = max(
        distance_to(~opposite).max(where=marks, initial=1) if marks.any() else 1
        for marks, opposite in ((added, ~previous), (removed, previous))
    )
    asked = gained * added.any() + (size - kept) * removed.any()
    obeyed = masks[:, added].sum(1) + (~masks[:, removed]).sum(1)
    return np.column_stack(
        [
            kept / (size + gained),
            kept / size,
            np.log1p(gained / size),
            np.log(asked / gap**2 + 1),
            obeyed / max(added.sum() + removed.sum(), 1),
            np.full(len(masks), min(gap / math.sqrt(size), 2)),
        ]
    )


def _prompt_features(prompt: Prompt) -> list[float]:
    return [
        prompt.is_click,
        prompt.limiting_box is not None,
        prompt.previous is not None,
        prompt.has_background,
        *map(bool, prompt.contradictions),
    ]
