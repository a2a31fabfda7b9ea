"""Combines several mask candidates into one prediction whose level sets pass through them.

Five masks are chosen and made nested: the default mask, two inside it and two around it. Each cell
then gets a line `logit + shift * logit_spread` that crosses zero between the same two masks as
their own logits do. So the shifts -1, -1/2, 0, 1/2 and 1 give the five masks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import kernel
from divseg_engine.core.regions import Region, fit_shape, grow, region_shape, union
from divseg_engine.imaging.masks.overlap import iou_from_areas, row_ious
from divseg_engine.imaging.views import View
from divseg_engine.models.prediction import Prediction

MAX_LOGIT = 10.0  # the logits of candidates are clipped to this size


@dataclass(frozen=True)
class NestingParameters:
    """The tuned numbers for choosing the five nested masks.

    Where no reason is given, the value was chosen on the benchmark sets.
    """

    # (Shift, score) of the variants of the default mask. They fill the gallery when there are few
    # candidates.
    outline_shifts: tuple[tuple[float, float], ...] = (
        (-2.0, 0.02),
        (-1.0, 0.05),
        (-0.5, 0.07),
        (0.5, 0.07),
        (1.0, 0.05),
        (2.0, 0.02),
    )
    # (Shift, score) of the candidates of a model that has only one prediction.
    spread_shifts: tuple[tuple[float, float], ...] = (
        (0.0, 0.85),
        (-1.0, 0.7),
        (-0.5, 0.75),
        (0.5, 0.75),
        (1.0, 0.7),
    )
    # Candidates are compared on a view of this many cells.
    comparison_cells: int = 128 * 128
    # That view gets up to this many times more, if candidates reach far beyond the default mask.
    max_comparison_factor: int = 4
    # The margin around the chosen candidates, as a share of their size.
    margin: float = 0.04
    # Two masks with this IoU count as duplicates.
    duplicate_iou: float = 0.985
    # The reward for a proposal that is no duplicate, relative to the expected squared IoU.
    novelty_weight: float = 0.01
    # The smallest step in logits from one mask to the next, so that the spread is never zero.
    min_step: float = 0.5
    # The step of a cell on which all five masks agree, as a share of its logit.
    unanimous_step: float = 0.5


_PARAMS = NestingParameters()


class MaskCandidate(NamedTuple):
    """A mask that a prompt may mean: (H, W) logits on a view, and the model's confidence."""

    view: View
    logit: np.ndarray
    score: float

    def on(self, view: View) -> np.ndarray:
        """Return the clipped logits, resampled to another view."""
        return view.resample(self.logit, self.view, -MAX_LOGIT).clip(-MAX_LOGIT, MAX_LOGIT)

    @property
    def area(self) -> float:
        """The mask's area in photo pixels."""
        return float(np.count_nonzero(self.logit > 0) * np.prod(self.view.cell))

    @property
    def region(self) -> Region | None:
        return self.view.region_of(self.logit > 0)


def candidates_from_spread(prediction: Prediction) -> list[MaskCandidate]:
    """Return five level sets of a prediction as candidates, the default mask first."""
    return [
        MaskCandidate(prediction.view, prediction.logit + shift * prediction.logit_spread, score)
        for shift, score in _PARAMS.spread_shifts
    ]


def prediction_through(
    first: Prediction, others: Sequence[MaskCandidate], shape: tuple[int, int]
) -> Prediction:
    """Return a prediction whose middle mask is `first`, and whose other masks cover `others`."""
    variants = [
        MaskCandidate(first.view, first.logit + shift * first.logit_spread, score)
        for shift, score in _PARAMS.outline_shifts
    ]
    middle = MaskCandidate(first.view, first.logit, 0.0)
    pool = [*variants, *others]
    inner, innermost = _best_pair(middle, pool, first.view.region, np.logical_and)
    reach = union(first.view.region, *(candidate.region for candidate in others))
    assert reach is not None
    outer, outermost = _best_pair(middle, pool, reach, np.logical_or)
    beyond = union(*(each.region for each in (outer, outermost) if each.view != first.view))
    if beyond is not None:
        margin = 2 + _PARAMS.margin * max(region_shape(beyond))
        beyond = grow(beyond, margin, margin, shape)
    view = View.working(union(first.view.region, beyond) or first.view.region)
    logit, logit_spread = np.empty((2, *view.shape), np.float32)
    _fit_lines(
        innermost.on(view),
        inner.on(view),
        middle.on(view),
        outer.on(view),
        outermost.on(view),
        logit,
        logit_spread,
        _PARAMS.min_step,
        _PARAMS.unanimous_step,
    )
    return Prediction(view, logit, logit_spread, has_candidates=True)


def _best_pair(
    first: MaskCandidate,
    pool: Sequence[MaskCandidate],
    region: Region,
    join: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[MaskCandidate, MaskCandidate]:
    """Return the two candidates that give the best proposals on one side of `first`.

    They are joined to `first` one after the other: by intersection for the tighter proposals, and
    by union for the looser ones. Each candidate is the true mask with a probability of its score.
    The chosen pair maximises the expected squared IoU of the best proposal.
    """
    sizes, (own, *masks) = _partition([first, *pool], region, first.view.region)
    targets, scores = np.array(masks), np.array([candidate.score for candidate in pool])
    pairs = [(near, far) for near in range(len(pool)) for far in range(len(pool)) if near != far]
    nears, fars = np.transpose(pairs)
    near_masks = join(own, targets[nears])
    far_masks = join(near_masks, targets[fars])
    # A candidate may reach beyond the region, which lowers its IoU with any proposal inside it.
    areas = np.maximum(targets @ sizes, [candidate.area for candidate in pool])

    def iou_with_targets(proposals: np.ndarray) -> np.ndarray:
        shared = (proposals * sizes) @ targets.T
        return iou_from_areas(shared, (proposals @ sizes)[:, None], areas)

    def novelty(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        iou = row_ious(one, other, sizes)
        return np.minimum((1 - iou) / (1 - _PARAMS.duplicate_iou), 1) * (other @ sizes > 0)

    best = np.maximum(iou_with_targets(near_masks), iou_with_targets(far_masks))
    utility = np.maximum(best, iou_with_targets(own[None])) ** 2 @ scores
    utility += _PARAMS.novelty_weight * (novelty(own, near_masks) + novelty(near_masks, far_masks))
    near, far = pairs[int(utility.argmax())]
    return pool[near], pool[far]


def _partition(
    candidates: Sequence[MaskCandidate], region: Region, finest: Region
) -> tuple[np.ndarray, np.ndarray]:
    """Split the region into the parts in which no candidate changes its label.

    Return each part's area in pixels, and a boolean (candidates, parts) membership matrix.
    """
    wider = np.prod(region_shape(region)) / np.prod(region_shape(finest))
    cells = _PARAMS.comparison_cells * min(wider, _PARAMS.max_comparison_factor)
    view = View(region, fit_shape(region_shape(region), cells))
    codes = np.zeros(view.shape, np.uint16)
    for bit, candidate in enumerate(candidates):
        codes |= (view.resample(candidate.logit, candidate.view, -MAX_LOGIT) > 0) * np.uint16(
            1 << bit
        )
    counts = np.bincount(codes.ravel())
    patterns = np.flatnonzero(counts)
    membership = (patterns >> np.arange(len(candidates))[:, None]) & 1 == 1
    return counts[patterns] * np.prod(view.cell), membership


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
    unanimous_step: float,
) -> None:
    """Fill `logit` and `logit_spread` with each cell's line through the five (H, W) logit maps."""
    for y in range(first.shape[0]):
        for x in range(first.shape[1]):
            middle = first[y, x]
            # The code is written for a cell inside the default mask. Signs flip for one outside it.
            side = np.float32(1 if middle > 0 else -1)
            near, far = (inner, innermost) if middle > 0 else (outer, outermost)
            own = side * middle
            second = min(own, side * near[y, x])
            third = min(second, side * far[y, x])
            if second <= 0:
                step = max(own - second, min_step)
                value = own
            elif third <= 0:
                step = max(second - third, min_step)
                value = second + step
            else:
                step = max(second - third, unanimous_step * third, min_step)
                value = third + 2 * step
            logit[y, x], logit_spread[y, x] = side * value, 2 * step
