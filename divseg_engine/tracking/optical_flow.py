"""Dense optical flow between frames, which both trackers use."""

from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import fit_shape, whole
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid, View

_COLOUR_UNITS = np.array([30, 11, 11], np.float32)  # clearly visible differences in 8-bit Lab
_MIN_SIDE = 32  # the smallest image that OpenCV's flow is given, in cells


@dataclass(frozen=True)
class OpticalFlowParameters:
    """The tuned numbers for optical flow.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # The size of the thumbnail on which the flow of a whole frame is computed.
    thumbnail_cells: int = 416 * 240
    # At this squared colour difference, the confidence in a flow vector falls to 1/e.
    colour_error: float = 0.3


_PARAMS = OpticalFlowParameters()


class FlowWarp:
    """Backward DIS flow between two (H, W, 3) RGB images, with an (H, W) `confidence`."""

    def __init__(self, now: np.ndarray, before: np.ndarray, finest: int = 0) -> None:
        flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        flow.setFinestScale(finest)
        flow.setPatchStride(4)
        flow.setGradientDescentIterations(12)
        flow.setVariationalRefinementIterations(2)
        greys = [cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY) for rgb in (now, before)]
        rows, columns = np.indices(now.shape[:2], np.float32)
        self._sources = flow.calc(*greys, None) + np.dstack([columns, rows])  # type: ignore[call-overload]
        change = scaled_lab(now) - scaled_lab(self.apply(before))
        mismatch = cv2.blur(np.einsum("hwc,hwc->hw", change, change), (3, 3))
        self.confidence = np.exp(-mismatch / np.float32(_PARAMS.colour_error))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return a map of the earlier image, warped to the later one."""
        linear, edge = cv2.INTER_LINEAR, cv2.BORDER_REPLICATE
        return cv2.remap(values, self._sources, None, linear, borderMode=edge)  # type: ignore[call-overload]


class FrameThumbnail:
    """A downscaled whole frame. Its flow follows the background, which moves unlike the object."""

    def __init__(self, photo: Pyramid) -> None:
        shape = photo.photo.shape[0], photo.photo.shape[1]
        height, width = fit_shape(shape, min(_PARAMS.thumbnail_cells, shape[0] * shape[1]))
        self.view = View(whole(shape), (max(height, _MIN_SIDE), max(width, _MIN_SIDE)))
        self.rgb = photo.sample(self.view)

    def vote(self, warp: FlowWarp, mask: Mask, view: View) -> np.ndarray:
        """Return (H, W) votes: 1 where the flow leads back into the mask, and -1 where it does not.

        Each vote is scaled by the confidence in the flow.
        """
        sides = 2 * warp.apply(self.view.interpolated(mask)) - 1
        return view.resample(sides * warp.confidence, self.view)


def scaled_lab(rgb: np.ndarray) -> np.ndarray:
    """Return (H, W, 3) Lab colours, scaled so that a distance of 1 is clearly visible."""
    return cv2.cvtColor(rgb, cv2.COLOR_RGB2Lab).astype(np.float32) / _COLOUR_UNITS
