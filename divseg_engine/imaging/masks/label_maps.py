"""Helpers for label maps, which are (H, W) arrays with one value per pixel."""

from collections.abc import Iterator

import numpy as np

from divseg_engine.imaging.masks.mask import Mask


def split_values(values: np.ndarray) -> Iterator[tuple[int, Mask]]:
    """Yield each value of an (H, W) array with its mask, including 0, in one pass."""
    shape = values.shape[0], values.shape[1]
    begins = np.ones(shape, bool)
    np.not_equal(values[1:], values[:-1], out=begins[1:])
    tops, columns = np.divmod(np.flatnonzero(begins), shape[1])
    order = np.argsort(columns, kind="stable")
    tops, columns = tops[order], columns[order]
    bottoms = np.append(tops[1:], 0)
    bottoms[bottoms == 0] = shape[0]
    found = values[tops, columns]
    order = np.argsort(found, kind="stable")
    # Two runs of one value never touch, so these are the masks' edges as they are.
    edges = np.column_stack([tops, bottoms]) + (columns * (shape[0] + 1))[:, None]
    for runs in np.split(order, np.flatnonzero(np.diff(found[order])) + 1):
        yield int(found[runs[0]]), Mask(shape, edges[runs].ravel())


def filled_from_nearest(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the map with each pixel that is not `known` set to the nearest one that is."""
    import cv2  # Imported late, so that the window's first photo does not wait for it.

    if known.all() or not known.any():
        return values
    _, nearest = cv2.distanceTransformWithLabels(
        np.logical_not(known).view(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    by_number = np.zeros(np.count_nonzero(known) + 1, values.dtype)
    by_number[nearest[known]] = values[known]
    return by_number[nearest]
