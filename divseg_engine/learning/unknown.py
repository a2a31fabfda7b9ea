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


def unlike(truth: Truth, rgb: np.ndarray, patches: np.ndarray | None) -> np.ndarray:
    """A bool plane. A cell is unlike the objects by its colour, or by its patch."""
    shape = truth.inside.shape
    if not truth.inside.any():
        return np.zeros(shape, bool)
    step = max(1, round((truth.inside.size / _CELLS) ** 0.5))
    lab = cv2.cvtColor(cv2.blur(rgb, (2, 2))[::step, ::step], cv2.COLOR_RGB2Lab)
    found = np.zeros(shape, bool)
    for vectors in (lab, patches):
        if vectors is not None:
            apart = _apart(vectors.astype(np.float32), truth)
            found |= cv2.resize(apart, shape[::-1]) > _PLAINLY
    return found


def _apart(vectors: np.ndarray, truth: Truth) -> np.ndarray:
    """Each cell's distance from the objects, where that of their surroundings is 1."""
    size = vectors.shape[1::-1]
    inside, near = (
        cv2.resize(plane.astype(np.float32), size, interpolation=cv2.INTER_AREA).ravel()
        for plane in (truth.inside * (truth.core + 0.2), truth.nearness > 0)
    )
    rows = vectors.reshape(len(inside), -1)
    own = np.flatnonzero(inside >= 0.5 * inside.max())
    prototypes = rows[own[:: len(own) // _PROTOTYPES + 1]]
    squares = ((prototypes**2).sum(1)[:, None] - 2 * prototypes @ rows.T).min(0) + (rows**2).sum(1)
    around = squares[(inside == 0) & (near > 0)]
    if not around.size:
        around = squares
    usual = max(float(np.quantile(around, _USUAL)), 1e-6)
    return np.sqrt(squares.clip(0) / usual).reshape(vectors.shape[:2])
