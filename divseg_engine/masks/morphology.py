"""Distances and connections in a plane of true and false cells."""

import cv2
import numpy as np

_MOST_FILLS = 4


def distance_to(cells: np.ndarray) -> np.ndarray:
    """In cells, and very large if none is true."""
    if not cells.any():
        return np.full(cells.shape, 1e4, np.float32)
    # Here, so that reading and exporting labels need not load the compiler.
    from divseg_engine.masks.chamfer import chamfer

    return chamfer(cells)


def connected_to(cells: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The connected parts of `cells` that hold a seed."""
    plane, waiting = cells.astype(np.uint8, order="C"), seeds & cells
    # Filling is several times quicker than labelling, while the parts are few.
    for _ in range(_MOST_FILLS):
        if not waiting.any():
            return plane == 2
        y, x = divmod(int(waiting.argmax()), cells.shape[1])
        cv2.floodFill(plane, None, (x, y), (2,), flags=8)
        waiting &= plane == 1
    count, parts = cv2.connectedComponents(cells.view(np.uint8))
    kept = np.zeros(count, bool)
    kept[parts[seeds & cells].astype(np.intp)] = True
    return kept.take(parts.astype(np.intp))


def near_outline(labels: np.ndarray, reach: int) -> np.ndarray:
    """The cells of a bool or uint8 plane that have another value within `reach` cells."""
    square = np.ones((2 * reach + 1,) * 2, np.uint8)
    return cv2.morphologyEx(labels.view(np.uint8), cv2.MORPH_GRADIENT, square) > 0


def near(region: np.ndarray, reach: int) -> np.ndarray:
    """The pixels within `reach` pixels of a boolean region."""
    return cv2.dilate(region.view(np.uint8), np.ones((2 * reach + 1,) * 2, np.uint8)).view(bool)
