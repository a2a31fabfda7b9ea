"""Which of a photo's candidates are its objects.

A draft adds to the expected F1 if its chance is above about half of that F1. So the aim is the
set of separate masks whose chances exceed that threshold by the most in sum. Two likely people
then beat one mask around both, even if that is likelier than either.
"""

from collections.abc import Sequence

import numpy as np

from divseg_engine.masks.mask import Mask

LEAST_CHANCE = 0.25
_MOST_SHARED = 0.3  # of the smaller of two masks


def chosen(
    masks: Sequence[Mask], chances: Sequence[float], taken: Mask, least: float = LEAST_CHANCE
) -> list[int]:
    """The indices of the masks to keep, surest first."""
    order = [
        index
        for index in np.argsort(np.negative(chances), kind="stable").tolist()
        if chances[index] > least and (masks[index] & taken).area < _MOST_SHARED * masks[index].area
    ]
    rivals = _rivals([masks[index] for index in order])
    gains = np.array([chances[index] - least for index in order])
    kept = _filled(np.zeros(len(order), bool), rivals, np.ones(len(order), bool))
    for one in np.flatnonzero(kept):
        # Let each of its rivals take its place, and others then fill the room that is left.
        without = kept & (np.arange(len(order)) != one)
        free = rivals[one] & ~rivals[without].any(0) & (np.arange(len(order)) != one)
        for first in np.flatnonzero(free):
            other = _filled(without | (np.arange(len(order)) == first), rivals, free)
            if gains[other].sum() > gains[kept].sum():
                kept = other
    return [order[index] for index in np.flatnonzero(kept)]


def _filled(kept: np.ndarray, rivals: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    kept = kept.copy()
    for index in np.flatnonzero(allowed):
        kept[index] |= not (rivals[index] & kept).any()
    return kept


def _rivals(masks: list[Mask]) -> np.ndarray:
    """Whether each two masks are too much the same thing to be kept together."""
    boxes = np.reshape([mask.box for mask in masks], (-1, 4))
    meet = (boxes[:, None, :2] < boxes[None, :, 2:]).all(2)
    rivals = np.eye(len(masks), dtype=bool)
    for one, other in np.argwhere(np.tril(meet & meet.T, -1)):
        shared = (masks[one] & masks[other]).area
        is_rival = shared >= _MOST_SHARED * min(masks[one].area, masks[other].area)
        rivals[one, other] = rivals[other, one] = is_rival
    return rivals
