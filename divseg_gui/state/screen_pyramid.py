"""A photo at every half of its size, so that a frame never reads more than it shows."""

import math

import cv2
import numpy as np

from divseg_engine.regions import Shape, whole
from divseg_engine.tasks import CancelToken, check_cancelled

SMALLEST_SIDE = 128  # pixels


class ScreenPyramid:
    """Slow to make for a large photo, so make it in the background."""

    def __init__(
        self, photo: np.ndarray, cancel: CancelToken | None = None, shape: Shape | None = None
    ) -> None:
        """With `shape`, `photo` is a preview: every n-th pixel of a photo of that shape."""
        self.photo = photo
        self.shape = shape or (photo.shape[0], photo.shape[1])
        self.box = whole(self.shape)
        self._step = round(max(self.shape) / max(photo.shape[:2]))
        self._levels = [photo]
        while max(photo.shape[:2]) > SMALLEST_SIDE:
            check_cancelled(cancel)
            height, width = (max(side // 2, 1) for side in photo.shape[:2])
            even = photo[: 2 * height, : 2 * width]
            photo = cv2.resize(even, (width, height), interpolation=cv2.INTER_AREA)
            self._levels.append(photo)

    def level_for(self, scale: float) -> tuple[np.ndarray, int]:
        """The smallest level with enough detail, and the photo pixels along each of its pixels."""
        index = min(max(math.floor(-math.log2(scale * self._step)), 0), len(self._levels) - 1)
        return self._levels[index], self._step << index
