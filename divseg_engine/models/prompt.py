"""The user's input for one object: strokes, a box, a previous mask and constraints."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from divseg_engine.core.regions import Region, Shape, region_shape, union
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.masks.kernels import Transitions, encode
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.scribbles import ScribbleMasks
from divseg_engine.imaging.views import View

Point = tuple[int, int]  # x and y, in photo pixels

_NOT_GIVEN = ScribbleMasks(Mask((0, 0)), Mask((0, 0)))
# Marks count as a click if they fill this share of a square around them. A disc fills 0.79.
_MIN_CLICK_FILL = 0.4


@dataclass(frozen=True)
class Prompt:
    """The input for one object. It is immutable, and equal prompts give equal predictions.

    It holds no array of the photo's size. Each stage draws the run-length masks into the view that
    it works on, at a cost that follows their outlines.
    """

    shape: Shape
    # These are evidence for the model, and hard constraints in the energy.
    strokes: ScribbleMasks = _NOT_GIVEN
    box: Region | None = None
    # The mask that is being corrected. It is never empty.
    previous: Mask | None = None
    # These are hard constraints too, but no evidence about other pixels.
    constraints: ScribbleMasks = _NOT_GIVEN

    @classmethod
    def of(
        cls,
        shape: Shape,
        scribbles: ScribbleMasks | np.ndarray | None = None,
        box: Region | None = None,
        previous: Mask | np.ndarray | None = None,
        constraints: ScribbleMasks | np.ndarray | None = None,
    ) -> Self:
        """Return a prompt, encoding each argument that is an (H, W) bool or uint8 array."""
        mask = encode(previous) if isinstance(previous, np.ndarray) else previous
        return cls(shape, _encoded(scribbles), box, mask or None, _encoded(constraints))

    @property
    def has_scribbles(self) -> bool:
        """Whether scribbles were given, even if they mark no pixel."""
        return self.strokes != _NOT_GIVEN

    @property
    def has_background(self) -> bool:
        return bool(self.strokes.backgrounds)

    @cached_property
    def contradictions(self) -> ScribbleMasks:
        """The parts of the strokes that contradict the previous mask."""
        if self.previous is None:
            return _NOT_GIVEN
        objects, backgrounds = self.strokes
        return ScribbleMasks(objects - self.previous, backgrounds & self.previous)

    @property
    def is_correction(self) -> bool:
        return any(self.contradictions)

    def previous_on(self, view: View) -> np.ndarray:
        """Return the (H, W) cells of a view that the previous mask mostly covers."""
        assert self.previous is not None
        return view.coverage(self.previous) >= 0.5

    @property
    def stroke_box(self) -> Region | None:
        """The bounding box of the object strokes."""
        return _box(self.strokes.objects)

    @property
    def constraint_box(self) -> Region | None:
        """The bounding box of the pixels that the constraints force to be object."""
        return _box(self.constraints.objects)

    @cached_property
    def extent(self) -> Region | None:
        """The bounding box of the object strokes, the box and the previous mask."""
        return union(self.stroke_box, self.box, _box(self.previous))

    @cached_property
    def limiting_box(self) -> Region | None:
        """The box, unless an object stroke shows that the object continues outside it."""
        return self.box if union(self.box, self.stroke_box) == self.box else None

    @cached_property
    def is_click(self) -> bool:
        """Whether one dot is the only object mark, so that the object's size is unknown."""
        box = self.stroke_box
        if box is None or self.box or self.previous:
            return False
        objects, backgrounds = self.strokes
        missing = _MIN_CLICK_FILL * max(region_shape(box)) ** 2 - objects.area
        # Background marks may cover part of the dot. The first test only saves time.
        return backgrounds.area > missing and (
            (backgrounds & Mask.from_box(box, self.shape)).area > missing
        )


def click_prompt(shape: Shape, point: Point, box: Region | None) -> Prompt:
    """Return the prompt for a click, which marks a pixel and its four neighbours."""
    x, y = point
    reach = np.array([0, 1, 0])
    dot = Mask.from_runs(np.arange(x - 1, x + 2), y - reach, y + reach + 1, shape)
    return Prompt(shape, ScribbleMasks(dot, Mask(shape)), box)


def _encoded(scribbles: ScribbleMasks | np.ndarray | None) -> ScribbleMasks:
    if isinstance(scribbles, np.ndarray):
        # Each of the two values is a single bit.
        return ScribbleMasks(*map(Transitions.of(scribbles).mask, (OBJECT, BACKGROUND)))
    return scribbles or _NOT_GIVEN


def _box(mask: Mask | None) -> Region | None:
    return mask.box if mask else None
