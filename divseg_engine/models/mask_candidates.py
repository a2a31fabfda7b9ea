"""From several readings of a prompt to one prediction whose level sets pass through them.

A reading is a logit plane. Five are chosen and made nested: two within the first choice, and two
around it. Each cell then gets the line `logit + shift × doubt` that crosses zero between the same
two of them as their own logits do. So shifts of -1, -1/2, 0, 1/2 and 1 give the five.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from divseg_engine.compiled import kernel
from divseg_engine.images.views import View
from divseg_engine.models.prediction import Prediction
from divseg_engine.regions import Region, fit_shape, grow, region_shape, union

MAX_LOGIT = 10.0  # logits, beyond which no reading is believed more

# Shifts of the first choice in its own doubts, each with the chance that it is the right outline.
_OUTLINE_SHIFTS = {-2.0: 0.02, -1.0: 0.05, -0.5: 0.07, 0.5: 0.07, 1.0: 0.05, 2.0: 0.02}
_PLANNING_CELLS = 128 * 128
_FINEST_PLANNING = 4  # times as many cells, where the readings reach far beyond the first
_MARGIN = 0.04  # around all readings, as a share of their size
_SAME = 0.985  # IoU from which two masks are one choice
_NOVELTY = 0.01  # worth of a card that is no copy, against the expected IoU
_LEAST_STEP = 0.5  # logits from one reading to the next, so that a logit spread is never zero
_BEYOND = 0.5  # of its logit, the step of a cell on which all five agree
# Shifts in logit spreads, each with how far it is to be trusted.
_SHIFTS = {0.0: 0.85, -1.0: 0.7, -0.5: 0.75, 0.5: 0.75, 1.0: 0.7}


class MaskCandidate(NamedTuple):
    """What a prompt may mean, and the chance that it does."""

    view: View
    logit: np.ndarray
    score: float

    def on(self, view: View) -> np.ndarray:
        return view.resample(self.logit, self.view, -MAX_LOGIT).clip(-MAX_LOGIT, MAX_LOGIT)

    @property
    def area(self) -> float:
        """In pixels."""
        return float(np.count_nonzero(self.logit > 0) * np.prod(self.view.cell))

    @property
    def region(self) -> Region | None:
        return self.view.region_of(self.logit > 0)


def candidates_from_spread(prediction: Prediction) -> list[MaskCandidate]:
    return [
        MaskCandidate(prediction.view, prediction.logit + shift * prediction.logit_spread, trust)
        for shift, trust in _SHIFTS.items()
    ]


def prediction_through(
    first: Prediction, others: Sequence[MaskCandidate], shape: tuple[int, int]
) -> Prediction:
    """A prediction with `first` in the middle, whose other proposals cover the candidates."""
    variants = [
        MaskCandidate(first.view, first.logit + shift * first.logit_spread, chance)
        for shift, chance in _OUTLINE_SHIFTS.items()
    ]
    middle = MaskCandidate(first.view, first.logit, 0.0)
    pool = [*variants, *others]
    inner, innermost = _best_pair(middle, pool, first.view.region, np.logical_and)
    reach = union(first.view.region, *(candidate.region for candidate in others))
    assert reach is not None
    outer, outermost = _best_pair(middle, pool, reach, np.logical_or)
    beyond = union(*(r.region for r in (outer, outermost) if r.view != first.view))
    if beyond is not None:
        margin = 2 + _MARGIN * max(region_shape(beyond))
        beyond = grow(beyond, margin, margin, shape)
    view = View.working(union(first.view.region, beyond) or first.view.region)
    logit, logit_spread = np.empty((2, *view.shape), np.float32)
    _lines(
        innermost.on(view),
        inner.on(view),
        middle.on(view),
        outer.on(view),
        outermost.on(view),
        logit,
        logit_spread,
    )
    return Prediction(view, logit, logit_spread, has_candidates=True)


def _best_pair(
    first: MaskCandidate,
    pool: Sequence[MaskCandidate],
    region: Region,
    join: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[MaskCandidate, MaskCandidate]:
    """The two readings to join to the first in turn, for the highest expected best IoU."""
    sizes, (own, *masks) = _atoms([first, *pool], region, first.view.region)
    truths, chances = np.array(masks), np.array([candidate.score for candidate in pool])
    pairs = [(near, far) for near in range(len(pool)) for far in range(len(pool)) if near != far]
    nears, fars = np.transpose(pairs)
    near_cards = join(own, truths[nears])
    far_cards = join(near_cards, truths[fars])
    # Readings may reach beyond the region, which makes them less like any card within it.
    areas = np.maximum(truths @ sizes, [candidate.area for candidate in pool])

    def against_truths(cards: np.ndarray) -> np.ndarray:
        shared = (cards * sizes) @ truths.T
        return shared / np.maximum((cards @ sizes)[:, None] + areas - shared, 1e-9)

    def differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        alike = ((one & other) @ sizes) / np.maximum((one | other) @ sizes, 1e-9)
        return np.minimum((1 - alike) / (1 - _SAME), 1) * (other @ sizes > 0)

    best = np.maximum(against_truths(near_cards), against_truths(far_cards))
    worth = np.maximum(best, against_truths(own[None])) ** 2 @ chances
    worth += _NOVELTY * (differ(own, near_cards) + differ(near_cards, far_cards))
    near, far = pairs[int(worth.argmax())]
    return pool[near], pool[far]


def _atoms(
    candidates: Sequence[MaskCandidate], region: Region, finest: Region
) -> tuple[np.ndarray, np.ndarray]:
    """The areas into which the readings cut the region, and which of them each reading holds."""
    wider = np.prod(region_shape(region)) / np.prod(region_shape(finest))
    cells = _PLANNING_CELLS * min(wider, _FINEST_PLANNING)
    view = View(region, fit_shape(region_shape(region), cells))
    codes = np.zeros(view.shape, np.uint16)
    for bit, candidate in enumerate(candidates):
        codes |= (view.resample(candidate.logit, candidate.view, -MAX_LOGIT) > 0) * np.uint16(
            1 << bit
        )
    counts = np.bincount(codes.ravel())
    patterns = np.flatnonzero(counts)
    holds = (patterns >> np.arange(len(candidates))[:, None]) & 1 == 1
    return counts[patterns] * np.prod(view.cell), holds


@kernel
def _lines(
    innermost: np.ndarray,
    inner: np.ndarray,
    first: np.ndarray,
    outer: np.ndarray,
    outermost: np.ndarray,
    logit: np.ndarray,
    logit_spread: np.ndarray,
) -> None:
    for y in range(first.shape[0]):
        for x in range(first.shape[1]):
            middle = first[y, x]
            # Worked out for a cell within the first choice, and mirrored for one outside it.
            side = np.float32(1 if middle > 0 else -1)
            near, far = (inner, innermost) if middle > 0 else (outer, outermost)
            own = side * middle
            second = min(own, side * near[y, x])
            third = min(second, side * far[y, x])
            if second <= 0:
                step = max(own - second, _LEAST_STEP)
                value = own
            elif third <= 0:
                step = max(second - third, _LEAST_STEP)
                value = second + step
            else:
                step = max(second - third, _BEYOND * third, _LEAST_STEP)
                value = third + 2 * step
            logit[y, x], logit_spread[y, x] = side * value, 2 * step
