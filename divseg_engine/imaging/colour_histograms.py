"""Colour likelihoods of foreground and background, from smoothed Lab histograms."""

import cv2
import numpy as np

from divseg_engine.core.compiled import kernel, read_only, step

# These define inputs of the trained networks, so changing one means training again. They are
# constants because the kernels compile them in.
_LIGHT_BINS, _CHROMA_BINS = 16, 32  # along L, and along each of a and b
_CHROMA_STEP = (
    4  # Lab units per bin; the few colours beyond 64 units from grey share the outer bins
)
_SIGMA = 0.8  # the sigma of the histogram's smoothing, in bins
_MIN_PROBABILITY = 2e-5  # the probability of a colour that was never seen
_MAX_LOG_RATIO = 6.0
_COLOUR_NOISE = 0.05  # in the units of `LabColours.planes`

_BINS = _LIGHT_BINS * _CHROMA_BINS**2
_LIGHT_BLUR = cv2.GaussianBlur(np.eye(_LIGHT_BINS, dtype=np.float32), (5, 1), _SIGMA)


class LabColours:
    """An image's pixels in Lab, with the histogram bin of each."""

    def __init__(self, rgb: np.ndarray) -> None:
        # `planes` is (3, H, W): L, a and b, each scaled to a standard deviation of about 1.
        self.planes, self._bins = _planes_and_bins(cv2.cvtColor(rgb, cv2.COLOR_RGB2Lab))

    def log_ratio(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Return each pixel's log-likelihood ratio of foreground to background, scaled to -1..1.

        `inside` and `outside` are (H, W) weights of the pixels in the two histograms.
        """
        ratio = np.log(self._density(inside) / self._density(outside)) / _MAX_LOG_RATIO
        return _look_up(ratio.clip(-1, 1), self._bins).reshape(inside.shape)

    def stretched(self, origin: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, float]:
        """Return (3, H, W) colours in which a faint object shows as well as a bold one.

        They are the differences from the mean colour of the pixels `origin`, divided by their mean
        length on the pixels `near`. That length is returned too.
        """
        relative = self.planes - self.planes[:, origin].mean(1)[:, None, None]
        scale = float(np.sqrt((relative**2).sum(0)).mean(where=near)) + _COLOUR_NOISE
        return relative / scale, scale

    def _density(self, weights: np.ndarray) -> np.ndarray:
        counts = _histogram(self._bins, read_only(np.asarray(weights, np.float32)).ravel())
        cube = counts.reshape(_CHROMA_BINS, _CHROMA_BINS, _LIGHT_BINS)
        smooth = (
            cv2.GaussianBlur(cube, (5, 5), _SIGMA).reshape(-1, _LIGHT_BINS) @ _LIGHT_BLUR
        ).ravel()
        return smooth / max(float(smooth.sum()), 1e-6) + np.float32(_MIN_PROBABILITY)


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
        chroma = _chroma_bin(red) + _CHROMA_BINS * _chroma_bin(yellow)
        bins[at] = light * _LIGHT_BINS // 256 + _LIGHT_BINS * chroma
    return planes.reshape(3, height, width), bins


@step
def _chroma_bin(value: np.int32) -> int:
    return min(max(int(value) // _CHROMA_STEP + _CHROMA_BINS // 2, 0), _CHROMA_BINS - 1)


@kernel
def _histogram(bins: np.ndarray, weights: np.ndarray) -> np.ndarray:
    counts = np.zeros(_BINS, np.float32)
    for at in range(len(bins)):
        if weights[at]:
            counts[bins[at]] += weights[at]
    return counts


@kernel
def _look_up(table: np.ndarray, bins: np.ndarray) -> np.ndarray:
    values = np.empty(len(bins), np.float32)
    for at in range(len(bins)):
        values[at] = table[bins[at]]
    return values
