"""The undoable edits of one photo's labels."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from divseg_engine.core.regions import Region, Shape
from divseg_engine.imaging.masks.cleanup import holes, specks
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.claiming import claimed, replaced_by, with_inherited_fields
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.drafts import drafts_of_same_object, with_drafts
from divseg_engine.project.labels.editor_prompt import EditorPrompt, keep_off
from divseg_engine.project.labels.gaps import reopened_if_gapped
from divseg_engine.project.labels.history import History
from divseg_engine.project.labels.locking import changed_locked, is_locked, locked_pixels
from divseg_engine.project.labels.merging import merge_objects
from divseg_engine.project.labels.photo_labels import (
    Drawing,
    LabelObject,
    PhotoLabels,
    Unfinished,
    paint_order,
)
from divseg_engine.project.labels.strokes import Mark, Patch, apply_marks, covered_by


class _DerivedState:
    """The values that follow from one state of the labels. Each is computed at most once."""

    def __init__(self, stored: PhotoLabels, classes: Classes, allow_overlap: bool) -> None:
        self.sources = stored, classes, allow_overlap
        self.labels = stored.under(classes)
        self._classes, self._allow_overlap = classes, allow_overlap

    @cached_property
    def reserved(self) -> Mask:
        """The pixels of locked objects, which no other object may gain."""
        if self._allow_overlap:
            return Mask(self.labels.shape)
        return locked_pixels(self.labels, self._classes)

    @cached_property
    def barred(self) -> Mask:
        """The reserved pixels that the unfinished object did not have when it was reopened."""
        reopened = self.labels.find(self.labels.unfinished.reopened)
        return self.reserved - reopened.mask if reopened else self.reserved

    @cached_property
    def keep_off(self) -> Mask:
        if self._allow_overlap:
            return self.barred
        return keep_off(self.labels, self._classes) | self.barred

    @cached_property
    def marked(self) -> tuple[Mask, Mask]:
        """The pixels that the marks add, and all pixels that a proposal may not change."""
        marks, shape = self.labels.unfinished.drawing.marks, self.labels.shape
        added = apply_marks(Mask(shape), marks) - self.barred
        return added, covered_by(marks, shape) | self.keep_off

    @cached_property
    def mask(self) -> Mask:
        return self.obey(self.labels.unfinished.pick or Mask(self.labels.shape))

    def obey(self, proposal: Mask) -> Mask:
        added, settled = self.marked
        return (proposal - settled) | added


class Editor:
    """Edits one photo's labels. Each edit is one undo step, and returns whether it changed them."""

    def __init__(self, labels: PhotoLabels, classes: Callable[[], Classes]) -> None:
        self.allow_overlap = False
        # Called after every change.
        self.on_change: Callable[[], object] = lambda: None
        # Called with a locked object, when an edit is refused because it would change that object.
        self.on_refused: Callable[[LabelObject], object] = lambda _: None
        self._classes = classes
        self._history = History(labels)
        self._last_id = labels.last_id
        self._last_derived = _DerivedState(labels, classes(), self.allow_overlap)

    @property
    def locked(self) -> bool:
        """Whether edits are ignored."""
        return False

    @property
    def stored(self) -> PhotoLabels:
        """The labels as the file should hold them, with the objects of deleted classes."""
        return self._history.state

    @property
    def last_id(self) -> int:
        """The highest id that an object has had, also in steps that were undone."""
        return max(self._last_id, self.stored.last_id)

    @property
    def position(self) -> int:
        """The number of steps that lead to the present state. An undo lowers it by one."""
        return self._history.position

    @property
    def can_undo(self) -> bool:
        return bool(self._history.past)

    @property
    def can_redo(self) -> bool:
        return bool(self._history.future)

    def undo(self) -> bool:
        if possible := self.can_undo:
            self._last_id = self.last_id
            self._history.undo()
            self.on_change()
        return possible

    def redo(self) -> bool:
        if possible := self.can_redo:
            self._history.redo()
            self.on_change()
        return possible

    @property
    def labels(self) -> PhotoLabels:
        """The labels with merged classes resolved, and without objects of deleted classes."""
        return self._derived.labels

    @property
    def shape(self) -> Shape:
        return self.stored.shape

    @property
    def objects(self) -> tuple[LabelObject, ...]:
        return self.labels.objects

    @property
    def shown_objects(self) -> list[LabelObject]:
        """The objects that are not hidden, by themselves or by their class, and not reopened."""
        classes, reopened = self._classes(), self.unfinished.reopened
        return [
            item
            for item in self.objects
            if not (item.hidden or item.id == reopened or classes.is_hidden(item.class_id))
        ]

    @property
    def unfinished(self) -> Unfinished:
        return self.labels.unfinished

    @property
    def mask(self) -> Mask:
        """The unfinished object, as it would be accepted now."""
        return self._derived.mask

    @property
    def prompt(self) -> EditorPrompt | None:
        """The prompt for the solver, or None while nothing marks the object."""
        unfinished = self.unfinished
        marks, box = unfinished.drawing.marks[: unfinished.asked], unfinished.drawing.box
        if self.locked or not _is_usable_prompt(marks, box, unfinished.previous):
            return None
        return EditorPrompt(self.shape, marks, box, unfinished.previous, self._derived.keep_off)

    def obey(self, proposal: Mask) -> Mask:
        """Return a proposal without other objects' pixels, and with every mark applied exactly."""
        return self._derived.obey(proposal)

    def object_at(self, x: float, y: float) -> int | None:
        """Return the id of the object that owns a point, or of a smaller draft that lies there."""
        hits = paint_order(item for item in self.shown_objects if item.mask.contains(x, y))
        shown_there = [item for item in hits if item.draft or item is hits[-1]]
        return min(shown_there[::-1], key=lambda item: item.mask.area).id if hits else None

    def mark_at(self, x: float, y: float, reach: float = 0) -> int | None:
        """Return the index of the latest mark within `reach` pixels of a point."""
        box = int(x - reach), int(y - reach), int(x + reach) + 1, int(y + reach) + 1
        near, marks = Mask.from_box(box, self.shape), self.unfinished.drawing.marks
        hits = [n for n, mark in enumerate(marks) if mark.covers(self.shape).touches(near)]
        return hits[-1] if hits else None

    # The unfinished object

    def add_mark(self, mark: Mark) -> bool:
        """Add a mark. An object or background stroke changes the prompt; others only set pixels."""
        mark = self._off_locked(mark, self._derived.barred)
        if not mark.covers(self.shape):
            return False
        unfinished = self.unfinished
        drawing = replace(unfinished.drawing, marks=(*unfinished.drawing.marks, mark))
        if not mark.guides:
            return self._draw(replace(unfinished, drawing=drawing))
        return self._set_prompt(drawing, None if unfinished.pick is None else self.mask)

    def set_box(self, box: Region | None) -> bool:
        drawing = self.unfinished.drawing
        if box is not None:
            if not (inside := Mask.from_box(box, self.shape)):
                return False
            box = inside.box
        return box != drawing.box and self._set_prompt(replace(drawing, box=box), drawing.base)

    def remove_mark(self, index: int) -> bool:
        """Take one mark away, and keep the later ones."""
        unfinished = self.unfinished
        marks = unfinished.drawing.marks
        drawing = replace(unfinished.drawing, marks=(*marks[:index], *marks[index + 1 :]))
        if index >= unfinished.asked:
            return self._draw(replace(unfinished, drawing=drawing))
        # The pick was shaped by that mark, so it is not refined but made afresh.
        return self._set_prompt(drawing, drawing.base)

    def ask_afresh(self) -> bool:
        """Ask the solver about all strokes again, as if none of its answers had been picked."""
        drawing = self.unfinished.drawing
        has_prompt = bool(drawing.box) or any(mark.guides for mark in drawing.marks)
        return has_prompt and self._set_prompt(drawing, drawing.base)

    def pick(self, proposal: Mask) -> bool:
        """Choose a proposal. This belongs to the last undo step, unless it starts the object."""
        unfinished = self.unfinished
        return self._draw(replace(unfinished, pick=proposal, waiting=False), step=not unfinished)

    def discard(self) -> bool:
        """Drop the unfinished object. A reopened one goes back to how it was."""
        return self._draw(Unfinished())

    def accept(self, class_id: int) -> bool:
        """Turn the unfinished object into an object. A reopened one keeps its own class.

        Other objects lose the pixels that it gains, unless overlap is allowed. An object that it
        replaces is removed, and passes on its track and attributes.
        """
        if not self.mask:
            return False
        drawing, classes = self.unfinished.drawing, self._classes()
        labels = replace(self.stored, unfinished=Unfinished())
        if old := labels.find(self.unfinished.reopened):
            new = replace(old.redrawn(self.mask, drawing), hidden=False)
            replaced, gained = drafts_of_same_object(new, labels, classes), new.mask - old.mask
        else:
            new = LabelObject(self.last_id + 1, class_id, self.mask, drawing)
            replaced = replaced_by(new, labels, classes, allow_overlap=self.allow_overlap)
            labels, gained = labels.with_all([new]), new.mask
        new = with_inherited_fields(replaced, new)
        gone = {item.id for item in replaced if item.track in (None, new.track)}
        labels = labels.without(gone).replacing([new]).accepting([new.id])
        return self._commit(self._claimed(labels, new.id, gained))

    # Objects

    @property
    def has_pending_edits(self) -> bool:
        """Whether dropping the unfinished object would lose anything."""
        reopened = self.labels.find(self.unfinished.reopened)
        if reopened is None:
            return bool(self.unfinished)
        return (reopened.drawing.marks, reopened.mask) != (self.unfinished.drawing.marks, self.mask)

    def may_change(self, item: LabelObject) -> bool:
        """Return whether an object is not locked. If it is, call `on_refused`."""
        if refused := is_locked(item, self._classes()):
            self.on_refused(item)
        return not refused

    def reopen(self, object_id: int) -> bool:
        """Continue an object with its strokes. This is refused while other work is unfinished."""
        item = self.labels.find(object_id)
        if item is None or self.has_pending_edits or not self.may_change(item):
            return False
        drawing = item.drawing_to_refine
        asked = len(drawing.marks)
        # A draft that came from a box gets that box's proposals, which vary more than its own.
        is_from_box = item.drawing.box and item.source and self.labels.is_untouched(item)
        previous = None if is_from_box else item.mask
        return self._draw(Unfinished(drawing, asked, previous, item.mask, reopened=item.id))

    def touch_up(self, object_id: int, mark: Mark) -> bool:
        """Apply an exact mark to an object in place. Erasing all of it deletes it."""
        item = self.labels.find(object_id)
        if item is None or object_id == self.unfinished.reopened:
            return item is not None and self.add_mark(mark)
        mark = self._off_locked(mark, self._derived.reserved - item.mask)
        mask = apply_marks(item.mask, [mark])
        if mask == item.mask:
            return False
        if not mask:
            return self.reject_drafts([object_id]) or self.delete([object_id])
        drawing = item.drawing_to_refine
        drawing = replace(drawing, marks=(*drawing.marks, mark))
        stored = self.stored.find(object_id) or item
        labels = self.stored.replacing([stored.redrawn(mask, drawing)])
        return self._commit(
            labels if item.draft else self._claimed(labels, item.id, mask - item.mask)
        )

    def fill_holes(self, object_id: int | None = None) -> bool:
        """Fill the holes of an object, or else of the unfinished one. Other objects keep theirs."""
        own = self.unfinished.reopened if object_id is None else object_id
        others = () if self.allow_overlap else self.labels.accepted
        taken = Mask.union((item.mask for item in others if item.id != own), self.shape)
        return self._patch(object_id, lambda mask, _: Patch(holes(mask) - taken, adds=True))

    def remove_specks(self, object_id: int | None = None) -> bool:
        """Remove small stray parts, except those that the user marked as object."""

        def patch(mask: Mask, drawing: Drawing) -> Patch:
            spared = covered_by((m for m in drawing.marks if m.adds and m.guides), self.shape)
            return Patch(specks(mask, spared), adds=False)

        return self._patch(object_id, patch)

    def delete(self, ids: Collection[int]) -> bool:
        labels = self.stored
        if labels.unfinished.reopened in ids:
            labels = replace(labels, unfinished=Unfinished())
        return self._commit(labels.without(ids))

    def merge(self, ids: Sequence[int]) -> bool:
        """Make objects one, with the id and class of the first. A reopened one is left out."""
        parts = [o for o in map(self.stored.find, ids) if o and o.id != self.unfinished.reopened]
        if len(parts) < 2:
            return False
        merged = merge_objects(parts)
        return self._commit(self.stored.without({p.id for p in parts[1:]}).replacing([merged]))

    def reclassify(self, ids: Collection[int], class_id: int) -> bool:
        others = [o.id for o in self.objects if o.id in ids and o.class_id != class_id]
        return self._commit(_corrected(self.stored, others, class_id=class_id))

    def set_hidden(self, ids: Collection[int], hidden: bool) -> bool:
        return self._commit(_changed(self.stored, ids, hidden=hidden))

    def set_crowd(self, ids: Collection[int], crowd: bool) -> bool:
        others = [item.id for item in self.objects if item.id in ids and item.crowd != crowd]
        return self._commit(_corrected(self.stored, others, crowd=crowd))

    def accept_drafts(self, ids: Collection[int]) -> bool:
        return self._commit(self.stored.accepting(ids))

    def reject_drafts(self, ids: Collection[int]) -> bool:
        """Reject drafts. They are kept as negative examples, and are not offered again."""
        return self._commit(self.stored.rejecting(ids))

    def add_drafts(
        self, source: str, drafts: Iterable[LabelObject], class_ids: Collection[int] | None = None
    ) -> bool:
        """Add drafts that the person asked for, by the rules of `with_drafts`."""
        return self.apply(
            lambda labels: with_drafts(labels, source, drafts, self._classes(), class_ids=class_ids)
        )

    def apply(self, change: Callable[[PhotoLabels], PhotoLabels], *, step: bool = True) -> bool:
        """Make any other edit. `change` gets the labels as they are stored."""
        return self._commit(change(replace(self.stored, last_id=self.last_id)), step=step)

    def set_done(self, done: bool) -> bool:
        return self._commit(replace(self.stored, done=done))

    @property
    def _derived(self) -> _DerivedState:
        sources = self.stored, self._classes(), self.allow_overlap
        if any(
            new is not old for new, old in zip(sources, self._last_derived.sources, strict=True)
        ):
            self._last_derived = _DerivedState(*sources)
        return self._last_derived

    def _commit(self, labels: PhotoLabels, *, step: bool = True) -> bool:
        if self.locked or labels == self.stored:
            return False
        if refused := changed_locked(self.stored, labels, self._classes()):
            self.on_refused(refused)
            return False
        labels = reopened_if_gapped(self.stored, labels, self._classes())
        if step:
            self._history.push(labels)
        else:
            self._history.state = labels
        self.on_change()
        return True

    def _off_locked(self, mark: Mark, reserved: Mask) -> Mark:
        """Return an exact mark without the reserved pixels. A mark wholly on them is emptied."""
        covered = mark.covers(self.shape)
        if not (mark.adds and covered.touches(reserved)):
            return mark
        if free := covered - reserved:
            return mark if mark.guides else Patch(free, adds=True)
        locked = (item for item in self.objects if is_locked(item, self._classes()))
        self.on_refused(next(item for item in locked if item.mask.touches(covered)))
        return Patch(free, adds=True)

    def _claimed(self, labels: PhotoLabels, owner: int, pixels: Mask) -> PhotoLabels:
        return labels if self.allow_overlap else claimed(labels, owner, pixels, self._classes())

    def _draw(self, unfinished: Unfinished, *, step: bool = True) -> bool:
        return self._commit(replace(self.stored, unfinished=unfinished or Unfinished()), step=step)

    def _set_prompt(self, drawing: Drawing, previous: Mask | None) -> bool:
        waiting = _is_usable_prompt(drawing.marks, drawing.box, previous)
        guided = drawing.box or any(mark.guides for mark in drawing.marks)
        pick = self.unfinished.pick if waiting and guided else drawing.base
        asked, reopened = len(drawing.marks), self.unfinished.reopened
        waiting = waiting and bool(guided)
        return self._draw(Unfinished(drawing, asked, previous or None, pick, waiting, reopened))

    def _patch(self, object_id: int | None, make: Callable[[Mask, Drawing], Patch]) -> bool:
        item = self.labels.find(object_id)
        if item is None or item.id == self.unfinished.reopened:
            return self.add_mark(make(self.mask, self.unfinished.drawing))
        return self.touch_up(item.id, make(item.mask, item.drawing))


def _is_usable_prompt(marks: Sequence[Mark], box: Region | None, previous: Mask | None) -> bool:
    """Return whether anything says where the object is. Background strokes alone do not."""
    return bool(box or previous or any(mark.adds for mark in marks))


def _corrected(labels: PhotoLabels, ids: Collection[int], **changes: Any) -> PhotoLabels:
    drafts = {item.id for item in labels.drafts if item.id in ids and item.source}
    return _changed(_changed(labels, ids, **changes), drafts, edited=True)


def _changed(labels: PhotoLabels, ids: Collection[int], **changes: Any) -> PhotoLabels:
    objects = (replace(item, **changes) if item.id in ids else item for item in labels.objects)
    return replace(labels, objects=tuple(objects))
