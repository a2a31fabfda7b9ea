"""The interface that every tracker has, and what all of them know of an object's motion."""

import math

import numpy as np

from divseg_engine.images.views import View, resize
from divseg_engine.masks.mask import Mask
from divseg_engine.models.prediction import Prediction
from divseg_engine.regions import Shape, region_shape

_LONGEST_STEP = 4  # frames between two masks, beyond which they say nothing of the speed
_LONGEST_COAST = 20  # frames for which a hidden object is taken to keep its speed
_SHRINKING = 0.93  # of its area that an object keeps from frame to frame, unless it is hiding
_WHOLE = 0.9  # of its usual area, from which nothing seems to hide an object
_NEW_SPEED = 0.5  # share of the latest step in the speed


class Trajectory:
    """Where an object was last seen, and where it was heading. Points are (x, y) pixels."""

    def __init__(self, mask: Mask, time: int) -> None:
        self.mask, self.time = mask, time
        self.centre = centroid(mask)
        self.speed: np.ndarray | None = None
        # It follows a growing object at once and a shrinking one slowly, as that may be hiding.
        self.usual_area = float(mask.area)
        self.whole = mask  # the latest of which nothing seemed hidden

    @property
    def size(self) -> float:
        return math.sqrt(self.usual_area)

    @property
    def is_whole(self) -> bool:
        return self.mask.area >= _WHOLE * self.usual_area

    def add(self, mask: Mask, time: int) -> None:
        frames, centre = time - self.time, centroid(mask)
        self.usual_area = max(mask.area, _SHRINKING * self.usual_area)
        # The centre of what is in sight misleads, by as much as the hidden part allows.
        slack = self.size * (1 - mask.area / self.usual_area)
        centre += np.clip(self.centre + self.shift(time) - centre, -slack, slack)
        step = (centre - self.centre) / max(frames, 1)
        if not 0 < frames <= _LONGEST_STEP:
            self.speed = None
        else:
            self.speed = (
                step if self.speed is None else self.speed + _NEW_SPEED * (step - self.speed)
            )
        self.mask, self.time, self.centre = mask, time, centre
        if self.is_whole:
            self.whole = mask

    def is_lost(self, time: int) -> bool:
        """Whether it was not seen on the frame before."""
        return time - self.time != 1

    def shift(self, time: int) -> np.ndarray:
        """How far it should have moved by then."""
        if self.speed is None:
            return np.zeros(2)
        return self.speed * min(time - self.time, _LONGEST_COAST)


def centroid(mask: Mask) -> np.ndarray:
    columns, tops, bottoms = mask.runs
    middles = np.stack([columns + 0.5, (tops + bottoms) / 2])
    return middles @ (bottoms - tops) / mask.area


def coverage(mask: Mask, view: View) -> np.ndarray:
    """Each cell's share of the mask, at a cost that the photo's size does not raise."""
    pixels = mask.pixels(view.region, max(1, int(min(view.cell) / 3)))
    return resize(pixels.astype(np.float32), view.shape)


def thresholded_mask(prediction: Prediction, shape: Shape) -> Mask:
    """The prediction's cells above 0: quick, and good enough to tell which object is meant."""
    region = prediction.view.region
    return Mask.from_crop(resize(prediction.logit, region_shape(region)) > 0, *region[:2], shape)
