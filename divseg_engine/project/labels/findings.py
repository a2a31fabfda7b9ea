"""Likely mistakes in a photo's labels, and the edits that fix or dismiss them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

from divseg_engine.core.regions import Region, intersection
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.drafts import admit
from divseg_engine.project.labels.locking import is_locked
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.labels.strokes import apply_marks

# An object that lies this far inside another is a part of it, or its duplicate.
_PART_CONTAINMENT = 0.5


class FindingKind(StrEnum):
    CLASS = "class"
    OUTLINE = "outline"
    MISSING = "missing"
    DUPLICATE = "duplicate"


@dataclass(frozen=True, eq=False)
class Finding:
    """One likely mistake. Its fix applies only while it `holds_in` the photo's labels."""

    photo: str
    kind: FindingKind
    # The object as it was checked. For a missed object, this is a draft that no photo holds.
    item: LabelObject
    # How likely it is a mistake, from 0 to 1.
    score: float = 0.0
    message: str = ""
    # The class that the object looks like, and its better outline, where they are known.
    class_id: int | None = None
    redrawn: Mask | None = None
    # The id of the object that a duplicate repeats.
    original_id: int | None = None

    def holds_in(self, labels: PhotoLabels, classes: Classes) -> bool:
        """Return whether nobody has dealt with it since the check."""
        if self.kind is FindingKind.MISSING:
            fits = self.item.mask.shape == labels.shape and classes.get(self.item.class_id)
            return bool(fits and admit(labels, [self.item], classes)[0])
        now = labels.find(self.item.id)
        if now is None or self.kind in now.dismissed:
            return False
        if self.kind is FindingKind.CLASS:
            is_same = classes.get(now.class_id) == classes.get(self.item.class_id)
            return is_same and classes.get(self.class_id) is not None
        if self.kind is FindingKind.DUPLICATE:
            original = labels.find(self.original_id)
            if not (original and original.mask.touches(now.mask)):
                return False
        return now.mask == self.item.mask


def is_checked(item: LabelObject, labels: PhotoLabels) -> bool:
    """Return whether Check and Refine look at an object: an accepted or imported one, no crowd."""
    is_label = not item.draft or item.source == "import"
    return is_label and bool(item.mask) and not item.crowd and not labels.is_reopened(item.id)


def obstacles(item: LabelObject, labels: PhotoLabels, near: Region) -> Mask:
    """Return the pixels that a redrawn mask may not gain: void, and those of its neighbours.

    These are the accepted objects, and for a draft also the imported drafts.
    """
    neighbours = (x for x in labels.objects if not x.draft or (item.draft and x.source == "import"))
    nearby = (x for x in neighbours if intersection(near, x.mask.box))
    others = (other.mask for other in nearby if other.id != item.id)
    beside = [mask for mask in others if containment(item.mask, mask) < _PART_CONTAINMENT]
    return Mask.union(filter(None, [*beside, labels.void]), labels.shape) - item.mask


def with_mask(item: LabelObject, mask: Mask) -> LabelObject:
    """Return the object with a redrawn mask, on which its strokes and brush marks still hold."""
    drawing = replace(item.drawing, base=mask) if item.drawing else item.drawing
    new = item.redrawn(apply_marks(mask, drawing.marks), drawing)
    # A network's score says whether the object is there at all, and the review sorts by it.
    return replace(new, score=item.score) if item.draft else new


def fixed(findings: Iterable[Finding], classes: Classes, labels: PhotoLabels) -> PhotoLabels:
    """Return the labels with each finding's fix. No other object changes."""
    deleted = {item.id for item in labels.objects if not classes.get(item.class_id)}
    for finding in findings:
        item = labels.find(finding.item.id)
        if not finding.holds_in(labels, classes) or (item and is_locked(item, classes)):
            continue
        if item is None:
            labels = labels.with_all([replace(finding.item, id=labels.next_id, draft=False)])
        elif finding.kind is FindingKind.DUPLICATE:
            labels = labels.rejecting([item.id]).without([item.id])
        elif finding.class_id is not None:
            labels = labels.replacing([replace(item, class_id=finding.class_id, edited=item.draft)])
        elif finding.redrawn and not labels.is_reopened(item.id):
            mask = finding.redrawn - obstacles(item, labels.without(deleted), finding.redrawn.box)
            labels = labels.replacing([with_mask(item, mask)] if mask else [])
    return labels


def dismissed(findings: Iterable[Finding], classes: Classes, labels: PhotoLabels) -> PhotoLabels:
    """Return the labels with a note that keeps each finding from being made again."""
    for finding in findings:
        if item := labels.find(finding.item.id):
            note = item.dismissed | {finding.kind.value}
            labels = labels.replacing([replace(item, dismissed=note, edited=item.draft)])
        elif finding.kind is FindingKind.MISSING and finding.holds_in(labels, classes):
            draft = replace(finding.item, id=labels.next_id)
            labels = labels.with_all([draft]).rejecting([draft.id])
    return labels
