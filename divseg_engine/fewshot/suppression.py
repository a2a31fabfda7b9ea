"""Non-maximum suppression: which of a photo's overlapping candidates are kept as its objects."""

from collections import defaultdict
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
    # The lowest score that is kept. It gave the best F1 on the training episodes.
    min_score: float = 0.18
    # Past a photo's usual number of objects, `min_score` rises with each one, up to this factor.
    max_surplus_factor: float = 2
    # Two masks conflict if they share at least this much of the smaller one.
    max_overlap: float = 0.3


_PARAMS = SuppressionParameters()


def non_max_suppression(
    masks: Sequence[Mask], scores: Sequence[float], taken: Mask, usual_count: float
) -> list[int]:
    """Return the indices of the masks to keep, highest score first. None lies in `taken`.

    `usual_count` is the mean number of objects in a photo that shows the class.
    """
    neighbours = defaultdict(set)
    for one, other in meeting_pairs(masks, masks):
        neighbours[one].add(other)
    kept: list[int] = []
    for index in np.argsort(np.negative(scores), kind="stable").tolist():
        surplus = np.clip((len(kept) + 1) / usual_count, 1, _PARAMS.max_surplus_factor)
        if scores[index] <= _PARAMS.min_score * surplus:
            break
        mask, rivals = masks[index], neighbours[index].intersection(kept)
        overlaps = [intersection_over_smaller(mask, masks[other]) for other in rivals]
        if mask and max([containment(mask, taken), *overlaps]) < _PARAMS.max_overlap:
            kept.append(index)
    return kept
