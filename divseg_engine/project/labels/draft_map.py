"""A photo's drafts seen as one label map, which strokes of the Regions tool change.

A stroke is kept as a brush mark of the draft that holds it, so the map needs no state of its own.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from divseg_engine.imaging.masks.cleanup import components
from divseg_engine.imaging.masks.dividing import separate_pieces
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.occlusion import visible_parts
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject, PhotoLabels, paint_order
from divseg_engine.project.labels.strokes import Mark, apply_marks, covered_by, marks_within

# Pixels by class id.
ClassMasks = dict[int, Mask]


@dataclass(frozen=True)
class DraftMap:
    """The part of a photo that strokes may divide, and what the drafts say about it."""

    # All pixels but those that are void or belong to an accepted, hidden or reopened object.
    within: Mask
    masks: ClassMasks
    # The pixels that a person has marked.
    strokes: ClassMasks
    # The drafts that did not come from these strokes, and so show how their classes look.
    examples: ClassMasks

    @classmethod
    def of(cls, labels: PhotoLabels, classes: Classes) -> Self:
        labels = labels.under(classes)
        drafts = [item for item in labels.objects if _is_free(item, labels)]
        fixed = [item.mask for item in labels.objects if not _is_free(item, labels)]
        taken = Mask.union([*fixed, *filter(None, [labels.void])], labels.shape)
        masks = {key: mask - taken for key, mask in class_masks(drafts).items()}
        marked = class_masks(
            replace(item, mask=apply_marks(Mask(labels.shape), item.drawing.marks))
            for item in drafts
        )
        strokes = {key: mask & masks[key] for key, mask in marked.items() if key in masks}
        given = {item.class_id for item in drafts if item.source or item.edited}
        examples = {key: x for key, x in masks.items() if key in given or not strokes.get(key)}
        return cls(~taken, masks, strokes, examples)


def class_masks(objects: Iterable[LabelObject]) -> ClassMasks:
    """Return the pixels that each class owns. A class that owns none is left out."""
    ordered, parts = paint_order(objects), defaultdict(list)
    for item, part in zip(ordered, visible_parts([item.mask for item in ordered]), strict=True):
        if part:
            parts[item.class_id].append(part)
    return {key: Mask.union(masks, masks[0].shape) for key, masks in parts.items()}


def object_masks(mask: Mask, *, is_region: bool) -> list[Mask]:
    """Return a region as it is, and else one mask for each connected piece, the largest first."""
    pieces = [mask] if is_region or not mask else separate_pieces(mask)
    return sorted(filter(None, pieces), key=lambda piece: -piece.area)


def with_map(
    labels: PhotoLabels,
    classes: Classes,
    old: Mapping[int, Mask],
    new: Mapping[int, Mask],
    stroke: tuple[int, Mark] | None = None,
) -> PhotoLabels:
    """Return the labels with the drafts changed from the map `old` to the map `new`.

    `stroke` is a class id and the mark that caused the change. A draft never gains pixels that a
    person has erased from it, unless that mark covers them.
    """
    nothing = Mask(labels.shape)
    gains = {key: mask - old.get(key, nothing) for key, mask in new.items()}
    changed, by_class = Mask.union(gains.values(), labels.shape), defaultdict(list)
    for item in labels.objects:
        if _is_free(item, labels) and (found := classes.get(item.class_id)):
            by_class[found.id].append(item)
    results: dict[int, LabelObject] = {}
    new_ids = itertools.count(labels.next_id)
    for key in sorted({*old, *new}):
        if found := classes.get(key):
            marks = (stroke[1],) if stroke and stroke[0] == key else ()
            drafts, gained = by_class[found.id], gains.get(key, nothing)
            for item in _redrawn(drafts, changed, gained, marks, is_region=found.region):
                numbered = item if item.id else replace(item, id=next(new_ids), class_id=found.id)
                results[numbered.id] = numbered
    objects = [results.pop(item.id, item) for item in labels.objects]
    return replace(labels, objects=tuple(x for x in (*objects, *results.values()) if x.mask))


def reopening_regions(labels: PhotoLabels, classes: Classes) -> PhotoLabels:
    """Return the labels with the accepted regions as drafts. Locked and tracked ones stay."""

    def reopened(item: LabelObject) -> LabelObject:
        found = classes.get(item.class_id)
        is_free = found and found.region and not (found.locked or item.draft or item.track)
        return replace(item, draft=True, edited=True) if is_free else item

    objects = tuple(map(reopened, labels.objects))
    return labels if objects == labels.objects else replace(labels, objects=objects, done=False)


def _is_free(item: LabelObject, labels: PhotoLabels) -> bool:
    return item.draft and not item.hidden and not labels.is_reopened(item.id)


def _redrawn(
    drafts: list[LabelObject], lost: Mask, gained: Mask, marks: tuple[Mark, ...], *, is_region: bool
) -> list[LabelObject]:
    """Return one class's drafts in their order, some perhaps empty, and then new ones with id 0."""
    shape = gained.shape
    erasers = (m for x in drafts for m in x.drawing.marks if not (m.adds or m.guides))
    gained -= covered_by(erasers, shape) - covered_by(marks, shape)
    masks = [*(item.mask - lost for item in drafts), Mask(shape)]
    for piece in [gained] if is_region else components(gained):
        rim = piece if is_region else piece.dilated(1)
        neighbours = (n for n, mask in enumerate(masks[:-1]) if is_region or mask.touches(rim))
        masks[next(neighbours, -1)] |= piece
    kept, added = [], []
    blank = LabelObject(0, 0, Mask(shape), draft=True)
    for item, mask in zip([*drafts, blank], masks, strict=True):
        own_marks = (*item.drawing.marks, *marks_within(marks, mask))
        if (mask, own_marks) == (item.mask, item.drawing.marks):
            kept.append(item)
            continue
        # A source has told its objects apart. Of the others, each piece is an object.
        is_whole = is_region or bool(item.source or item.track)
        first, *others = object_masks(mask, is_region=is_whole) or [mask]
        changed_to = item.adjusted_to if own_marks == item.drawing.marks else item.edited_to
        kept.append(changed_to(first, Drawing(marks_within(own_marks, first), base=first)))
        added += [blank.redrawn(x, Drawing(marks_within(own_marks, x), base=x)) for x in others]
    return [*kept[:-1], *(item for item in (kept[-1], *added) if item.mask)]
