"""The full model's dense features for few-shot learning: DINOv2's and SAM's, side by side."""

import cv2
import numpy as np

from divseg_engine.models.dinov2.patches import LAST_LAYER, l2_normalise
from divseg_engine.models.full.candidates import PhotoFeatures
from divseg_engine.models.interfaces import Descriptors

# DINOv2's share of a descriptor's squared length.
_DINO_SHARE = 0.6
_RESIZE_CHANNELS = 64  # the number of channels that OpenCV is given at a time


def descriptors_of(features: PhotoFeatures) -> Descriptors:
    """Return DINOv2's and SAM's features concatenated, with SAM's finer maps as the details."""
    tokens, (coarse, *details) = features.patches.tokens, features.embedding
    assert tokens is not None
    dino = tokens * np.float32(_DINO_SHARE**0.5)
    sam = l2_normalise(_resize_features(coarse, tokens.shape))
    patches = np.dstack([dino, sam * np.float32((1 - _DINO_SHARE) ** 0.5)])
    return Descriptors(patches.astype(np.float16), tuple(details), LAST_LAYER, (coarse,))


def _resize_features(grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a (rows, columns, channels) grid as float32, resized to `shape`."""
    parts = (
        np.ascontiguousarray(grid[..., first : first + _RESIZE_CHANNELS], np.float32)
        for first in range(0, grid.shape[2], _RESIZE_CHANNELS)
    )
    return np.dstack([cv2.resize(part, (shape[1], shape[0])) for part in parts])
