"""What happens to other objects when a person gives their pixels to one object.

The newer edit wins, so the older objects and drafts lose those pixels.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.occlusion import cut_away
from divseg_engine.imaging.masks.overlap import intersection_area
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.drafts import DUPLICATES, drafts_of_same_object, is_same_class
from divseg_engine.project.labels.locking import is_locked
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject, PhotoLabels
from divseg_engine.project.labels.strokes import marks_within


def replaced_by(
    new: LabelObject, labels: PhotoLabels, classes: Classes, *, allow_overlap: bool
) -> list[LabelObject]:
    """Return the objects and drafts that a newly drawn object replaces, the most similar first."""

    def is_redrawn(old: LabelObject) -> bool:
        shared, share = intersection_area(old.mask, new.mask), DUPLICATES.part_containment
        if allow_overlap:
            is_duplicate = shared >= share * max(old.mask.area, new.mask.area)
            return is_duplicate and is_same_class(old, new, classes)
        if is_same_class(old, new, classes) and shared >= share * old.mask.area:
            return True
        return not cut_away(old.mask, new.mask)

    found = {old.id: old for old in drafts_of_same_object(new, labels, classes)}
    found |= {
        old.id: old for old in _touching(new.mask, labels, new.id, classes) if is_redrawn(old)
    }
    return sorted(found.values(), key=lambda old: -intersection_area(old.mask, new.mask))


def with_inherited_fields(replaced: Sequence[LabelObject], new: LabelObject) -> LabelObject:
    """Return `new` with the track and the imported fields of the objects that it replaces."""
    track = next((item.track for item in (new, *replaced) if item.track), None)
    if old := next((item for item in (new, *replaced) if item.attributes or item.imported), None):
        new = replace(new, attributes=old.attributes, imported=old.imported)
    return replace(new, track=track)


def claimed(labels: PhotoLabels, owner: int, pixels: Mask, classes: Classes) -> PhotoLabels:
    """Return the labels with `pixels` taken from all objects but `owner`. Emptied ones go."""
    touched = _touching(pixels, labels, owner, classes)
    trimmed = {old.id: _trimmed(old, pixels, classes) for old in touched}
    objects = tuple(trimmed.get(item.id, item) for item in labels.objects)
    emptied = {item.id for item in trimmed.values() if not item.mask}
    return replace(labels, objects=objects).without(emptied)


def _touching(
    mask: Mask, labels: PhotoLabels, owner: int, classes: Classes
) -> Iterable[LabelObject]:
    """Yield the objects that touch `mask` and may lose pixels.

    Locked ones may not. Those of deleted classes stay whole too, for a restore.
    """
    live = (item for item in labels.objects if item.id != owner and classes.get(item.class_id))
    return (item for item in live if not is_locked(item, classes) and item.mask.touches(mask))


def _trimmed(item: LabelObject, taken: Mask, classes: Classes) -> LabelObject:
    # A region keeps its slivers, because they would be gaps in the scene.
    mask = item.mask - taken if classes[item.class_id].region else cut_away(item.mask, taken)
    drawing = item.drawing_to_refine
    # A stroke on the lost pixels would win them back when the object is next refined.
    marks = marks_within(drawing.marks, mask)
    return item.adjusted_to(mask, Drawing(marks, drawing.box, drawing.base))
