"""Which proposals are a real choice, and which are copies or nearly so."""

from collections.abc import Sequence

# A mask that is larger than another by less than this share is nearly its copy.
NEAR_SHARE = 0.03


def originals(areas: Sequence[int]) -> list[int]:
    """For each of nested masks, the index of the one that it hardly differs from, or its own.

    Each is compared with the last real choice, so that many small steps add up to a new one.
    """
    found: list[int] = []
    for index, area in enumerate(areas):
        is_near = found and area <= areas[found[-1]] * (1 + NEAR_SHARE)
        found.append(found[-1] if is_near else index)
    return found
