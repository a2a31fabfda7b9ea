"""An object's motion from frame to frame, by a constant-velocity model."""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.imaging.masks.mask import Mask


@dataclass(frozen=True)
class MotionParameters:
    """The tuned numbers of the constant-velocity model.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # Two masks that are more frames apart say nothing about the velocity.
    max_step: int = 4
    # An occluded object is assumed to keep its velocity for this many frames.
    max_extrapolation: int = 20
    # An object that keeps less of its area from one frame to the next counts as occluded.
    min_area_ratio: float = 0.93
    # An object with this share of its usual area counts as fully visible.
    visible_share: float = 0.9
    # The weight of the latest step in the moving average of the velocity.
    velocity_update: float = 0.5


_PARAMS = MotionParameters()


class Trajectory:
    """An object's last mask, velocity and usual area. Points are (x, y) pixels."""

    def __init__(self, mask: Mask, time: int) -> None:
        self.mask, self.time = mask, time
        self.centre = centroid(mask)
        self.velocity: np.ndarray | None = None
        # This rises at once but falls slowly, since a shrinking object may be partly occluded.
        self.usual_area = float(mask.area)
        self.last_full_mask = mask

    @property
    def size(self) -> float:
        return math.sqrt(self.usual_area)

    @property
    def is_fully_visible(self) -> bool:
        return self.mask.area >= _PARAMS.visible_share * self.usual_area

    def add(self, mask: Mask, time: int) -> None:
        frames, centre = time - self.time, centroid(mask)
        self.usual_area = max(mask.area, _PARAMS.min_area_ratio * self.usual_area)
        # Occlusion moves the visible centroid, so it is corrected towards the expected one.
        slack = self.size * (1 - mask.area / self.usual_area)
        centre += np.clip(self.centre + self.shift(time) - centre, -slack, slack)
        step = (centre - self.centre) / max(frames, 1)
        if not 0 < frames <= _PARAMS.max_step:
            self.velocity = None
        elif self.velocity is None:
            self.velocity = step
        else:
            self.velocity = self.velocity + _PARAMS.velocity_update * (step - self.velocity)
        self.mask, self.time, self.centre = mask, time, centre
        if self.is_fully_visible:
            self.last_full_mask = mask

    def is_lost(self, time: int) -> bool:
        """Return whether the object was missing on the frame before."""
        return time - self.time != 1

    def shift(self, time: int) -> np.ndarray:
        """Return the expected (x, y) displacement from the last mask until that time."""
        if self.velocity is None:
            return np.zeros(2)
        return self.velocity * min(time - self.time, _PARAMS.max_extrapolation)


def centroid(mask: Mask) -> np.ndarray:
    columns, tops, bottoms = mask.runs
    middles = np.stack([columns + 0.5, (tops + bottoms) / 2])
    return middles @ (bottoms - tops) / mask.area
