"""All that a person has said about one object."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import cv2
import numpy as np

from divseg_engine.images.runs import Runs
from divseg_engine.images.views import View
from divseg_engine.regions import Region, Shape, crop, region_shape, union, whole
from divseg_engine.scribbles import BACKGROUND, OBJECT

Point = tuple[int, int]  # x and y, in photo pixels


class MarkRuns(NamedTuple):
    """The two kinds of mark in a plane of codes."""

    objects: Runs
    backgrounds: Runs

    @classmethod
    def of(cls, codes: np.ndarray | None, region: Region | None = None) -> Self:
        runs = Runs.none() if codes is None else Runs.of(codes, region)
        return cls(runs.having(OBJECT), runs.having(BACKGROUND))

    def on(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        """The cells that hold any object mark, and those that hold any background mark."""
        return view.touched(self.objects), view.touched(self.backgrounds)

    def paint(self, plane: np.ndarray, region: Region, inside: int, outside: int) -> None:
        self.objects.paint(plane, region, inside)
        self.backgrounds.paint(plane, region, outside)


@dataclass(frozen=True, eq=False)
class Prompt:
    """The arrays are of the photo's size, contiguous, and absent rather than empty.

    Each is read once, into runs, so that a view of it costs the same on a photo of any size.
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
        """The constraints."""
        return MarkRuns.of(self.constraints)

    @cached_property
    def previous_runs(self) -> Runs:
        """The previous mask."""
        return Runs.none() if self.previous is None else Runs.of(self.previous)

    @cached_property
    def key(self) -> tuple:
        """Equal for prompts that say the same, even if their arrays change later."""
        planes = *self.strokes, *self.constraint_runs, self.previous_runs
        return self.box, self.scribbles is None, [[p.tobytes() for p in runs] for runs in planes]

    @cached_property
    def contradictions(self) -> MarkRuns:
        """The parts of the strokes that contradict the previous mask."""
        if self.previous is None:
            return MarkRuns.of(None)
        objects, backgrounds = self.strokes
        return MarkRuns(
            objects.unless(self.previous, True), backgrounds.unless(self.previous, False)
        )

    @cached_property
    def stroke_box(self) -> Region | None:
        """Where the object strokes are."""
        return self.strokes.objects.box

    @property
    def has_background(self) -> bool:
        return self.strokes.backgrounds.box is not None

    @property
    def is_correction(self) -> bool:
        return any(side.box for side in self.contradictions)

    @cached_property
    def constraint_box(self) -> Region | None:
        """Where the constraints demand the object."""
        return self.constraint_runs.objects.box

    @cached_property
    def extent(self) -> Region | None:
        """Where the object is known to be, or was."""
        return union(self.stroke_box, self.box, self.previous_runs.box)

    @cached_property
    def is_click(self) -> bool:
        """Whether a dab is all that marks the object. It says nothing of the object's size."""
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
        """The box, unless an object stroke shows that the object goes on beyond it."""
        return self.box if union(self.box, self.stroke_box) == self.box else None

    @cached_property
    def corrections(self) -> np.ndarray | None:
        """The `contradictions`, coded as the scribbles are."""
        if not self.is_correction:
            return None
        corrections = np.zeros(self.shape, np.uint8)
        self.contradictions.paint(corrections, whole(self.shape), OBJECT, BACKGROUND)
        return corrections


def marked_cells(view: View, codes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """`MarkRuns.on`, for an array."""
    return MarkRuns.of(codes, view.region).on(view)


def click_prompt(shape: Shape, point: Point, box: Region | None) -> Prompt:
    scribbles = np.zeros(shape, np.uint8)
    cv2.circle(scribbles, point, 1, OBJECT, cv2.FILLED)
    return Prompt(shape, scribbles, box)
