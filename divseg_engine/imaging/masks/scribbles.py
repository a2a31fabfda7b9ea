"""Scribbles as two run-length masks, so that their cost does not grow with the photo."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from divseg_engine.core.regions import Region, union
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.masks.mask import Mask

if TYPE_CHECKING:
    from divseg_engine.imaging.views import View


class ScribbleMasks(NamedTuple):
    """The pixels that are marked as object, and those marked as background. No pixel is both."""

    objects: Mask
    backgrounds: Mask

    @property
    def box(self) -> Region | None:
        """The bounding box of all marked pixels, or None without any."""
        return union(*(mask.box for mask in self if mask))

    def on(self, view: "View") -> tuple[np.ndarray, np.ndarray]:
        """Return two (H, W) masks: the cells with an object mark, and with a background mark."""
        return view.touched(self.objects), view.touched(self.backgrounds)

    def to_array(self) -> np.ndarray:
        """Return a uint8 array of the photo's size: 0 unmarked, 1 object, 2 background."""
        scribbles = np.zeros(self.objects.shape, np.uint8)
        self.objects.paint(scribbles, OBJECT)
        self.backgrounds.paint(scribbles, BACKGROUND)
        return scribbles
