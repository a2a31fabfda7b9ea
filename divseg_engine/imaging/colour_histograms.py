"""Evidence from colour."""

import cv2
import numpy as np

from divseg_engine.core.compiled import kernel, read_only, step

_LIGHT_BINS, _HUE_BINS = 16, 32
_HUE_STEP = 4  # Lab units a bin; the few colours beyond 64 units from grey share the outer bins
_BLUR = 0.8  # bins
_FLOOR = 2e-5  # probability of a colour that was never seen
_MAX_LOG_RATIO = 6.0

_BINS = _LIGHT_BINS * _HUE_BINS**2
_LIGHT_BLUR = cv2.GaussianBlur(np.eye(_LIGHT_BINS, dtype=np.float32), (5, 1), _BLUR)


class LabColours:
    """A view's pixels in Lab, with their histogram bins."""

    def __init__(self, rgb: np.ndarray) -> None:
        # (3, H, W), each of about unit spread.
        self.planes, self._bins = _planes_and_bins(cv2.cvtColor(rgb, cv2.COLOR_RGB2Lab))

    def log_ratio(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """How much likelier each pixel's colour is under the first weights, from -1 to 1."""
        ratio = np.log(self._density(inside) / self._density(outside)) / _MAX_LOG_RATIO
        return _looked_up(ratio.clip(-1, 1), self._bins).reshape(inside.shape)

    def _density(self, weights: np.ndarray) -> np.ndarray:
        counts = _histogram(self._bins, read_only(np.asarray(weights, np.float32)).ravel())
        cube = counts.reshape(_HUE_BINS, _HUE_BINS, _LIGHT_BINS)
        smooth = (
            cv2.GaussianBlur(cube, (5, 5), _BLUR).reshape(-1, _LIGHT_BINS) @ _LIGHT_BLUR
        ).ravel()
        return smooth / max(float(smooth.sum()), 1e-6) + np.float32(_FLOOR)


@kernel
def _planes_and_bins(lab: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    height, width, _ = lab.shape
    values, count = lab.reshape(-1), height * width
    planes, bins = np.empty((3, count), np.float32), np.empty(count, np.uint16)
    for at in range(count):
        light = np.int32(values[3 * at])
        red, yellow = np.int32(values[3 * at + 1]) - 128, np.int32(values[3 * at + 2]) - 128
        planes[0, at] = np.float32(light - 128) * np.float32(1 / 64)
        planes[1, at] = np.float32(red) * np.float32(1 / 24)
        planes[2, at] = np.float32(yellow) * np.float32(1 / 24)
        hue = _hue_bin(red) + _HUE_BINS * _hue_bin(yellow)
        bins[at] = light * _LIGHT_BINS // 256 + _LIGHT_BINS * hue
    return planes.reshape(3, height, width), bins


@step
def _hue_bin(value: np.int32) -> int:
    return min(max(int(value) // _HUE_STEP + _HUE_BINS // 2, 0), _HUE_BINS - 1)


@kernel
def _histogram(bins: np.ndarray, weights: np.ndarray) -> np.ndarray:
    counts = np.zeros(_BINS, np.float32)
    for at in range(len(bins)):
        if weights[at]:
            counts[bins[at]] += weights[at]
    return counts


@kernel
def _looked_up(table: np.ndarray, bins: np.ndarray) -> np.ndarray:
    values = np.empty(len(bins), np.float32)
    for at in range(len(bins)):
        values[at] = table[bins[at]]
    return values
