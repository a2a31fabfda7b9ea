"""Making one version of a photo's labels out of two people's."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import NamedTuple, TypeVar

from divseg_engine.project.labels.arrival import as_stored
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.drafts import admit
from divseg_engine.project.labels.job_notes import JobNotes
from divseg_engine.project.labels.photo_labels import (
    PHOTO_FACTS,
    Drawing,
    LabelObject,
    PhotoLabels,
    Unfinished,
)

T = TypeVar("T")

# The fields of an object that describe its mask, and so must all come from one side.
_OUTLINE = "mask", "drawing", "score", "disagreement"


class _Entry(NamedTuple):
    item: LabelObject
    rejected: bool

    @property
    def content(self) -> object:
        return self.item.class_id, self.item.mask

    @property
    def rank(self) -> tuple[bool, bool]:
        """An acceptance outranks a rejection, which outranks a draft without a verdict."""
        return not self.item.draft, self.rejected


def merge_versions(
    base: PhotoLabels, mine: PhotoLabels, theirs: PhotoLabels, classes: Classes
) -> PhotoLabels:
    """Return `base` with the changes of both sides.

    Every verdict and every unfinished object stays. An object to which the sides gave different
    masks or classes is kept in both forms. Their objects keep their ids.
    """
    base, mine, theirs = (as_stored(each, classes) for each in (base, mine, theirs))
    theirs = _without_outdated_drafts(theirs, mine, base, classes)
    mine = _without_outdated_drafts(mine, theirs, base, classes)
    entries, my_ids = _merge_entries(base, mine, theirs)
    facts = {
        name: _changed_value(*(getattr(each, name) for each in (base, mine, theirs)))
        for name in ("done", *PHOTO_FACTS)
    }
    if mine.void and theirs.void and base.void not in (mine.void, theirs.void):
        facts["void"] = mine.void | theirs.void
    merged = replace(
        theirs,
        objects=tuple(each.item for each in entries if not each.rejected),
        rejected=tuple(sorted((x.item for x in entries if x.rejected), key=lambda item: item.id)),
        last_id=max(mine.last_id, theirs.last_id),
        job_notes=JobNotes(_merge_maps(base.job_notes, mine.job_notes, theirs.job_notes)),
        **facts,
    )

    def carried_over(work: Unfinished, side: PhotoLabels) -> Unfinished:
        """Accepting a reopened object must not undo the other side's change to its mask."""
        old = side.find(work.reopened)
        new = old and merged.find(my_ids.get(old.id, old.id) if side is mine else old.id)
        return replace(work, reopened=new.id if old and new and old.mask == new.mask else None)

    others = _merge_maps(base.others_unfinished, mine.others_unfinished, theirs.others_unfinished)
    others = {
        key: carried_over(work, theirs if theirs.others_unfinished.get(key) == work else mine)
        for key, work in others.items()
    }
    side = theirs if mine.unfinished == base.unfinished else mine
    merged = replace(
        merged, unfinished=carried_over(side.unfinished, side), others_unfinished=others
    )
    if theirs.unfinished.drawing not in (base.unfinished.drawing, side.unfinished.drawing):
        # The same person has drawn in another window.
        merged = merged.with_queued(carried_over(theirs.unfinished, theirs))
    return merged


def likely_base(one: PhotoLabels, other: PhotoLabels) -> PhotoLabels:
    """Return what two versions can be seen to have started from, for `merge_versions`.

    What only one of them holds counts as new, so a merge brings back what one side deleted.
    """
    ones, others = _entries(one), _entries(other)
    shared = (_earlier_entry(entry, others[key]) for key, entry in ones.items() if key in others)
    entries = list(filter(None, shared))
    earlier_work: dict[str | None, Unfinished] = {}
    for side, opposite in ((one, other), (other, one)):
        later = _work_by_key(opposite)
        for key, work in _work_by_key(side).items():
            drawings = [item.drawing for item in opposite.objects]
            drawings.append(later.get(key, Unfinished()).drawing)
            if work.drawing.marks and any(_begins_with(each, work.drawing) for each in drawings):
                earlier_work[key] = work
    return replace(
        one.blank,
        objects=tuple(each.item for each in entries if not each.rejected),
        rejected=tuple(each.item for each in entries if each.rejected),
        unfinished=earlier_work.get(None, Unfinished()),
        others_unfinished={key: work for key, work in earlier_work.items() if key is not None},
    )


def _entries(labels: PhotoLabels) -> dict[int, _Entry]:
    objects = {item.id: _Entry(item, False) for item in labels.objects}
    return objects | {item.id: _Entry(item, True) for item in labels.rejected}


def _without_outdated_drafts(
    side: PhotoLabels, other: PhotoLabels, base: PhotoLabels, classes: Classes
) -> PhotoLabels:
    """Drop the new drafts of `side` that would not have been stored after the work of `other`."""
    before = _entries(base)
    drafts = [item for item in side.objects if side.is_untouched(item) and item.id not in before]
    news = [entry for key, entry in _entries(other).items() if before.get(key) != entry]
    unseen = replace(
        other,
        objects=tuple(each.item for each in news if not each.rejected),
        rejected=tuple(each.item for each in news if each.rejected),
    )
    admitted = [] if other.done and not side.done else admit(unseen, drafts, classes)[0]
    return side.without({item.id for item in drafts} - {item.id for item in admitted})


def _merge_entries(
    base: PhotoLabels, mine: PhotoLabels, theirs: PhotoLabels
) -> tuple[list[_Entry], dict[int, int]]:
    """Return the merged entries, and the ids that those of mine have among them."""
    before, my, their = _entries(base), _entries(mine), _entries(theirs)
    merged: dict[int, _Entry] = {}
    added: list[_Entry] = []
    for key in {**their, **my}:
        kept, second = their.get(key), my.get(key)
        if key in before:
            kept, second = _merge_entry(before[key], second, kept)
        if kept:
            merged[key] = kept
        if second:
            added.append(second)
    by_content = {entry.content: key for key, entry in merged.items()}
    last_id, my_ids = max(mine.last_id, theirs.last_id), {}
    for entry in added:
        key = entry.item.id
        if entry.content in by_content:
            key = by_content[entry.content]
        elif key in merged or base.last_id < key <= theirs.last_id:
            # They may have given this id too, to an object that they have since deleted.
            key = last_id = last_id + 1
        my_ids[entry.item.id] = key
        if key not in merged or entry.rank > merged[key].rank:
            merged[key] = entry._replace(item=replace(entry.item, id=key))
    return list(merged.values()), my_ids


def _merge_entry(
    base: _Entry, mine: _Entry | None, theirs: _Entry | None
) -> tuple[_Entry | None, _Entry | None]:
    """Return the entry that keeps the id, and my own form if the two cannot be made one."""
    if base in (mine, theirs):
        return _changed_value(base, mine, theirs), None
    if mine is None or theirs is None:
        return mine or theirs, None  # a change outlives a deletion by the other side
    if mine.rejected or theirs.rejected:
        return theirs, mine
    old, my, their = base.item, mine.item, theirs.item
    if _differ(old.class_id, my.class_id, their.class_id):
        return theirs, mine
    if _differ(old.mask, my.mask, their.mask):
        common = my.mask & their.mask
        if (my.mask | their.mask) - old.mask or not common:
            return theirs, mine
        # Both have only taken pixels away.
        outline = my.redrawn(common, Drawing(base=common))
    else:
        outline = their if my.mask == old.mask else my
    values = {
        name: _changed_value(*(getattr(each, name) for each in (old, my, their)))
        for name in (field.name for field in fields(LabelObject))
    }
    values |= {name: getattr(outline, name) for name in _OUTLINE}
    values["edited"] = values["edited"] and values["draft"]
    return _Entry(LabelObject(**values), False), None


def _earlier_entry(one: _Entry, other: _Entry) -> _Entry | None:
    """Return the earlier state of two entries with one id, or None if they are two objects."""
    if one == other:
        return one
    for first, second in ((one, other), (other, one)):
        old, new = first.item, second.item
        drawing = old.drawing_to_refine
        is_refined = len(new.drawing.marks) > len(drawing.marks) and _begins_with(
            new.drawing, drawing
        )
        if is_refined or old.mask == new.mask:
            if old.draft and not (first.rejected or old.edited or old.hidden):
                return first
            if old.class_id == new.class_id:
                # Either side may have given a verdict or set a flag, so the start has none.
                is_draft = old.draft or new.draft
                return _Entry(LabelObject(old.id, old.class_id, old.mask, draft=is_draft), False)
    return None


def _begins_with(drawing: Drawing, start: Drawing) -> bool:
    return replace(drawing, marks=drawing.marks[: len(start.marks)]) == start


def _work_by_key(labels: PhotoLabels) -> dict[str | None, Unfinished]:
    """Return every unfinished object. This user's has the key None."""
    by_key: dict[str | None, Unfinished] = {None: labels.unfinished}
    return by_key | dict(labels.others_unfinished.items())


def _merge_maps(
    base: Mapping[str, T], mine: Mapping[str, T], theirs: Mapping[str, T]
) -> dict[str, T]:
    values = (
        (key, _changed_value(base.get(key), mine.get(key), theirs.get(key)))
        for key in {**theirs, **mine}
    )
    return {key: value for key, value in values if value is not None}


def _changed_value(base: T, mine: T, theirs: T) -> T:
    return theirs if mine == base else mine


def _differ(base: object, mine: object, theirs: object) -> bool:
    """Return whether both sides changed a value, each in its own way."""
    return base not in (mine, theirs) and mine != theirs
