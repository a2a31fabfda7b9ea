"""Measures of a given mask in its photo: the edges along it, and its embedding."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import whole
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid, View


@dataclass(frozen=True)
class EdgeParameters:
    """The values were set by hand."""

    # Chroma counts this much more than lightness in an edge, since shading changes it less.
    chroma_weight: float = 2.0
    # This is added to an outline's edge strength, so that a flat photo favours no outline.
    edge_noise: float = 0.05


_PARAMS = EdgeParameters()


class EdgeMap:
    """The photo's colour gradient on a view."""

    def __init__(self, pyramid: Pyramid, view: View) -> None:
        lab = cv2.cvtColor(pyramid.sample(view), cv2.COLOR_RGB2Lab).astype(np.float32)
        lab[..., 1:] *= _PARAMS.chroma_weight
        self._across, self._down = _gradient(lab)

    def log_strength(self, inside: np.ndarray) -> float:
        """Return the logarithm of the mean edge strength along an (H, W) mask's outline.

        The strength is the square root of the colour's derivative across the outline, so that a
        few strong edges do not outweigh the rest.
        """
        normal_x, normal_y = _gradient(inside.astype(np.float32))
        lengths = np.hypot(normal_x, normal_y)
        near = lengths > lengths.max() / 8
        change = self._across[near] * normal_x[near, None] + self._down[near] * normal_y[near, None]
        total = np.sqrt(np.linalg.norm(change, axis=1) * lengths[near]).sum()
        return math.log(total / max(lengths[near].sum(), 1e-6) + _PARAMS.edge_noise)


def cells_of(mask: Mask, view: View) -> np.ndarray:
    """Return the cells that the mask mostly covers. A mask thinner than a cell still has some."""
    coverage = view.coverage(mask)
    return coverage > coverage.max() / 2


def mask_embedding(photo: PreparedPhoto, mask: Mask) -> np.ndarray:
    """Return the mean of the patch embeddings under the mask, of unit length."""
    weights = View(whole(mask.shape), photo.patches.shape[:2]).coverage(mask)
    total = weights[weights > 0] @ photo.patches[weights > 0].astype(np.float32)
    return total / max(float(np.linalg.norm(total)), 1e-9)


def _gradient(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    blurred = cv2.GaussianBlur(image, (0, 0), 1)
    across, down = (cv2.Sobel(blurred, cv2.CV_32F, *x, scale=1 / 8) for x in ((1, 0), (0, 1)))
    return across, down
