"""All that a person has said about one object."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from divseg_engine.images.views import View
from divseg_engine.regions import Region, Shape, bounding_box, crop, region_shape, union
from divseg_engine.scribbles import BACKGROUND, OBJECT


@dataclass(frozen=True, eq=False)
class Prompt:
    """The arrays are of the photo's size, contiguous, and absent rather than empty."""

    shape: Shape
    scribbles: np.ndarray | None = None
    box: Region | None = None
    previous: np.ndarray | None = None
    constraints: np.ndarray | None = None

    @cached_property
    def stroked(self) -> Region | None:
        """Where the object strokes are."""
        return _box_of(self.scribbles, OBJECT)

    @cached_property
    def has_background(self) -> bool:
        return self.scribbles is not None and bool(self.scribbles.max() == BACKGROUND)

    @cached_property
    def painted(self) -> Region | None:
        """Where the constraints demand the object."""
        return _box_of(self.constraints, OBJECT)

    @cached_property
    def extent(self) -> Region | None:
        """Where the object is known to be, or was."""
        return union(self.stroked, self.box, _box_of(self.previous, True))

    @cached_property
    def is_click(self) -> bool:
        """Whether a dab is all that marks the object. It says nothing of the object's size."""
        if self.scribbles is None or self.stroked is None or self.box or self.previous is not None:
            return False
        marked = int(np.count_nonzero(crop(self.scribbles, self.stroked)))
        return marked > 0.4 * max(region_shape(self.stroked)) ** 2

    @cached_property
    def fence(self) -> Region | None:
        """The box, unless an object stroke shows that the object goes on beyond it."""
        return self.box if union(self.box, self.stroked) == self.box else None

    @cached_property
    def corrections(self) -> np.ndarray | None:
        """The scribbles that contradict the previous mask."""
        if self.previous is None or self.scribbles is None or self.extent is None:
            return None
        marks, previous = crop(self.scribbles, self.extent), crop(self.previous, self.extent)
        wrong = marks == previous.view(np.uint8) + np.uint8(OBJECT)
        if not wrong.any():
            return None
        corrections = np.zeros(self.shape, np.uint8)
        np.copyto(crop(corrections, self.extent), marks, where=wrong)
        return corrections


def marked_cells(view: View, codes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The cells that hold any object mark, and those that hold any background mark."""
    if codes is None:
        return np.zeros(view.shape, bool), np.zeros(view.shape, bool)
    return view.coverage(codes, OBJECT) > 0, view.coverage(codes, BACKGROUND) > 0


def _box_of(codes: np.ndarray | None, code: int) -> Region | None:
    if codes is None:
        return None
    return bounding_box(codes if codes.dtype == bool else codes == code)
