"""Combines several masks into one prediction whose level sets pass through them.

Five masks are chosen and made nested: the default mask, two inside it and two around it. Each cell
then gets a line `logit + shift * logit_spread` that crosses zero between the same two masks as
their own logits do. So the shifts -1, -1/2, 0, 1/2 and 1 give the five masks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from divseg_engine.core.compiled import kernel
from divseg_engine.core.regions import Region, area, fit_shape, grow, region_shape, union
from divseg_engine.imaging.masks.overlap import iou_from_areas
from divseg_engine.imaging.views import View
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.junk import JunkTest

_COMPARISON_CELLS = 112 * 112  # the most cells on which masks are compared; more only cost time


@dataclass(frozen=True)
class NestingParameters:
    """The tuned numbers for choosing the five nested masks."""

    # Two masks look different if they differ by this share of their area.
    visible_share: float = 0.05
    # The score of a mere variant of the default mask, beside those of a model's alternatives.
    variant_score: float = 0.05
    # A further proposal must raise the expected squared IoU by this much. So a free place is not
    # filled with a mask that is hardly ever meant.
    min_gain: float = 0.001
    # That is divided by this power of the mask's stability score. An unstable mask is ragged, or
    # has no outline of its own, such as half a saucer.
    stability_power: float = 2.0
    # The margin around the chosen masks, as a share of their size.
    margin: float = 0.06
    # The smallest step in logits from one mask to the next, so that the spread is never zero.
    min_step: float = 1.0


_PARAMS = NestingParameters()
VISIBLE_SHARE, VARIANT_SCORE = _PARAMS.visible_share, _PARAMS.variant_score

# Turns the (H, W) cells of a candidate on a view into the cells of the object that it stands for.
ToObject = Callable[[View, np.ndarray], np.ndarray]


def nested_prediction(
    prompt: Prompt,
    first: MaskCandidate,
    others: Sequence[MaskCandidate],
    to_object: ToObject = lambda view, cells: cells,
) -> Prediction:
    """Return a prediction whose middle mask is `first`, and whose other masks cover `others`.

    A mask is joined to `first` by intersection for a tighter proposal, and by union for a looser
    one. If too few of the results are free of junk, some of the five masks are equal.
    """
    pool = [first, *others]
    regions = [each.region for each in pool]
    own = union(regions[0], prompt.extent) or first.view.region

    @cache
    def cells_on(index: int, view: View) -> np.ndarray:
        return pool[index].on(view) > 0

    @cache
    def test_on(view: View) -> JunkTest:
        return JunkTest(prompt, view, to_object(view, cells_on(0, view)))

    @cache
    def is_junk(join: np.ufunc, chosen: frozenset[int]) -> bool:
        added = (regions[index] for index in chosen if join is np.logical_or)
        view = _comparison_view(union(first.view.region, own, *added) or own)
        joined = reduce(join, (cells_on(index, view) for index in chosen), cells_on(0, view))
        return test_on(view).is_junk(to_object(view, joined))

    sizes, masks = _partition(pool, regions, cells_on)
    # A mask that the strokes contradict cannot be the true one.
    fine = _comparison_view(first.view.region)
    objects = (to_object(fine, cells_on(index, fine)) for index in range(len(pool)))
    scores = np.array([each.score for each in pool])
    scores[list(map(test_on(fine).is_contradicted, objects))] = 0
    stabilities = np.array([each.stability_score for each in others])
    costs = np.append(0, _PARAMS.min_gain / stabilities**_PARAMS.stability_power)

    def best_pair(join: np.ufunc) -> tuple[int, int]:
        return next(
            (near, far)
            for near, far in _ranked_pairs(sizes, masks, scores, costs, join)
            if not any(is_junk(join, frozenset(x)) for x in ((near,), (far,), (near, far)))
        )

    (inner, innermost), (outer, outermost) = best_pair(np.logical_and), best_pair(np.logical_or)
    region = union(own, regions[outer], regions[outermost]) or own
    margin = 2 + _PARAMS.margin * max(region_shape(region))
    view = View.working(grow(region, margin, margin, prompt.shape))
    logit, logit_spread = np.empty((2, *view.shape), np.float32)
    on = {index: pool[index].on(view) for index in {innermost, inner, 0, outer, outermost}}
    planes = on[innermost], on[inner], on[0], on[outer], on[outermost]
    _fit_lines(*planes, logit, logit_spread, _PARAMS.min_step)
    return Prediction(view, logit, logit_spread, has_candidates=True)


def _comparison_view(region: Region) -> View:
    return View(region, fit_shape(region_shape(region), min(area(region), _COMPARISON_CELLS)))


def _partition(
    pool: Sequence[MaskCandidate],
    regions: Sequence[Region | None],
    cells_on: Callable[[int, View], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Split the photo into the parts in which no candidate changes its label.

    Return each part's area in pixels, and a boolean (candidates, parts) membership matrix. The
    first candidate's surroundings are measured on a view of their own, since it may be small.
    """
    fine = _comparison_view(pool[0].view.region)
    coarse = _comparison_view(union(fine.region, *regions) or fine.region)
    sizes, patterns = [], []
    for view in {fine: None, coarse: None}:
        codes = sum(cells_on(bit, view) * np.uint32(1 << bit) for bit in range(len(pool)))
        counted = view.box_mask(fine.region) == (view == fine)
        distinct, counts = np.unique(np.asarray(codes)[counted], return_counts=True)
        patterns.append(distinct)
        sizes.append(counts * np.prod(view.cell))
    membership = (np.concatenate(patterns) >> np.arange(len(pool))[:, None]) & 1 == 1
    return np.concatenate(sizes).astype(np.float32), membership


def _ranked_pairs(
    sizes: np.ndarray, masks: np.ndarray, scores: np.ndarray, costs: np.ndarray, join: np.ufunc
) -> list[tuple[int, int]]:
    """Return all pairs of masks, by how good the proposals are that they give on one side.

    They are joined to the first mask one after the other. Each mask is the true one with a
    probability of its score, and a pair is worth the expected squared IoU of the best proposal,
    less the costs of its masks.
    """
    # In this order, a side with one useful mask gets it next to the default.
    fars, nears = np.divmod(np.arange(len(masks) ** 2), len(masks))
    near_masks = join(masks[0], masks)
    far_masks = join(near_masks[nears], masks[fars])
    targets = (masks * sizes).T

    def iou_with_targets(proposals: np.ndarray) -> np.ndarray:
        shared = proposals.astype(np.float32) @ targets
        return iou_from_areas(shared, (proposals @ sizes)[:, None], targets.sum(0))

    near_ious = iou_with_targets(near_masks)
    best = np.maximum(np.maximum(near_ious, near_ious[0])[nears], iou_with_targets(far_masks))
    order = np.argsort(costs[nears] + costs[fars] - best**2 @ scores, kind="stable")
    return list(zip(nears[order].tolist(), fars[order].tolist(), strict=True))


@kernel
def _fit_lines(
    innermost: np.ndarray,
    inner: np.ndarray,
    first: np.ndarray,
    outer: np.ndarray,
    outermost: np.ndarray,
    logit: np.ndarray,
    logit_spread: np.ndarray,
    min_step: float,
) -> None:
    """Fill `logit` and `logit_spread` with each cell's line through the five (H, W) logit maps."""
    for y in range(first.shape[0]):
        for x in range(first.shape[1]):
            middle = first[y, x]
            # The code is written for a cell inside the default mask. Signs flip for one outside it.
            side = np.float32(1 if middle > 0 else -1)
            inside, outside = (inner[y, x], innermost[y, x]), (outer[y, x], outermost[y, x])
            near, far = inside if middle > 0 else outside
            own = side * middle
            second = min(own, side * near)
            third = min(second, side * far)
            step = max(own - second if second <= 0 else second - third, np.float32(min_step))
            value = own if second <= 0 else second + step if third <= 0 else third + step + step
            logit[y, x], logit_spread[y, x] = side * value, step + step
