"""Carries a logit from a view's cells to the photo's pixels, so that it follows their edges.

This is the fast guided filter (He and Sun 2015) along each window's main colour direction.
"""

import cv2
import numpy as np

REACH = 4  # cells, beyond which a cell has no say in another's response

_WINDOW = (REACH + 1, REACH + 1)
_COLOUR_NOISE = 60.0  # variance, in 8-bit units, below which colour is not believed
_LOGIT_NOISE = 0.1


def colour_response(logit: np.ndarray, rgb: np.ndarray) -> np.ndarray:
    """(4, H, W): slopes and an offset that give a pixel's logit from its red, green and blue.

    Where colour does not explain the logit, the slopes vanish and the offset is the logit.
    """
    colours = np.array(cv2.split(rgb), np.float32)
    means, mean_logit = _local(colours), cv2.blur(logit, _WINDOW)
    spread = cv2.blur(_dot(colours, colours), _WINDOW) - _dot(means, means) + _COLOUR_NOISE
    logit_spread = cv2.blur(logit * logit, _WINDOW) - mean_logit**2 + _LOGIT_NOISE
    covariance = _local(colours * logit) - means * mean_logit
    slopes = covariance / spread
    explained = np.clip(_dot(slopes, covariance) / logit_spread, 0, 1)
    offset = mean_logit - _dot(slopes, means)
    # Each cell lies in many windows, and heeds most those that explain most.
    votes = _local(explained * np.stack([*slopes, offset, explained]))
    total = cv2.blur(explained, _WINDOW) + np.float32(1e-4)
    trust = np.minimum(1.5 * votes[-1] / total, 1)
    response = votes[:-1] * (trust / total)
    response[-1] += (1 - trust) * logit
    return response


def _local(planes: np.ndarray) -> np.ndarray:
    return np.array([cv2.blur(plane, _WINDOW) for plane in planes])


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("chw,chw->hw", first, second)
