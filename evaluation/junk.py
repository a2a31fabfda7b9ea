"""The signs by which a proposal counts as junk, measured on the photo's own pixels."""

from collections.abc import Sequence

import cv2
import numpy as np

from divseg_engine.imaging.arrays import OBJECT
from divseg_engine.imaging.masks.morphology import dilate

# A mask is distinct if it is larger than the last distinct one by this share, as in the window.
DISTINCT_SHARE = 0.03


def junk_signs(mask: np.ndarray, scribbles: np.ndarray | None) -> set[str]:
    if not (size := np.count_nonzero(mask)):
        return {"empty"}
    pieces = cv2.connectedComponentsWithStats(mask.view(np.uint8))[2][1:, cv2.CC_STAT_AREA]
    _, _, width, height = cv2.boundingRect(mask.view(np.uint8))
    near = np.zeros_like(mask) if scribbles is None else dilate(scribbles == OBJECT, 2)
    signs = {
        "crumbs": np.sort(pieces)[-2:].sum() < 0.7 * size,
        "rectangle": size >= 0.95 * width * height,
        "bare stroke": near.any() and np.mean(~mask[near]) >= 0.3,
    }
    return {name for name, applies in signs.items() if applies}


def gallery_junk(masks: Sequence[np.ndarray], first: int, scribbles: np.ndarray | None) -> set[str]:
    """Return the signs that any mask shows and the first does not. An empty mask always counts."""
    signs = [junk_signs(mask, scribbles) for mask in masks]
    return set().union(*signs) - (signs[first] - {"empty"})


def distinct_count(sizes: Sequence[int]) -> int:
    """Return how many nested masks differ visibly, given their sizes."""
    count, last = 0, 0
    for size in sorted(sizes):
        if size > (1 + DISTINCT_SHARE) * last:
            count, last = count + 1, size
    return count
