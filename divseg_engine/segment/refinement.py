"""Redrawing a rough mask with no stroke. `Segmenter.refine` runs these steps.

1. The mask is divided into groups of nearby pieces. Stray groups are dropped.
2. Each group prompts the model with its core, its box and both. The candidates that are most like
   the group are blended into one prediction, which is cut as any other.
3. The result replaces the mask only if it is clearly better.

`outline_misfit` takes a quick form of the first two steps, to tell how wrong a mask is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import Region, grow, region_shape, union
from divseg_engine.core.tasks import CancelToken
from divseg_engine.fewshot.grids import inner_distance, innermost_point, view_around
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.imaging.masks.cleanup import components, components_touching
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import array_iou, iou, iou_from_areas
from divseg_engine.imaging.masks.scribbles import ScribbleMasks
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.mask_fit import EdgeMap, cells_of, mask_embedding


@dataclass(frozen=True)
class RefinementParameters:
    """The values were chosen on `rough`, and on masks of `grabcut` and of the specialist sets.

    A mask's size is the square root of its area.
    """

    # A piece is trusted if it has this cosine similarity to a larger trusted one. Any other may be
    # a network's stray blob.
    min_similarity: float = 0.45
    # A piece with less than this share of the largest one's area needs the higher similarity,
    small_share: float = 1 / 3
    min_small_similarity: float = 0.7
    # and one with less than this share is a speck, which is never trusted.
    speck_share: float = 0.01
    # A trusted piece stays as it is if the model takes less than this share of it.
    min_taken_share: float = 0.3
    # Pieces form one group if they meet when each grows by this share of the mask's size.
    group_reach: float = 0.1
    # At most this many groups are redrawn, to limit the time.
    max_groups: int = 8
    # The core lies at least this share as deep inside a group as its deepest point.
    core_depth: float = 0.5
    # The box prompt is wider by this share of each side, since a rough mask may fall short.
    box_margin: float = 0.04
    # Candidates are compared with a group on a view of at most this many cells.
    comparison_cells: int = 128 * 128
    # A candidate's rank is its IoU with the group, plus these multiples of the model's own score
    # and of the logarithm of the edge strength. The misfit weighs edges alike.
    score_weight: float = 0.5
    edge_weight: float = 0.5
    # The softmax temperature that turns ranks into the weights of the blend.
    temperature: float = 0.04
    # The given mask adds up to this logit, so that it decides where the model is unsure.
    given_logit: float = 1.0
    # The least logit spread. The rest comes from the candidates' disagreement.
    min_spread: float = 2.0
    # The old and the new mask are compared on a view of at most this many cells.
    max_cells: int = 120_000
    # A difference counts only where it is thicker than twice this share of the size.
    tolerance: float = 0.012
    # A mask is left alone unless this share of its area differs,
    min_change: float = 0.015
    # and the model's score plus the gain in `EdgeMap.log_strength` reaches this.
    min_evidence: float = 0.91
    # Below this IoU, the model has found another object.
    min_iou: float = 0.4


_PARAMS = RefinementParameters()
_NEGLIGIBLE_WEIGHT = 0.01


class Redrawing(NamedTuple):
    prediction: Prediction
    # The model's own confidence in the redrawn mask, from 0 to 1.
    score: float
    # The given mask without its stray groups.
    kept: Mask


def redraw(photo: PreparedPhoto, mask: Mask, cancel: CancelToken | None) -> Redrawing:
    """Return the prediction for the object that a mask roughly covers."""

    def working_view(region: Region) -> View:
        margin = 2 + _PARAMS.box_margin * max(region_shape(region))
        return View.working(grow(region, margin, margin, mask.shape))

    redrawing = _blend(photo, mask, partial(_all_candidates, photo, cancel), working_view)
    given = 2 * redrawing.prediction.view.coverage(redrawing.kept) - 1
    redrawing.prediction.logit[:] += _PARAMS.given_logit * cv2.GaussianBlur(given, (0, 0), 1.5)
    return redrawing


def is_better(pyramid: Pyramid, old: Mask, new: Mask, score: float) -> bool:
    """Return whether a redrawn mask, with the model's `score`, should replace the old one."""
    if iou(old, new) < _PARAMS.min_iou:
        return False
    view = view_around((old | new).box, old.shape, _PARAMS.max_cells)
    before, after = cells_of(old, view), cells_of(new, view)
    radius = max(1, round(_PARAMS.tolerance * math.sqrt(before.sum())))
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)
    thick = cv2.morphologyEx((before ^ after).view(np.uint8), cv2.MORPH_OPEN, disc)
    is_changed = np.count_nonzero(thick) >= _PARAMS.min_change * np.count_nonzero(before)
    edges = EdgeMap(pyramid, view)
    evidence = score + edges.log_strength(after) - edges.log_strength(before)
    return bool(is_changed) and evidence >= _PARAMS.min_evidence


def outline_misfit(photo: PreparedPhoto, mask: Mask) -> float:
    """Return about 0 for an outline that the model would draw too, and about 1 for a wrong one.

    It is lower where the model is unsure of its own mask.
    """
    small_view = partial(view_around, shape=mask.shape, max_cells=_PARAMS.comparison_cells)
    prediction, score, _ = _blend(photo, mask, partial(_click_candidates, photo), small_view)
    given, drawn = cells_of(mask, prediction.view), prediction.logit > 0
    edges = EdgeMap(photo.pyramid, prediction.view)
    gain = edges.log_strength(drawn) - edges.log_strength(given)
    return score * (1 - array_iou(given, drawn) + _PARAMS.edge_weight * gain)


def _blend(
    photo: PreparedPhoto,
    mask: Mask,
    candidates_for: Callable[[Mask], list[MaskCandidate]],
    view_for: Callable[[Region], View],
) -> Redrawing:
    """Return the union of each group's blend of candidates."""
    trusted = _trusted_pieces(photo, mask)
    reach = mask.dilated(round(_PARAMS.group_reach * math.sqrt(mask.area)))
    reach = components_touching(reach, Mask.union(trusted, mask.shape))
    groups = sorted((mask & around for around in components(reach)), key=lambda x: -x.area)
    groups = groups[: _PARAMS.max_groups]
    blends = [_weighted(photo.pyramid, candidates_for(group), group) for group in groups]
    view = view_for(union(mask.box, *(x.region for blend in blends for _, x in blend)) or mask.box)
    logit, spread = np.full(view.shape, -MAX_LOGIT, np.float32), np.zeros(view.shape, np.float32)
    for blend in blends:
        planes = np.array([candidate.on(view) for _, candidate in blend])
        np.maximum(logit, np.average(planes, 0, [weight for weight, _ in blend]), out=logit)
        np.maximum(spread, 2 * planes.std(0), out=spread)
    for piece in trusted if len(trusted) > 1 else ():
        cells = cells_of(piece, view)
        if np.mean(logit[cells] > 0) < _PARAMS.min_taken_share:
            logit[cells] = MAX_LOGIT
    scores = [sum(weight * candidate.score for weight, candidate in blend) for blend in blends]
    score = float(np.average(scores, weights=[group.area for group in groups]))
    return Redrawing(
        Prediction(view, logit, spread + _PARAMS.min_spread, True), score, mask & reach
    )


def _trusted_pieces(photo: PreparedPhoto, mask: Mask) -> list[Mask]:
    """Return the largest piece, and those that look like it or like each other."""
    largest, *others = sorted(components(mask), key=lambda piece: -piece.area)
    trusted, embeddings = [largest], [mask_embedding(photo, largest)]
    for piece in others:
        if piece.area < _PARAMS.speck_share * largest.area:
            break
        embedding = mask_embedding(photo, piece)
        is_small = piece.area < _PARAMS.small_share * largest.area
        least = _PARAMS.min_small_similarity if is_small else _PARAMS.min_similarity
        if np.dot(embeddings, embedding).max() >= least:
            trusted.append(piece)
            embeddings.append(embedding)
    return trusted


def _click_candidates(photo: PreparedPhoto, group: Mask) -> list[MaskCandidate]:
    view = view_around(group.box, group.shape, _PARAMS.comparison_cells)
    return photo.click_candidates(innermost_point(view, cells_of(group, view)), group.box)


def _all_candidates(
    photo: PreparedPhoto, cancel: CancelToken | None, group: Mask
) -> list[MaskCandidate]:
    shape, (height, width) = group.shape, region_shape(group.box)
    box = grow(group.box, _PARAMS.box_margin * width + 1, _PARAMS.box_margin * height + 1, shape)
    core, candidates = ScribbleMasks(_core(group), Mask(shape)), _click_candidates(photo, group)
    for prompt in (Prompt(shape, core), Prompt(shape, core, box)):
        _, more = photo.model.predict_with_candidates(photo.pyramid, photo.features, prompt, cancel)
        candidates = [*candidates, *more]
    return candidates


def _weighted(
    pyramid: Pyramid, candidates: Sequence[MaskCandidate], group: Mask
) -> list[tuple[float, MaskCandidate]]:
    """Return weights that favour confident candidates that lie on edges and are like the group."""
    view = view_around(group.box, group.shape, _PARAMS.comparison_cells)
    inside, cell_area, edges = cells_of(group, view), math.prod(view.cell), EdgeMap(pyramid, view)
    ranks = np.empty(len(candidates))
    for index, candidate in enumerate(candidates):
        cells = candidate.on(view) > 0
        shared = np.count_nonzero(cells & inside) * cell_area
        ranks[index] = (
            iou_from_areas(shared, inside.sum() * cell_area, max(candidate.area, shared))
            + _PARAMS.score_weight * candidate.score
            + _PARAMS.edge_weight * edges.log_strength(cells)
        )
    weights = np.exp((ranks - ranks.max()) / _PARAMS.temperature)
    pairs = zip((weights / weights.sum()).tolist(), candidates, strict=True)
    return [pair for pair in pairs if pair[0] > _NEGLIGIBLE_WEIGHT]


def _core(mask: Mask) -> Mask:
    """Return the deepest part of a mask, which lies on the object even if the outline is wrong."""
    view = view_around(mask.box, mask.shape, _PARAMS.max_cells)
    depth = inner_distance(cells_of(mask, view))
    return view.mask_of(depth >= _PARAMS.core_depth * depth.max(), mask.shape) & mask or mask
