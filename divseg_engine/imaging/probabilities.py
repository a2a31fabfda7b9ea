"""Converting a network's logits to probabilities, and checking its output's aspect ratio."""

import math

import numpy as np

_ASPECT_TOLERANCE = 0.03  # the fraction by which a map's aspect ratio may differ from the photo's
# Bicubic resizing lets probabilities leave 0..1 by up to this much.
OVERSHOOT = 0.25


def has_proportions(found: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Return whether a map of shape `found` can cover a photo of `shape`, at any scale."""
    stretch = found[0] * shape[1] / (found[1] * shape[0])
    return abs(math.log(stretch)) <= _ASPECT_TOLERANCE + min(1 / min(found[:2]), 0.2)


def sigmoid(logits: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(logits.astype(np.float32) / 2)


def class_softmax(logits: np.ndarray, index: int) -> np.ndarray:
    """Return one class's softmax from (classes, H, W) logits, reading one class at a time."""
    own = _finite(logits[index])
    total = np.zeros(own.shape, np.float32)
    for other in logits:
        total += np.exp(np.minimum(_finite(other) - own, 60))
    return 1 / total


def _finite(logits: np.ndarray) -> np.ndarray:
    return logits.astype(np.float64).clip(-1e30, 1e30).astype(np.float32)
