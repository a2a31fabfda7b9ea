"""In a photo that is not done, any unlabelled cell may be another object.

So none is taken for background, but those that are plainly unlike the objects.
"""

import cv2
import numpy as np

from divseg_engine.learning.marking import Truth

_PROTOTYPES = 48
_USUAL = 0.6  # quantile of the surroundings' distances, some of which may be objects too
_PLAINLY = 0.6  # of that distance
_CELLS = 400 * 400  # on which colours are compared
_FOREIGN, _FOREIGN_NEARBY = 0.2, 0.4  # likeness of a patch


def unlike(truth: Truth, rgb: np.ndarray, patches: np.ndarray | None) -> np.ndarray:
    """A bool plane. Another object may have other colours, so patches decide where there are any.

    They are too coarse to decide beside an outline.
    """
    shape = truth.inside.shape
    if not truth.inside.any():
        return np.zeros(shape, bool)
    step = max(1, round((truth.inside.size / _CELLS) ** 0.5))
    lab = cv2.cvtColor(cv2.blur(rgb, (2, 2))[::step, ::step], cv2.COLOR_RGB2Lab)
    by_colour = cv2.resize(_apart(lab.astype(np.float32), truth), shape[::-1]) > _PLAINLY
    if patches is None:
        return by_colour
    likeness = cv2.resize(_likeness(patches.astype(np.float32), truth), shape[::-1])
    nearby = (truth.nearness > 0) & (by_colour | (likeness < _FOREIGN_NEARBY))
    return nearby | (likeness < _FOREIGN)


def _shrunk(plane: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return cv2.resize(plane.astype(np.float32), vectors.shape[1::-1], interpolation=cv2.INTER_AREA)


def _likeness(patches: np.ndarray, truth: Truth) -> np.ndarray:
    """To the objects' mean patch: 0 for the photo's usual patch, and 1 for the objects' own."""
    shares = _shrunk(truth.inside, patches)
    products = patches @ np.tensordot(shares, patches, 2)
    own = np.median(products[shares >= 0.5 * shares.max()])
    usual = np.median(products[shares == shares.min()])
    return (products - usual) / max(own - usual, np.float32(1e-6))


def _apart(colours: np.ndarray, truth: Truth) -> np.ndarray:
    """Each cell's distance from the objects, where that of their surroundings is 1."""
    inside = _shrunk(truth.inside * (truth.core + 0.2), colours).ravel()
    near = _shrunk(truth.nearness > 0, colours).ravel()
    rows = colours.reshape(len(inside), -1)
    own = np.flatnonzero(inside >= 0.5 * inside.max())
    prototypes = rows[own[:: len(own) // _PROTOTYPES + 1]]
    squares = ((prototypes**2).sum(1)[:, None] - 2 * prototypes @ rows.T).min(0) + (rows**2).sum(1)
    around = squares[(inside == 0) & (near > 0)]
    if not around.size:
        around = squares
    usual = max(float(np.quantile(around, _USUAL)), 1e-6)
    return np.sqrt(squares.clip(0) / usual).reshape(colours.shape[:2])
