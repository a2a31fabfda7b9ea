"""Dense optical flow between frames, which both trackers use."""

import cv2
import numpy as np

from divseg_engine.images.views import Pyramid, View
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import fit_shape, whole
from divseg_engine.tracking.geometry import coverage

_COLOUR_UNITS = np.array([30, 11, 11], np.float32)  # of 8-bit Lab, that set two colours apart
_OVERVIEW_CELLS = 416 * 240
_LEAST_SIDE = 32  # cells, that the flow needs
_MISMATCH = 0.3  # squared colour distance at which a match is trusted a third as much


class Warp:
    """Optical flow from each cell of one picture to where it was in another of the same shape."""

    def __init__(self, now: np.ndarray, before: np.ndarray, finest: int = 0) -> None:
        flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        flow.setFinestScale(finest)
        flow.setPatchStride(4)
        flow.setGradientDescentIterations(12)
        flow.setVariationalRefinementIterations(2)
        greys = [cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY) for rgb in (now, before)]
        rows, columns = np.indices(now.shape[:2], np.float32)
        self._sources = flow.calc(*greys, None) + np.dstack([columns, rows])  # type: ignore[call-overload]
        change = colours_of(now) - colours_of(self.of(before))
        mismatch = cv2.blur(np.einsum("hwc,hwc->hw", change, change), (3, 3))
        self.trust = np.exp(-mismatch / np.float32(_MISMATCH))

    def of(self, values: np.ndarray) -> np.ndarray:
        """Values of the earlier picture, moved along."""
        linear, edge = cv2.INTER_LINEAR, cv2.BORDER_REPLICATE
        return cv2.remap(values, self._sources, None, linear, borderMode=edge)  # type: ignore[call-overload]


class Overview:
    """A whole frame, small. Its flow explains the background, which moves unlike the object."""

    def __init__(self, photo: Pyramid) -> None:
        shape = photo.photo.shape[0], photo.photo.shape[1]
        height, width = fit_shape(shape, min(_OVERVIEW_CELLS, shape[0] * shape[1]))
        self.view = View(whole(shape), (max(height, _LEAST_SIDE), max(width, _LEAST_SIDE)))
        self.rgb = photo.sample(self.view)

    def vote(self, warp: Warp, mask: Mask, view: View) -> np.ndarray:
        """From -1 to 1: whether each cell came from the mask, times the trust in that."""
        sides = 2 * warp.of(coverage(mask, self.view)) - 1
        return view.resample(sides * warp.trust, self.view)


def colours_of(rgb: np.ndarray) -> np.ndarray:
    """(H, W, 3) colours, of which two look clearly different at a distance of 1."""
    return cv2.cvtColor(rgb, cv2.COLOR_RGB2Lab).astype(np.float32) / _COLOUR_UNITS
