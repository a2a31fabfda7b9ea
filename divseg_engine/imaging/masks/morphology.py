"""Distances, connected components, dilation and bounding boxes of (H, W) masks."""

import cv2
import numpy as np

from divseg_engine.core.regions import Region

_MAX_FLOOD_FILLS = 4


def distance_to(cells: np.ndarray) -> np.ndarray:
    """Return each pixel's approximate distance to the nearest true one, or 10,000 without any."""
    if not cells.any():
        return np.full(cells.shape, 1e4, np.float32)
    # Imported late, so that reading and exporting labels do not load numba.
    from divseg_engine.imaging.masks.chamfer import chamfer

    return chamfer(cells)


def connected_to(cells: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Return the 8-connected components of `cells` that hold a seed."""
    plane, unreached = cells.astype(np.uint8, order="C"), seeds & cells
    # Flood filling is several times faster than labelling, if there are few components.
    for _ in range(_MAX_FLOOD_FILLS):
        if not unreached.any():
            return plane == 2
        y, x = divmod(int(unreached.argmax()), cells.shape[1])
        cv2.floodFill(plane, None, (x, y), (2,), flags=8)
        unreached &= plane == 1
    count, parts = cv2.connectedComponents(cells.view(np.uint8))
    kept = np.zeros(count, bool)
    kept[parts[seeds & cells].astype(np.intp)] = True
    return kept.take(parts.astype(np.intp))


def near_outline(labels: np.ndarray, radius: int) -> np.ndarray:
    """Return the pixels of a bool or uint8 image that have another value within `radius` pixels."""
    square = np.ones((2 * radius + 1,) * 2, np.uint8)
    return cv2.morphologyEx(labels.view(np.uint8), cv2.MORPH_GRADIENT, square) > 0


def dilate(mask: np.ndarray, radius: int) -> np.ndarray:
    """Return the mask dilated by a square that extends `radius` pixels to each side."""
    return cv2.dilate(mask.view(np.uint8), np.ones((2 * radius + 1,) * 2, np.uint8)).view(bool)


def box_of(image: np.ndarray, low: int, high: int) -> Region | None:
    """Return the bounding box of the pixels of a one-byte image with values from low to high."""
    x, y, width, height = cv2.boundingRect(cv2.inRange(image.view(np.uint8), (low,), (high,)))
    return (x, y, x + width, y + height) if width else None
