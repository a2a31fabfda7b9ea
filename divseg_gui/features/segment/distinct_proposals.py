"""Which proposals are a real choice, and which are copies or nearly so."""

from collections.abc import Sequence

# A mask that is larger than the one before by no more than this share is nearly its copy,
NEAR_SHARE = 0.03
# unless such steps have added up to this share since the last real choice.
DRIFT_SHARE = 0.1


def distinct_indexes(areas: Sequence[int]) -> list[int]:
    """The indexes of those among nested masks that are no near copy of the one before."""
    found: list[int] = []
    for index, area in enumerate(areas):
        is_step = not found or area > areas[index - 1] * (1 + NEAR_SHARE)
        if is_step or area > areas[found[-1]] * (1 + DRIFT_SHARE):
            found.append(index)
    return found
