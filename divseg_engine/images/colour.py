"""Evidence from colour."""

import cv2
import numpy as np

_LIGHT_BINS, _HUE_BINS = 16, 32
_HUE_STEP = 4  # Lab units a bin; the few colours beyond 64 units from grey share the outer bins
_BLUR = 0.8  # bins
_FLOOR = 2e-5  # probability of a colour that was never seen
_MAX_LOG_RATIO = 6.0

_HUE_BIN = np.clip((np.arange(256) - 128) // _HUE_STEP + _HUE_BINS // 2, 0, _HUE_BINS - 1)
_BIN_PARTS = np.stack(
    [
        np.arange(256) * _LIGHT_BINS // 256,
        _HUE_BIN * _LIGHT_BINS,
        _HUE_BIN * _LIGHT_BINS * _HUE_BINS,
    ],
    axis=-1,
).astype(np.int16)[None]
_LIGHT_BLUR = cv2.GaussianBlur(np.eye(_LIGHT_BINS, dtype=np.float32), (5, 1), _BLUR)


class LabColours:
    """A view's pixels in Lab, with their histogram bins."""

    def __init__(self, rgb: np.ndarray) -> None:
        lab = cv2.cvtColor(rgb, cv2.COLOR_RGB2Lab)
        light, green_red, blue_yellow = cv2.split(cv2.LUT(lab, _BIN_PARTS))
        self._bins = (light + green_red + blue_yellow).astype(np.intp)
        # (3, H, W), each of about unit spread.
        self.planes = np.array(cv2.split(lab), np.float32)
        self.planes -= 128
        self.planes *= np.array([1 / 64, 1 / 24, 1 / 24], np.float32)[:, None, None]

    def log_ratio(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """How much likelier each pixel's colour is under the first weights, from -1 to 1."""
        ratio = np.log(self._density(inside) / self._density(outside)) / _MAX_LOG_RATIO
        return np.clip(ratio, -1, 1).take(self._bins)

    def _density(self, weights: np.ndarray) -> np.ndarray:
        counts = np.bincount(self._bins.ravel(), weights.ravel(), _LIGHT_BINS * _HUE_BINS**2)
        cube = counts.astype(np.float32).reshape(_HUE_BINS, _HUE_BINS, _LIGHT_BINS)
        smooth = (
            cv2.GaussianBlur(cube, (5, 5), _BLUR).reshape(-1, _LIGHT_BINS) @ _LIGHT_BLUR
        ).ravel()
        return smooth / max(float(smooth.sum()), 1e-6) + np.float32(_FLOOR)
