"""The three-way merge of a photo's labels: given a base, keep the changes of two sides.

One merge does three jobs:

- `merge_versions` joins the work of two people. Where they disagree, both forms stay.
- `background_merge` adds what a job has stored to every undo state of the open photo.
- `LabelChange.revert` takes a change back. Its base is the state after the change, one side is the
  state before it, and the other is today's. Where they disagree, today's stays.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, TypeVar

from divseg_engine.imaging.masks.overlap import iou, meeting_pairs
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.drafts import DUPLICATES, admit, is_same_class
from divseg_engine.project.labels.photo_labels import (
    PHOTO_FIELDS,
    Drawing,
    LabelObject,
    PhotoLabels,
    Unfinished,
)

T = TypeVar("T")

# The fields of an object that describe its mask, and so must all come from one side.
_OUTLINE = "mask", "drawing", "score", "disagreement"


class _Entry(NamedTuple):
    """An object, a draft or a rejected draft."""

    item: LabelObject
    rejected: bool

    @property
    def content(self) -> object:
        return self.item.class_id, self.item.mask

    @property
    def rank(self) -> tuple[bool, bool]:
        """An acceptance outranks a rejection, which outranks an unreviewed draft."""
        return not self.item.draft, self.rejected


@dataclass(frozen=True)
class LabelChange:
    """A photo's labels before and after a change, without the objects that it left alone."""

    before: PhotoLabels
    after: PhotoLabels

    @classmethod
    def between(cls, before: PhotoLabels, after: PhotoLabels) -> "LabelChange":
        old, new = _entries(before), _entries(after)
        return cls(
            _with_entries(before, (each for key, each in old.items() if new.get(key) != each)),
            _with_entries(after, (each for key, each in new.items() if old.get(key) != each)),
        )

    def __bool__(self) -> bool:
        return self.before != self.after

    def revert(self, labels: PhotoLabels, classes: Classes) -> PhotoLabels:
        """Return `labels` without this change. Whatever has been done since the change stays."""
        before, after = (
            side if side.shape == labels.shape else side.resized(labels.shape)
            for side in (self.before, self.after)
        )
        old, new, now = _entries(before), _entries(after), _entries(labels)
        old = {key: each for key, each in old.items() if key in new or key not in now}
        # A mask that has taken another's place in its track stands for the same object.
        successors = {x.track: x.id for x in labels.objects if x.track and x.id > after.last_id}
        for key, each in list(new.items()):
            if key in old and key not in now and each.item.track in successors:
                successor = successors.pop(each.item.track)
                for side in (old, new):
                    side[successor] = _with_id(side.pop(key), successor)
        # Both sides also get the objects that are older than the change and were left alone by it.
        others = {k: each for k, each in now.items() if k <= before.last_id and k not in new}

        def complete(side: PhotoLabels, entries: dict[int, _Entry]) -> PhotoLabels:
            photo_fields = {
                name: getattr(side, name)
                for name in ("done", "job_notes", *PHOTO_FIELDS)
                if getattr(before, name) != getattr(after, name)
            }
            return replace(_with_entries(labels, (others | entries).values()), **photo_fields)

        base, reverted = complete(after, new), complete(before, old)
        merged = _merge(base, labels, reverted, classes, keep_both=False)
        # A track has one mask per frame. One that returns to a track with a later mask leaves it.
        tracks = {item.track for item in merged.objects if item.id in now}
        objects = [
            replace(item, track=None) if item.id not in now and item.track in tracks else item
            for item in merged.objects
        ]
        if any(labels.find(item.id) is None for item in objects):
            return replace(merged, objects=tuple(sorted(objects, key=lambda item: item.id)))
        return _in_order_of(labels, merged)


def merge_versions(
    base: PhotoLabels, mine: PhotoLabels, theirs: PhotoLabels, classes: Classes
) -> PhotoLabels:
    """Return `base` with the changes of two people. The objects of `theirs` keep their ids.

    Every review decision and unfinished object stays. An object to which the sides gave different
    masks is kept in both forms. If they gave one outline different classes, their object stays
    and mine becomes a draft, so that a person decides and no export holds the object twice.
    """
    base, mine, theirs = (as_stored(each, classes) for each in (base, mine, theirs))
    merged = _merge(base, mine, theirs, classes, keep_both=True)
    my, their = ({each.content for each in _entries(side).values()} for side in (mine, theirs))
    only_mine, only_theirs = (
        [item for item in merged.accepted if (item.class_id, item.mask) in contents]
        for contents in (my - their, their - my)
    )
    disputed = _with_other_class(only_mine, only_theirs, classes)
    objects = (
        replace(item, draft=True, edited=True, hidden=False) if item.id in disputed else item
        for item in merged.objects
    )
    return replace(merged, objects=tuple(objects))


def disputed_drafts(labels: PhotoLabels, classes: Classes) -> set[int]:
    """Return the ids of the edited drafts that give an accepted object another class."""
    return _with_other_class([x for x in labels.drafts if x.edited], labels.accepted, classes)


def background_merge(
    base: PhotoLabels, theirs: PhotoLabels, classes: Classes, last_id: int
) -> Callable[[PhotoLabels], PhotoLabels] | None:
    """Return a function that adds the changes from `base` to `theirs` to any state of an editor.

    Return None unless they are all background work: untouched drafts, track numbers, job notes
    and other people's unfinished objects. The editor has given out the ids up to `last_id`. Its
    objects keep their ids, and each new draft gets the same id in every state.
    """
    base, theirs = as_stored(base, classes), as_stored(theirs, classes)
    if _persons_work(base) != _persons_work(theirs):
        return None
    known, highest, objects = _entries(base), max(last_id, theirs.last_id), []
    for item in theirs.objects:
        is_taken = item.id not in known and item.id <= last_id
        highest += is_taken
        objects.append(replace(item, id=highest) if is_taken else item)
    base = replace(base, last_id=highest)
    drafts = {item.id: item for item in base.objects if base.is_untouched(item)}

    def merge(mine: PhotoLabels) -> PhotoLabels:
        # A job's new score or class for a draft does not apply once a person has handled it.
        handled = drafts.keys() - {item.id for item in mine.objects if mine.is_untouched(item)}
        offered = tuple(drafts[item.id] if item.id in handled else item for item in objects)
        merged = _merge(base, mine, replace(theirs, objects=offered), classes, keep_both=True)
        return _in_order_of(mine, merged)

    return merge


def likely_base(one: PhotoLabels, other: PhotoLabels) -> PhotoLabels:
    """Return what two versions can be seen to have started from, for `merge_versions`.

    What only one of them holds counts as new, so a merge brings back what one side deleted.
    """
    ones, others = _entries(one), _entries(other)
    shared = (_earlier_entry(entry, others[key]) for key, entry in ones.items() if key in others)
    earlier_work: dict[str | None, Unfinished] = {}
    for side, opposite in ((one, other), (other, one)):
        later = _work_by_key(opposite)
        for key, work in _work_by_key(side).items():
            drawings = [item.drawing for item in opposite.objects]
            drawings.append(later.get(key, Unfinished()).drawing)
            if work.drawing.marks and any(_begins_with(each, work.drawing) for each in drawings):
                earlier_work[key] = work
    return replace(
        _with_entries(one.blank, filter(None, shared)),
        unfinished=earlier_work.get(None, Unfinished()),
        others_unfinished={key: work for key, work in earlier_work.items() if key is not None},
    )


def as_stored(labels: PhotoLabels, classes: Classes) -> PhotoLabels:
    """Return the labels as a file would hold them, with provisional class ids replaced."""

    def lasting(items: tuple[LabelObject, ...]) -> tuple[LabelObject, ...]:
        return tuple(
            replace(item, class_id=classes.lasting_id(item.class_id)) if item.class_id < 0 else item
            for item in items
        )

    return replace(labels, objects=lasting(labels.objects), rejected=lasting(labels.rejected))


def _merge(
    base: PhotoLabels, mine: PhotoLabels, theirs: PhotoLabels, classes: Classes, keep_both: bool
) -> PhotoLabels:
    """Return `base` with the changes of both sides.

    Where both changed an object in ways that cannot be joined, `keep_both` keeps both forms.
    Without it, only mine stays.
    """
    base, mine, theirs = (as_stored(each, classes) for each in (base, mine, theirs))
    # A draft that I have begun to refine counts as new, so it stays though a job has removed it.
    begun = base.find(mine.unfinished.reopened)
    if begun and base.is_untouched(begun) and begun.id not in _entries(theirs):
        base = base.without([begun.id])
    theirs = _without_outdated_drafts(theirs, mine, base, classes)
    mine = _without_outdated_drafts(mine, theirs, base, classes)
    entries, my_ids = _merge_entries(base, mine, theirs, keep_both)
    photo_fields = {
        name: _changed_value(*(getattr(each, name) for each in (base, mine, theirs)))
        for name in ("done", *PHOTO_FIELDS)
    }
    if keep_both and mine.void and theirs.void and base.void not in (mine.void, theirs.void):
        photo_fields["void"] = mine.void | theirs.void
    their_notes = {key for key, _ in base.job_notes.items() ^ theirs.job_notes.items()}
    merged = replace(
        theirs,
        objects=tuple(each.item for each in entries if not each.rejected),
        rejected=tuple(sorted((x.item for x in entries if x.rejected), key=lambda item: item.id)),
        last_id=max(mine.last_id, theirs.last_id),
        job_notes=mine.job_notes | {key: theirs.job_notes.get(key) for key in their_notes},
        **photo_fields,
    )

    def carried_over(work: Unfinished, side: PhotoLabels) -> Unfinished:
        """Accepting a reopened object must not undo the other side's change to its mask."""
        old = side.find(work.reopened)
        new = old and merged.find(my_ids.get(old.id, old.id) if side is mine else old.id)
        return replace(work, reopened=new.id if old and new and old.mask == new.mask else None)

    others = _merge_unfinished(*(each.others_unfinished for each in (base, mine, theirs)))
    others = {
        key: carried_over(work, theirs if theirs.others_unfinished.get(key) == work else mine)
        for key, work in others.items()
    }
    side = theirs if mine.unfinished == base.unfinished != theirs.unfinished else mine
    merged = replace(
        merged, unfinished=carried_over(side.unfinished, side), others_unfinished=others
    )
    if theirs.unfinished.drawing not in (base.unfinished.drawing, side.unfinished.drawing):
        # The same person has drawn in another window.
        merged = merged.with_queued(carried_over(theirs.unfinished, theirs))
    return merged


def _entries(labels: PhotoLabels) -> dict[int, _Entry]:
    objects = {item.id: _Entry(item, False) for item in labels.objects}
    return objects | {item.id: _Entry(item, True) for item in labels.rejected}


def _with_entries(labels: PhotoLabels, entries: Iterable[_Entry]) -> PhotoLabels:
    listed = list(entries)
    return replace(
        labels,
        objects=tuple(each.item for each in listed if not each.rejected),
        rejected=tuple(each.item for each in listed if each.rejected),
    )


def _with_id(entry: _Entry, object_id: int) -> _Entry:
    return entry._replace(item=replace(entry.item, id=object_id))


def _in_order_of(model: PhotoLabels, labels: PhotoLabels) -> PhotoLabels:
    """Return `labels` with its objects in the order of `model`. Those that `model` lacks follow."""
    entries = _entries(labels)
    return _with_entries(labels, (entries[k] for k in _entries(model) | entries if k in entries))


def _with_other_class(
    items: Sequence[LabelObject], others: Sequence[LabelObject], classes: Classes
) -> set[int]:
    """Return the ids of the items that have the outline of one of `others`, but not its class."""
    return {
        items[i].id
        for i, j in meeting_pairs([x.mask for x in items], [x.mask for x in others])
        if not is_same_class(items[i], others[j], classes)
        and iou(items[i].mask, others[j].mask) >= DUPLICATES.other_class_iou
    }


def _persons_work(labels: PhotoLabels) -> object:
    """Return all that no background job changes, for comparison."""
    labels = replace(labels, others_unfinished={})
    objects = {
        item.id: replace(item, track=None)
        for item in labels.objects
        if not labels.is_untouched(item)
    }
    rejected = {item.id: item for item in labels.rejected}
    photo_fields = [getattr(labels, name) for name in PHOTO_FIELDS]
    return labels.shape, labels.done, labels.unfinished, objects, rejected, photo_fields


def _without_outdated_drafts(
    side: PhotoLabels, other: PhotoLabels, base: PhotoLabels, classes: Classes
) -> PhotoLabels:
    """Drop the new drafts of `side` that would not have been stored after the work of `other`."""
    before = _entries(base)
    drafts = [item for item in side.objects if side.is_untouched(item) and item.id not in before]
    news = [entry for key, entry in _entries(other).items() if before.get(key) != entry]
    unseen = _with_entries(other, news)
    admitted = [] if other.done and not side.done else admit(unseen, drafts, classes)[0]
    return side.without({item.id for item in drafts} - {item.id for item in admitted})


def _merge_entries(
    base: PhotoLabels, mine: PhotoLabels, theirs: PhotoLabels, keep_both: bool
) -> tuple[list[_Entry], dict[int, int]]:
    """Return the merged entries, and the ids that those of mine have among them."""
    before, my, their = _entries(base), _entries(mine), _entries(theirs)
    merged: dict[int, _Entry] = {}
    added: list[_Entry] = []
    for key in {**their, **my}:
        kept, second = their.get(key), my.get(key)
        if key in before:
            kept, second = _merge_entry(before[key], second, kept, keep_both)
        if kept:
            merged[key] = kept
        if second:
            added.append(second)
    # Both sides may have added the same object. One that I saw and left alone is another object.
    unseen = (key for key in merged if key not in before or my.get(key) != before[key])
    by_content = {merged[key].content: key for key in unseen} if added and keep_both else {}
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
            merged[key] = entry if key == entry.item.id else _with_id(entry, key)
    return list(merged.values()), my_ids


def _merge_entry(
    base: _Entry, mine: _Entry | None, theirs: _Entry | None, keep_both: bool
) -> tuple[_Entry | None, _Entry | None]:
    """Return the entry that keeps the id, and my own form if the two cannot be made one."""
    if base in (mine, theirs):
        return _changed_value(base, mine, theirs), None
    if mine is None or theirs is None:
        # A change outlives a deletion by the other side.
        return (mine or theirs) if keep_both else mine, None
    old, my, their = base.item, mine.item, theirs.item
    has_two_classes = _differ(old.class_id, my.class_id, their.class_id)
    if keep_both and (mine.rejected or theirs.rejected or has_two_classes):
        return theirs, mine
    rejected = _changed_value(base.rejected, mine.rejected, theirs.rejected)
    if not keep_both and my.mask != old.mask:
        # I have redrawn the object, so only its track and its class are taken from them.
        their, rejected = replace(old, track=their.track, class_id=their.class_id), mine.rejected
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
    if not old.mask == my.mask == their.mask:
        values |= {name: getattr(outline, name) for name in _OUTLINE}
    values["edited"] = values["edited"] and values["draft"]
    return _Entry(LabelObject(**values), rejected), None


def _earlier_entry(one: _Entry, other: _Entry) -> _Entry | None:
    """Return the earlier state of two entries with one id, or None if they are two objects."""
    if one == other:
        return one
    for first, second in ((one, other), (other, one)):
        old, new = first.item, second.item
        drawing = old.drawing_to_refine
        has_more_marks = len(new.drawing.marks) > len(drawing.marks)
        is_refined = has_more_marks and _begins_with(new.drawing, drawing)
        if is_refined or old.mask == new.mask:
            if old.draft and not (first.rejected or old.edited or old.hidden):
                return first
            if old.class_id == new.class_id:
                # Either side may have reviewed it or set a flag, so the start has none.
                is_draft = old.draft or new.draft
                return _Entry(LabelObject(old.id, old.class_id, old.mask, draft=is_draft), False)
    return None


def _begins_with(drawing: Drawing, start: Drawing) -> bool:
    return replace(drawing, marks=drawing.marks[: len(start.marks)]) == start


def _work_by_key(labels: PhotoLabels) -> dict[str | None, Unfinished]:
    """Return every unfinished object. This user's has the key None."""
    by_key: dict[str | None, Unfinished] = {None: labels.unfinished}
    return by_key | dict(labels.others_unfinished.items())


def _merge_unfinished(
    base: Mapping[str, Unfinished], mine: Mapping[str, Unfinished], theirs: Mapping[str, Unfinished]
) -> dict[str, Unfinished]:
    """Merge other people's unfinished objects. A change outlives a removal by the other side."""
    merged = {}
    for key in {**theirs, **mine}:
        old, my, their = base.get(key), mine.get(key), theirs.get(key)
        if work := (their or my) if _differ(old, my, their) else _changed_value(old, my, their):
            merged[key] = work
    return merged


def _changed_value(base: T, mine: T, theirs: T) -> T:
    """Return the value of the side that changed it, or mine if both did."""
    return theirs if mine == base != theirs else mine


def _differ(base: object, mine: object, theirs: object) -> bool:
    """Return whether both sides changed a value, each in its own way."""
    return base not in (mine, theirs) and mine != theirs
