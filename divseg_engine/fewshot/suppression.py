"""Non-maximum suppression: which of a photo's overlapping candidates are kept as its objects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import (
    containment,
    intersection_over_smaller,
    meeting_pairs,
)


@dataclass(frozen=True)
class SuppressionParameters:
    """Each pair holds the value for a photo with few objects, and then that for a crowded one."""

    # A photo is between the two if it has between these numbers of objects by the first values.
    # In a crowd, neighbours lower every mask's score, and a mask around two is likelier an error.
    object_counts: tuple[int, int] = (5, 25)
    # A mask adds to the expected F1 if its probability is above about half of that F1.
    min_scores: tuple[float, float] = (0.2, 0.05)
    # The first of those also keeps drafts out of photos without the class. This replaces it in a
    # photo with a taken object, which is known to show the class, as in Find more.
    min_score_if_present: float = 0.1
    # Scores are raised to this power before they are summed. With a lower one, the parts of a
    # person beat the person. With a higher one, a clump of nuclei beats its nuclei.
    score_powers: tuple[float, float] = (3, 1)
    # Two masks conflict if they share at least this much of the smaller one.
    max_overlap: float = 0.3


_PARAMS = SuppressionParameters()


def non_max_suppression(masks: Sequence[Mask], scores: Sequence[float], taken: Mask) -> list[int]:
    """Return the indices of the masks to keep, highest score first. None lies in `taken`."""
    sparse, crowded = _PARAMS.min_scores
    ranges = (_PARAMS.min_score_if_present if taken else sparse, crowded), _PARAMS.score_powers
    kept = _best_set(masks, scores, taken, *(pair[0] for pair in ranges))
    if len(kept) <= _PARAMS.object_counts[0]:
        return kept
    values = (float(np.interp(len(kept), _PARAMS.object_counts, pair)) for pair in ranges)
    return _best_set(masks, scores, taken, *values)


def _best_set(
    masks: Sequence[Mask], scores: Sequence[float], taken: Mask, min_score: float, power: float
) -> list[int]:
    """Return separate masks whose scores exceed the threshold by about the most in sum.

    So two likely cells beat one mask around both, even if that scores a little higher. A greedy
    pass comes first. Each mask that it kept is then swapped for others if that raises the sum.
    """
    order = [
        index
        for index in np.argsort(np.negative(scores), kind="stable").tolist()
        if scores[index] > min_score
        and masks[index]
        and containment(masks[index], taken) < _PARAMS.max_overlap
    ]
    conflicts = _conflict_matrix([masks[index] for index in order])
    gains = np.take(scores, order) ** power - min_score**power
    ranks = np.arange(len(order))
    kept = _add_greedily(np.zeros(len(order), bool), conflicts, np.ones(len(order), bool))
    for removed in np.flatnonzero(kept):
        others = kept & (ranks != removed)
        freed = conflicts[removed] & ~conflicts[others].any(0) & (ranks != removed)
        for replacement in np.flatnonzero(freed):
            swapped = _add_greedily(others | (ranks == replacement), conflicts, freed)
            if gains[swapped].sum() > gains[kept].sum():
                kept = swapped
    return [order[index] for index in np.flatnonzero(kept)]


def _add_greedily(kept: np.ndarray, conflicts: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return `kept` with each allowed mask added in turn, unless it conflicts with a kept one."""
    kept = kept.copy()
    for index in np.flatnonzero(allowed):
        kept[index] |= not (conflicts[index] & kept).any()
    return kept


def _conflict_matrix(masks: list[Mask]) -> np.ndarray:
    """Return an (N, N) bool array of the pairs that overlap too much to be kept together."""
    conflicts = np.eye(len(masks), dtype=bool)
    for one, other in meeting_pairs(masks, masks):
        if other < one:
            shared = intersection_over_smaller(masks[one], masks[other])
            conflicts[one, other] = conflicts[other, one] = shared >= _PARAMS.max_overlap
    return conflicts
