"""Redrawing a rough mask with no stroke. `Segmenter.refine` runs these steps.

1. The mask is divided into groups of nearby pieces. Stray groups are dropped.
2. Each group prompts the model with its core, its box and both. The candidates that are most like
   the group are blended into one prediction, which is cut as any other.
3. The result replaces the mask only if it is clearly better.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import grow, region_shape, union
from divseg_engine.core.tasks import CancelToken
from divseg_engine.fewshot.grids import inner_distance, view_around
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.imaging.masks.cleanup import components
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou
from divseg_engine.imaging.masks.scribbles import ScribbleMasks
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.mask_fit import (
    EdgeMap,
    blend_weights,
    candidates_at,
    cells_of,
    mask_embedding,
)


@dataclass(frozen=True)
class RefinementParameters:
    """The values were chosen on `rough`, and on masks of `grabcut`, `parts`, `plants` and `nuclei`.

    A mask's size is the square root of its area.
    """

    # Pieces form one group if they meet when each grows by this share of the mask's size.
    group_reach: float = 0.1
    # A group is a network's stray blob unless it has this cosine similarity to the largest group.
    min_similarity: float = 0.45
    # A group with less than this share of the largest one's area needs the higher similarity.
    small_share: float = 1 / 3
    min_small_similarity: float = 0.7
    # At most this many groups are redrawn, to limit the time. The others stay as they are.
    max_groups: int = 8
    # The core lies at least this share as deep inside a group as its deepest point.
    core_depth: float = 0.5
    # The box prompt is wider by this share of each side, since a rough mask may fall short.
    box_margin: float = 0.04
    # The given mask adds up to this logit, so that it decides where the model is unsure.
    given_logit: float = 1.0
    # The least logit spread. The rest comes from the candidates' disagreement.
    min_spread: float = 2.0
    # The masks are compared on a view of at most this many cells.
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


def redraw(photo: PreparedPhoto, mask: Mask, cancel: CancelToken | None) -> Redrawing:
    """Return the prediction for the object that a mask roughly covers."""
    groups = _groups(photo, mask)
    blends = [_weighted_candidates(photo, x, cancel) for x in groups[: _PARAMS.max_groups]]
    regions = (candidate.region for blend in blends for _, candidate in blend)
    region = union(mask.box, *regions) or mask.box
    margin = 2 + _PARAMS.box_margin * max(region_shape(region))
    view = View.working(grow(region, margin, margin, mask.shape))
    # The groups that are not redrawn stay, by a logit that nothing outweighs.
    logit = np.where(view.touched(Mask.union(groups[len(blends) :], mask.shape)), 99, -99)
    logit, spread = logit.astype(np.float32), np.zeros(view.shape, np.float32)
    for blend in blends:
        weights = np.array([weight for weight, _ in blend], np.float32)
        planes = np.array([candidate.on(view) for _, candidate in blend])
        np.maximum(logit, np.tensordot(weights / weights.sum(), planes, 1), out=logit)
        np.maximum(spread, 2 * planes.std(0), out=spread)
    given = 2 * view.coverage(Mask.union(groups, mask.shape)) - 1
    logit += _PARAMS.given_logit * cv2.GaussianBlur(given, (0, 0), 1.5)
    score = sum(weight * candidate.score for weight, candidate in blends[0])
    return Redrawing(Prediction(view, logit, spread + _PARAMS.min_spread, True), float(score))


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


def _groups(photo: PreparedPhoto, mask: Mask) -> list[Mask]:
    """Return the groups of nearby pieces that are no stray blobs, the largest first."""
    reach = round(_PARAMS.group_reach * math.sqrt(mask.area))
    groups = (mask & around for around in components(mask.dilated(reach)))
    largest, *others = sorted(groups, key=lambda group: -group.area)
    embedding = mask_embedding(photo, largest)

    def belongs(group: Mask) -> bool:
        is_small = group.area < _PARAMS.small_share * largest.area
        least = _PARAMS.min_small_similarity if is_small else _PARAMS.min_similarity
        return mask_embedding(photo, group) @ embedding >= least

    return [largest, *filter(belongs, others)]


def _weighted_candidates(
    photo: PreparedPhoto, group: Mask, cancel: CancelToken | None
) -> list[tuple[float, MaskCandidate]]:
    shape, (height, width) = group.shape, region_shape(group.box)
    box = grow(group.box, _PARAMS.box_margin * width + 1, _PARAMS.box_margin * height + 1, shape)
    core, candidates = ScribbleMasks(_core(group), Mask(shape)), candidates_at(photo, group)
    for prompt in (Prompt(shape, core), Prompt(shape, core, box)):
        _, more = photo.model.predict_with_candidates(photo.pyramid, photo.features, prompt, cancel)
        candidates = [*candidates, *more]
    pairs = zip(blend_weights(photo.pyramid, candidates, group).tolist(), candidates, strict=True)
    return [pair for pair in pairs if pair[0] > _NEGLIGIBLE_WEIGHT]


def _core(mask: Mask) -> Mask:
    """Return the deepest part of a mask, which lies on the object even if the outline is wrong."""
    view = view_around(mask.box, mask.shape, _PARAMS.max_cells)
    depth = inner_distance(cells_of(mask, view))
    cells = Mask.from_array(depth >= _PARAMS.core_depth * depth.max())
    (columns, tops, bottoms), (x0, y0, _, _) = (
        cells.resized(region_shape(view.region)).runs,
        view.region,
    )
    return Mask.from_runs(columns + x0, tops + y0, bottoms + y0, mask.shape) & mask or mask
