"""What the solver is asked about the unfinished object."""

from dataclasses import dataclass

import numpy as np

from divseg_engine.core.regions import Region, Shape
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.labels.strokes import Kind, Mark, Stroke, covered_by


@dataclass(frozen=True)
class Question:
    """Equal questions have the same answer. Safe on any thread."""

    shape: Shape
    marks: tuple[Mark, ...]
    box: Region | None
    # The mask that is being refined.
    previous: Mask | None
    # Pixels of accepted objects that the answer should leave alone.
    keep_off: Mask

    def scribbles(self) -> np.ndarray:
        """All marks as a photo-sized array: 0 unmarked, 1 object, 2 background."""
        scribbles = np.zeros(self.shape, np.uint8)
        for mark in self.marks:
            mark.covers(self.shape).paint(scribbles, OBJECT if mark.adds else BACKGROUND)
        return scribbles


def keep_off(labels: PhotoLabels) -> Mask:
    """The accepted objects that the unfinished one may not cover.

    An object stroke frees each object that its centre line runs over; grazing one with the rim of
    the brush does not. A reopened object also keeps all that it already had.
    """
    unfinished, shape = labels.unfinished, labels.shape
    others = [item.mask for item in labels.accepted if item.id != unfinished.reopened]
    if not others or not unfinished:
        return Mask(shape)
    strokes = (mark for mark in unfinished.drawing.marks if isinstance(mark, Stroke))
    lines = covered_by((mark.centre_line for mark in strokes if mark.kind is Kind.OBJECT), shape)
    taken = Mask.union((mask for mask in others if not mask.touches(lines)), shape)
    reopened = labels.find(unfinished.reopened)
    return taken - reopened.mask if reopened else taken
