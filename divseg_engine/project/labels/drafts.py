"""Putting drafts among a photo's labels, with no doubles and never against a person's word."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

from divseg_engine.core.regions import intersection
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment, iou, meeting_pairs
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels

OWN_SOURCES = ("suggest", "find", "box", "track", "segment", "import")

# Two masks of one class are one object from this IoU on.
_SAME_OBJECT = 0.5
# Across classes and tracks it takes more: a jacket can be half of its wearer.
_SAME_OUTLINE = 0.75
# A draft that lies this far within an object of its class is a piece of it.
_PIECE = 0.8
# One source may mean objects that overlap, so among its own only near copies are doubles.
_COPY = 0.9


def with_drafts(
    labels: PhotoLabels,
    source: str,
    drafts: Iterable[LabelObject],
    classes: Classes,
    *,
    tracks: Collection[int] = (),
    class_ids: Collection[int] | None = None,
    keep_others: bool = False,
) -> PhotoLabels:
    """The labels with `drafts` in place of the untouched ones that `source` made before.

    With `tracks`, or drafts that have one, only the drafts of those tracks are replaced; with
    `class_ids`, only those of these classes; with `keep_others`, only those of the same objects.
    Each draft gets its id, `source` and flag here, and one that is as it was keeps its id. Of two
    that are one object, the earlier stays.
    """
    offered = [
        replace(item, draft=True, source=source)
        for item in drafts
        if item.mask and classes.get(item.class_id)
    ]
    tracks = {*tracks, *(item.track for item in offered if item.track)}
    kinds = None if class_ids is None else {_kind(each, classes) for each in class_ids}

    def is_replaceable(item: LabelObject) -> bool:
        is_own = item.track in tracks if tracks else item.source == source and not item.track
        is_asked = kinds is None or _kind(item.class_id, classes) in kinds
        return is_own and is_asked and labels.is_untouched(item)

    replaced = list(filter(is_replaceable, labels.objects))
    if keep_others:
        replaced = [
            item
            for item, near in zip(replaced, _related(replaced, offered), strict=True)
            if any(_stands_for(item, offered[n], labels, classes) for n in near)
        ]
    old = {(item.track, _kind(item.class_id, classes), item.mask): item.id for item in replaced}
    rest = labels.without({item.id for item in replaced})
    admitted, displaced = admit(rest, _without_copies(offered, classes), classes)
    by_id = {item.id: item for item in rest.objects if item.id not in displaced}
    last_id = labels.last_id
    for item in admitted:
        if earlier := old.pop((item.track, _kind(item.class_id, classes), item.mask), None):
            by_id[earlier] = replace(item, id=earlier)
        else:
            last_id += 1
            by_id[last_id] = replace(item, id=last_id)
    staying = [by_id.pop(item.id) for item in labels.objects if item.id in by_id]
    return replace(labels, objects=(*staying, *by_id.values()))


def admit(
    labels: PhotoLabels, drafts: Sequence[LabelObject], classes: Classes
) -> tuple[list[LabelObject], set[int]]:
    """The drafts that are new to `labels`, and the ids of the drafts that give way to them.

    An untouched draft with no track gives way to one with a track, which knows more.
    """
    objects = [item for item in labels.objects if classes.get(item.class_id)]
    admitted: list[LabelObject] = []
    displaced: set[int] = set()
    related = _related(drafts, labels.rejected), _related(drafts, objects)
    for draft, rejected, near in zip(drafts, *related, strict=True):
        if any(_forbids(labels.rejected[n], draft, classes) for n in rejected):
            continue
        rivals = [objects[n] for n in near if _stands_for(objects[n], draft, labels, classes)]
        if all(draft.track and not item.track and labels.is_untouched(item) for item in rivals):
            admitted.append(draft)
            displaced.update(item.id for item in rivals)
    return admitted, displaced


def outdone_by(new: LabelObject, labels: PhotoLabels, classes: Classes) -> list[LabelObject]:
    """The untouched drafts of the object that a person has just drawn, the most alike first."""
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
    return iou(one, other) >= _SAME_OBJECT


def _without_copies(drafts: Sequence[LabelObject], classes: Classes) -> list[LabelObject]:
    kept: dict[int, LabelObject] = {}
    for number, near in enumerate(_related(drafts, drafts)):
        if not any(n in kept and _is_copy(kept[n], drafts[number], classes) for n in near):
            kept[number] = drafts[number]
    return list(kept.values())


def _related(items: Sequence[LabelObject], others: Sequence[LabelObject]) -> list[set[int]]:
    """For each item, return the indices of the others that lie near it or share its track."""
    in_track = defaultdict(set)
    for number, other in enumerate(others):
        in_track[other.track].add(number)
    related = [set(in_track[item.track] if item.track else ()) for item in items]
    extents = ([reduce(or_, _forms(item)) for item in side] for side in (items, others))
    for number, near in meeting_pairs(*extents):
        related[number].add(near)
    return related


def _is_copy(item: LabelObject, draft: LabelObject, classes: Classes) -> bool:
    if item.track or draft.track:
        return item.track == draft.track
    return iou(item.mask, draft.mask) >= _COPY and is_same_class(item, draft, classes)


def _forbids(rejected: LabelObject, draft: LabelObject, classes: Classes) -> bool:
    """What is not a cat may be a dog, and what is not one track may be another."""
    if rejected.track and draft.track:
        return rejected.track == draft.track
    is_alike = any(is_same_object(mask, draft.mask) for mask in _forms(rejected))
    return is_alike and is_same_class(rejected, draft, classes)


def _stands_for(
    item: LabelObject, draft: LabelObject, labels: PhotoLabels, classes: Classes
) -> bool:
    if item.track and item.track == draft.track:
        return True
    if not any(intersection(mask.box, draft.mask.box) for mask in _forms(item)):
        return False
    likeness = max(iou(mask, draft.mask) for mask in _forms(item))
    if not is_same_class(item, draft, classes) or (item.track and draft.track):
        # A person may have given this very draft another class.
        return likeness >= _SAME_OUTLINE and not labels.is_untouched(item)
    if likeness >= _SAME_OBJECT:
        return True
    is_piece = containment(draft.mask, item.mask) >= _PIECE
    return is_piece and not draft.track and not labels.is_untouched(item)


def _forms(item: LabelObject) -> tuple[Mask, ...]:
    """An object's mask, and the draft's that a person made it from."""
    base = item.drawing.base
    return (item.mask, base) if base and item.source else (item.mask,)


def is_same_class(one: LabelObject, other: LabelObject, classes: Classes) -> bool:
    return _kind(one.class_id, classes) == _kind(other.class_id, classes)


def _kind(class_id: int, classes: Classes) -> int:
    """The same for classes that were merged."""
    found = classes.get(class_id)
    return found.id if found else class_id
