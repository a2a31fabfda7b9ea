"""The prompt of the unfinished object, as the editor hands it to the segmenter."""

from dataclasses import dataclass

from divseg_engine.core.regions import Region, Shape
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.scribbles import ScribbleMasks
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.labels.strokes import Mark, Stroke, StrokeKind, apply_marks, covered_by


@dataclass(frozen=True)
class EditorPrompt:
    """An immutable snapshot that any thread may read. Equal ones give the same proposals."""

    shape: Shape
    marks: tuple[Mark, ...]
    box: Region | None
    # The mask that is being refined.
    previous: Mask | None
    # Pixels of accepted objects that the proposals must not cover.
    keep_off: Mask

    def scribbles(self) -> ScribbleMasks:
        """Return the pixels of all marks. Where two marks disagree, the later one holds."""
        objects = apply_marks(Mask(self.shape), self.marks)
        return ScribbleMasks(objects, covered_by(self.marks, self.shape) - objects)

    def constraints(self) -> ScribbleMasks:
        """Return the constraints that keep the proposals off the accepted objects."""
        return ScribbleMasks(Mask(self.shape), self.keep_off)


def keep_off(labels: PhotoLabels, classes: Classes) -> Mask:
    """Return the pixels of accepted objects that the unfinished object must not cover.

    An object is left out if the centre line of an object stroke crosses it. Touching it with the
    edge of the brush is not enough. A reopened object may also keep all the pixels that it had.
    Regions are left out too, because objects stand in front of them, unless a region is reopened.
    """
    unfinished, shape = labels.unfinished, labels.shape
    reopened = labels.find(unfinished.reopened)
    is_region = reopened is not None and classes[reopened.class_id].region
    others = [
        item.mask
        for item in labels.accepted
        if item is not reopened and (is_region or not classes[item.class_id].region)
    ]
    if not others or not unfinished:
        return Mask(shape)
    strokes = (mark for mark in unfinished.drawing.marks if isinstance(mark, Stroke))
    lines = covered_by(
        (mark.centre_line for mark in strokes if mark.kind is StrokeKind.OBJECT), shape
    )
    taken = Mask.union((mask for mask in others if not mask.touches(lines)), shape)
    return taken - reopened.mask if reopened else taken
