"""Adding drafts to a photo's labels, and the one rule by which duplicates are removed.

A new draft is left out if it repeats an earlier draft of its batch, a rejected draft, or an object
or draft that stays. What a person has accepted, rejected or worked on is never changed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

from divseg_engine.core.regions import intersection
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment, iou, meeting_pairs
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels

OWN_SOURCES = ("suggest", "find", "box", "track", "segment", "import", "refine")


@dataclass(frozen=True)
class DuplicateParameters:
    """From which overlap two masks count as the same object."""

    # The IoU for two masks of one class. It is the usual threshold for a match in detection.
    same_class_iou: float = 0.5
    # The IoU for masks of different classes or tracks. It is higher, because a jacket can be half
    # of the person who wears it.
    other_class_iou: float = 0.75
    # A mask that lies this far inside a person's mask of its class is a part of that one. The value
    # was set by hand: a smaller rest is more likely a missed part than a second object.
    part_containment: float = 0.8
    # The IoU for two new drafts of one class. A source may mean objects that overlap, so only
    # near copies are duplicates.
    same_batch_iou: float = 0.9
    # The IoU for two new drafts of different classes, if the source searched each class on its own.
    competing_class_iou: float = 0.7


DUPLICATES = DuplicateParameters()


def with_drafts(
    labels: PhotoLabels,
    source: str,
    drafts: Iterable[LabelObject],
    classes: Classes,
    *,
    tracks: Collection[int] = (),
    class_ids: Collection[int] | None = None,
    keep_others: bool = False,
    classes_compete: bool = False,
) -> PhotoLabels:
    """Return the labels with `drafts` in place of the untouched ones that `source` made before.

    With `tracks`, or drafts that have one, only the drafts of those tracks are replaced. With
    `class_ids`, only those of these classes are, and with `keep_others`, only those that a new
    draft repeats. With `classes_compete`, an object that was drafted as two classes keeps the
    first.

    Each draft gets its id, its `source` and its `draft` flag here. An unchanged draft keeps its id.
    """
    offered = [
        replace(item, draft=True, source=source)
        for item in drafts
        if item.mask and classes.get(item.class_id)
    ]
    tracks = {*tracks, *(item.track for item in offered if item.track)}
    replaced = replaceable_drafts(labels, source, classes, tracks=tracks, class_ids=class_ids)
    if keep_others:
        replaced = [
            item
            for item, near in zip(replaced, _neighbours(replaced, offered), strict=True)
            if any(_is_duplicate_of(item, offered[n], labels, classes) for n in near)
        ]

    def identity(item: LabelObject) -> tuple[int | None, int, Mask]:
        return item.track, _merged_class_id(item.class_id, classes), item.mask

    old_ids = {identity(item): item.id for item in replaced}
    rest = labels.without({item.id for item in replaced})
    distinct = _without_duplicates(offered, classes, classes_compete)
    admitted, displaced = admit(rest, distinct, classes)
    by_id = {item.id: item for item in rest.objects if item.id not in displaced}
    last_id = labels.last_id
    for item in admitted:
        if earlier := old_ids.pop(identity(item), None):
            by_id[earlier] = replace(item, id=earlier)
        else:
            last_id += 1
            by_id[last_id] = replace(item, id=last_id)
    staying = [by_id.pop(item.id) for item in labels.objects if item.id in by_id]
    return replace(labels, objects=(*staying, *by_id.values()))


def replaceable_drafts(
    labels: PhotoLabels,
    source: str,
    classes: Classes,
    *,
    tracks: Collection[int] = (),
    class_ids: Collection[int] | None = None,
) -> list[LabelObject]:
    """Return the untouched drafts of these tracks, or else the source's that have no track."""
    wanted = None if class_ids is None else {_merged_class_id(x, classes) for x in class_ids}
    return [
        item
        for item in labels.objects
        if (item.track in tracks if tracks else item.source == source and not item.track)
        and (wanted is None or _merged_class_id(item.class_id, classes) in wanted)
        and labels.is_untouched(item)
    ]


def admit(
    labels: PhotoLabels, drafts: Sequence[LabelObject], classes: Classes
) -> tuple[list[LabelObject], set[int]]:
    """Return the drafts that are new to `labels`, and the ids of the drafts that they replace.

    A draft with a track replaces an untouched duplicate that has none, because it says more.
    """
    objects = [item for item in labels.objects if classes.get(item.class_id)]
    admitted: list[LabelObject] = []
    displaced: set[int] = set()
    neighbours = _neighbours(drafts, labels.rejected), _neighbours(drafts, objects)
    for draft, rejected, near in zip(drafts, *neighbours, strict=True):
        if any(_repeats_rejected(labels.rejected[n], draft, classes) for n in rejected):
            continue
        duplicates = [
            objects[n] for n in near if _is_duplicate_of(objects[n], draft, labels, classes)
        ]
        if all(draft.track and not item.track and labels.is_untouched(item) for item in duplicates):
            admitted.append(draft)
            displaced.update(item.id for item in duplicates)
    return admitted, displaced


def drafts_of_same_object(
    new: LabelObject, labels: PhotoLabels, classes: Classes
) -> list[LabelObject]:
    """Return the untouched drafts of an object that was just drawn, highest IoU first."""
    found = [
        item
        for item in labels.objects
        if item.id != new.id
        and labels.is_untouched(item)
        and is_same_class(item, new, classes)
        and not (item.track and new.track and item.track != new.track)
        and is_same_object(item.mask, new.mask)
    ]
    return sorted(found, key=lambda item: -iou(item.mask, new.mask))


def is_same_object(one: Mask, other: Mask) -> bool:
    return iou(one, other) >= DUPLICATES.same_class_iou


def _without_duplicates(
    drafts: Sequence[LabelObject], classes: Classes, classes_compete: bool
) -> list[LabelObject]:
    """Return one batch of new drafts, without those that repeat an earlier one of the batch."""

    def repeats(draft: LabelObject, earlier: LabelObject) -> bool:
        if earlier.track or draft.track:
            return earlier.track == draft.track
        if is_same_class(earlier, draft, classes):
            return iou(earlier.mask, draft.mask) >= DUPLICATES.same_batch_iou
        return classes_compete and iou(earlier.mask, draft.mask) >= DUPLICATES.competing_class_iou

    kept: dict[int, LabelObject] = {}
    for number, near in enumerate(_neighbours(drafts, drafts)):
        if not any(n in kept and repeats(drafts[number], kept[n]) for n in near):
            kept[number] = drafts[number]
    return list(kept.values())


def _neighbours(items: Sequence[LabelObject], others: Sequence[LabelObject]) -> list[set[int]]:
    """For each item, return the indices of the others that lie near it or share its track."""
    in_track = defaultdict(set)
    for number, other in enumerate(others):
        in_track[other.track].add(number)
    neighbours = [set(in_track[item.track] if item.track else ()) for item in items]
    extents = ([reduce(or_, _mask_versions(item)) for item in side] for side in (items, others))
    for number, near in meeting_pairs(*extents):
        neighbours[number].add(near)
    return neighbours


def _repeats_rejected(rejected: LabelObject, draft: LabelObject, classes: Classes) -> bool:
    """Return whether a rejection rules the draft out. It holds only for its class or its track."""
    if rejected.track and draft.track:
        return rejected.track == draft.track
    is_same = any(is_same_object(mask, draft.mask) for mask in _mask_versions(rejected))
    return is_same and is_same_class(rejected, draft, classes)


def _is_duplicate_of(
    item: LabelObject, draft: LabelObject, labels: PhotoLabels, classes: Classes
) -> bool:
    """Return whether `draft` shows the same object as `item`, which is one of the `labels`."""
    if item.track and item.track == draft.track:
        return True
    if not any(intersection(mask.box, draft.mask.box) for mask in _mask_versions(item)):
        return False
    overlap = max(iou(mask, draft.mask) for mask in _mask_versions(item))
    if not is_same_class(item, draft, classes) or (item.track and draft.track):
        # A person may have given this very draft another class.
        return overlap >= DUPLICATES.other_class_iou and not labels.is_untouched(item)
    if overlap >= DUPLICATES.same_class_iou:
        return True
    is_part = containment(draft.mask, item.mask) >= DUPLICATES.part_containment
    return is_part and not draft.track and not labels.is_untouched(item)


def _mask_versions(item: LabelObject) -> tuple[Mask, ...]:
    """Return an object's mask, and that of the draft that a person made it from."""
    base = item.drawing.base
    return (item.mask, base) if base and item.source else (item.mask,)


def is_same_class(one: LabelObject, other: LabelObject, classes: Classes) -> bool:
    return _merged_class_id(one.class_id, classes) == _merged_class_id(other.class_id, classes)


def _merged_class_id(class_id: int, classes: Classes) -> int:
    """Return an id that is the same for classes that were merged."""
    found = classes.get(class_id)
    return found.id if found else class_id
