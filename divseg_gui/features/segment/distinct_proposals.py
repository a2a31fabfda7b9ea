"""Finds the proposals that differ visibly from the one before."""

from collections.abc import Sequence

# A mask that grows by no more than this share counts as almost the same as the one before.
NEAR_SHARE = 0.03
# It still counts as distinct once small steps add up to this share since the last distinct mask.
DRIFT_SHARE = 0.1


def distinct_indexes(areas: Sequence[int]) -> list[int]:
    """Return the indexes of the distinct masks, given the areas of nested masks from small to
    large.
    """
    found: list[int] = []
    for index, area in enumerate(areas):
        is_step = not found or area > areas[index - 1] * (1 + NEAR_SHARE)
        if is_step or area > areas[found[-1]] * (1 + DRIFT_SHARE):
            found.append(index)
    return found
