"""An image pyramid for display, so that painting reads about as many pixels as it shows."""

import math

import numpy as np

from divseg_engine.core.regions import Shape, whole
from divseg_engine.core.tasks import CancelToken, check_cancelled

SMALLEST_SIDE = 128  # pixels
# Halving this many pixels takes a millisecond, so smaller levels are made on demand.
_HALVED_ON_DEMAND = 2_500_000


class ScreenPyramid:
    """The photo, halved again and again. This is slow for a large photo, so use a worker."""

    def __init__(
        self, photo: np.ndarray, cancel: CancelToken | None = None, shape: Shape | None = None
    ) -> None:
        """With `shape`, `photo` is a preview: every n-th pixel of a photo of that shape."""
        self.photo = photo
        self.shape = shape or (photo.shape[0], photo.shape[1])
        self.box = whole(self.shape)
        self._step = round(max(self.shape) / max(photo.shape[:2]))
        self._levels = {0: photo}
        self._last = max(math.ceil(math.log2(max(photo.shape[:2]) / SMALLEST_SIDE)), 0)
        while photo.shape[0] * photo.shape[1] > _HALVED_ON_DEMAND:
            check_cancelled(cancel)
            photo = self._level(len(self._levels))

    def level_for(self, scale: float) -> tuple[np.ndarray, int]:
        """Return the smallest level with enough detail, and its pixel size in photo pixels."""
        index = min(max(math.floor(-math.log2(scale * self._step)), 0), self._last)
        return self._level(index), self._step << index

    def _level(self, index: int) -> np.ndarray:
        if index not in self._levels:
            import cv2

            larger = self._level(index - 1)
            height, width = (max(side // 2, 1) for side in larger.shape[:2])
            even = larger[: 2 * height, : 2 * width]
            self._levels[index] = cv2.resize(even, (width, height), interpolation=cv2.INTER_AREA)
        return self._levels[index]
