"""Carries a logit from a view's cells to the photo's pixels, so that it follows their edges.

This is the fast guided filter (He and Sun 2015) along each window's main colour direction.
"""

from dataclasses import dataclass

import cv2
import numpy as np


@dataclass(frozen=True)
class GuidedFilterParameters:
    """The tuned numbers of the guided filter. The values were simply chosen."""

    # The side of a window, in cells.
    window: int = 5
    # The filter's ε: colour variance below this, in 8-bit units, counts as noise.
    colour_noise: float = 60.0
    # The same for the variance of the logit.
    logit_noise: float = 0.1
    # The filter's output replaces the logit by this factor times the explained share of variance.
    blend_gain: float = 1.5


_PARAMS = GuidedFilterParameters()
# Cells further apart than this do not affect each other, since two box filters run in turn.
SUPPORT_RADIUS = _PARAMS.window - 1


def filter_coefficients(logit: np.ndarray, rgb: np.ndarray) -> np.ndarray:
    """Return (4, H, W) coefficients that give a pixel's logit: three colour slopes and an offset.

    Where colour does not explain the logit, the slopes vanish and the offset is the logit.
    """
    colours = np.array(cv2.split(rgb), np.float32)
    means, mean_logit = _box_means(colours), _box_mean(logit)
    variance = _box_mean(_dot(colours, colours)) - _dot(means, means) + _PARAMS.colour_noise
    logit_variance = _box_mean(logit * logit) - mean_logit**2 + _PARAMS.logit_noise
    covariance = _box_means(colours * logit) - means * mean_logit
    slopes = covariance / variance
    explained = np.clip(_dot(slopes, covariance) / logit_variance, 0, 1)
    offset = mean_logit - _dot(slopes, means)
    # Each cell averages the windows that hold it, weighted by the share that each one explains.
    weighted = _box_means(explained * np.stack([*slopes, offset, explained]))
    total = _box_mean(explained) + np.float32(1e-4)
    blend = np.minimum(_PARAMS.blend_gain * weighted[-1] / total, 1)
    coefficients = weighted[:-1] * (blend / total)
    coefficients[-1] += (1 - blend) * logit
    return coefficients


def _box_mean(plane: np.ndarray) -> np.ndarray:
    return cv2.blur(plane, (_PARAMS.window, _PARAMS.window))


def _box_means(planes: np.ndarray) -> np.ndarray:
    return np.array([_box_mean(plane) for plane in planes])


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("chw,chw->hw", first, second)
