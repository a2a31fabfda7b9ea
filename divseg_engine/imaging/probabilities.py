"""What a network's output means: its size beside the photo's, and whether it holds logits."""

import math

import numpy as np

_ASPECT_SLACK = 0.03  # by which a map's proportions may differ from the photo's
# Bicubic resizing lets probabilities leave 0..1 by up to this much.
OVERSHOOT = 0.25


def has_proportions(found: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Whether a map of shape `found` can be the whole of a photo of `shape`, at any scale."""
    stretch = found[0] * shape[1] / (found[1] * shape[0])
    return abs(math.log(stretch)) <= _ASPECT_SLACK + min(1 / min(found[:2]), 0.2)


def sigmoid(logits: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(logits.astype(np.float32) / 2)


def softmax_share(logits: np.ndarray, index: int) -> np.ndarray:
    """One class's probability from (classes, H, W) logits, with one class in memory at a time."""
    own = _finite(logits[index])
    total = np.zeros(own.shape, np.float32)
    for other in logits:
        total += np.exp(np.minimum(_finite(other) - own, 60))
    return 1 / total


def _finite(logits: np.ndarray) -> np.ndarray:
    return logits.astype(np.float64).clip(-1e30, 1e30).astype(np.float32)
