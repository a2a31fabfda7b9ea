"""The user's input for one object: strokes, a box, a previous mask and constraints."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import cv2
import numpy as np

from divseg_engine.core.regions import Region, Shape, crop, region_shape, union, whole
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.runs import Runs
from divseg_engine.imaging.views import View

Point = tuple[int, int]  # x and y, in photo pixels


class MarkRuns(NamedTuple):
    """The object marks and the background marks of a scribble image, run-length encoded."""

    objects: Runs
    backgrounds: Runs

    @classmethod
    def of(cls, codes: np.ndarray | None, region: Region | None = None) -> Self:
        runs = Runs.none() if codes is None else Runs.of(codes, region)
        return cls(runs.with_code(OBJECT), runs.with_code(BACKGROUND))

    def on(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        """Return two (H, W) masks: the cells with an object mark, and with a background mark."""
        return view.touched(self.objects), view.touched(self.backgrounds)

    def paint(self, plane: np.ndarray, region: Region, inside: int, outside: int) -> None:
        self.objects.paint(plane, region, inside)
        self.backgrounds.paint(plane, region, outside)


@dataclass(frozen=True, eq=False)
class Prompt:
    """The input for one object. Each array has the photo's size, is contiguous, and may be None.

    Each array is run-length encoded once, so resampling it costs the same for any size of photo.
    """

    shape: Shape
    scribbles: np.ndarray | None = None
    box: Region | None = None
    previous: np.ndarray | None = None
    constraints: np.ndarray | None = None

    @cached_property
    def strokes(self) -> MarkRuns:
        return MarkRuns.of(self.scribbles)

    @cached_property
    def constraint_runs(self) -> MarkRuns:
        return MarkRuns.of(self.constraints)

    @cached_property
    def previous_runs(self) -> Runs:
        return Runs.none() if self.previous is None else Runs.of(self.previous)

    @cached_property
    def key(self) -> tuple:
        """A snapshot that is equal for equal prompts, even if their arrays change later."""
        planes = *self.strokes, *self.constraint_runs, self.previous_runs
        return self.box, self.scribbles is None, [[p.tobytes() for p in runs] for runs in planes]

    @cached_property
    def contradictions(self) -> MarkRuns:
        """The parts of the strokes that contradict the previous mask."""
        if self.previous is None:
            return MarkRuns.of(None)
        objects, backgrounds = self.strokes
        return MarkRuns(
            objects.excluding(self.previous, True), backgrounds.excluding(self.previous, False)
        )

    @cached_property
    def stroke_box(self) -> Region | None:
        """The bounding box of the object strokes."""
        return self.strokes.objects.box

    @property
    def has_background(self) -> bool:
        return self.strokes.backgrounds.box is not None

    @property
    def is_correction(self) -> bool:
        return any(side.box for side in self.contradictions)

    @cached_property
    def constraint_box(self) -> Region | None:
        """The bounding box of the pixels that the constraints force to be object."""
        return self.constraint_runs.objects.box

    @cached_property
    def extent(self) -> Region | None:
        """The bounding box of the object strokes, the box and the previous mask."""
        return union(self.stroke_box, self.box, self.previous_runs.box)

    @cached_property
    def is_click(self) -> bool:
        """Whether one dot is the only object mark, so that the object's size is unknown.

        The marks count as a dot if they fill much of a square around them.
        """
        if (
            self.scribbles is None
            or self.stroke_box is None
            or self.box
            or self.previous is not None
        ):
            return False
        marked = int(np.count_nonzero(crop(self.scribbles, self.stroke_box)))
        return marked > 0.4 * max(region_shape(self.stroke_box)) ** 2

    @cached_property
    def limiting_box(self) -> Region | None:
        """The box, unless an object stroke shows that the object continues outside it."""
        return self.box if union(self.box, self.stroke_box) == self.box else None

    @cached_property
    def corrections(self) -> np.ndarray | None:
        """The `contradictions` as a scribble image, or None if there are none."""
        if not self.is_correction:
            return None
        corrections = np.zeros(self.shape, np.uint8)
        self.contradictions.paint(corrections, whole(self.shape), OBJECT, BACKGROUND)
        return corrections


def marked_cells(view: View, codes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the view's cells that hold an object mark, and those that hold a background mark."""
    return MarkRuns.of(codes, view.region).on(view)


def click_prompt(shape: Shape, point: Point, box: Region | None) -> Prompt:
    """Return the prompt for a click at a point, with an optional box."""
    scribbles = np.zeros(shape, np.uint8)
    cv2.circle(scribbles, point, 1, OBJECT, cv2.FILLED)
    return Prompt(shape, scribbles, box)
