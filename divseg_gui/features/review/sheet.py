"""One class's drafts or accepted objects across the listed photos, edited many at a time."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import filterfalse

from PySide6.QtCore import Signal

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import check_cancelled
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.review.sheet_list import SheetEdit, SheetEntry, SheetList
from divseg_gui.features.review.sheet_order import SheetOrder, ordered

# Photos are read until one of these is reached, and more as the sheet is worked through.
BATCH_DRAFTS, BATCH_PHOTOS = 2000, 400


class ContactSheet(SheetList):
    """The contact sheet's state. With `drafts` it lists those, and otherwise accepted objects."""

    # The sheet would sort better with `overview.oddness`.
    oddness_wanted = Signal()
    refine_requested = Signal(object)  # the entries

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._task = TaskSlot(session.workers)
        self.order, self.drafts = SheetOrder.BEST_SCORE, True
        self.close()
        session.folder.changed.connect(self.close)
        session.label_files.written.connect(self._read_if_due)
        session.overview.summary_changed.connect(self._on_summary_changed)
        session.overview.scanned.connect(self._on_scanned)

    @property
    def is_reading(self) -> bool:
        return self._task.busy or self._is_due

    @property
    def has_more(self) -> bool:
        """Return whether some photos of the class have not been read yet."""
        return bool(self._unread)

    def list_class(
        self, class_id: int | None, order: SheetOrder, first: Sequence[str] = (), *, drafts: bool
    ) -> None:
        """List a class's drafts or accepted objects. The photos in `first` are read first."""
        self._task.drop()
        self.class_id, self.order, self.drafts = class_id, order, drafts
        self.entries, self._list_number = [], self._list_number + 1
        names = self._ordered_photos() if class_id is not None else []
        self._unread = list(dict.fromkeys([*first, *names])) if first else names
        self._known, self._is_due = set(self._unread), False
        self.read_more()
        self.changed.emit()

    def list_again(self) -> None:
        self.list_class(self.class_id, self.order, drafts=self.drafts)

    def close(self) -> None:
        self.list_class(None, self.order, drafts=self.drafts)

    def read_more(self) -> None:
        if self._unread and not self._task.busy:
            self._is_due = True
            self._read_if_due()

    def accept(self, rows: Sequence[int]) -> None:
        if self.drafts:
            self.edit(rows, lambda shown, labels: labels.accepting(_unchanged(shown, labels)))

    def remove(self, rows: Sequence[int]) -> None:
        """Reject drafts, or delete accepted objects."""
        self.edit(rows, _removed)

    def reclassify(self, rows: Sequence[int], class_id: int) -> None:
        self.edit(rows, partial(_reclassified, class_id))

    def _on_applied(self, tag: object) -> None:
        # Redo can repeat an edit of an earlier list.
        if isinstance(tag, SheetEdit) and (tag.sheet, tag.list_number) == (self, self._list_number):
            gone = set(tag.by_row.values())
            self.entries = [entry for entry in self.entries if entry not in gone]
            self.changed.emit()
        elif self.class_id is not None:
            self.list_again()

    def _on_undone(self, tag: object) -> None:
        if self.class_id is None:
            return
        if not isinstance(tag, SheetEdit) or tag.sheet is not self:
            self.list_again()
        elif tag.list_number == self._list_number:
            for row, entry in tag.by_row.items():
                self.entries.insert(row, entry)
            self.changed.emit()
            self.restored.emit(list(tag.by_row))
        else:
            entries = list(tag.by_row.values())
            names, item = [entry.name for entry in entries], entries[0].item
            order = self.order if item.draft == self.drafts else SheetOrder.PHOTO
            self.list_class(item.class_id, order, names, drafts=item.draft)

    def _ordered_photos(self) -> list[str]:
        overview, order = self._session.overview, self.order
        index, classes = overview.summary_index, overview.classes
        holders = index.holding(classes, self.class_id, draft=self.drafts)
        names = list(filter(holders.__contains__, overview.shown))
        if order is SheetOrder.ODD:
            names.sort(key=lambda name: -max(overview.oddness.get(name, {}).values(), default=0))
        elif order in (SheetOrder.BEST_SCORE, SheetOrder.UNCERTAIN):
            priorities = index.review_priorities(classes, self.class_id)
            names.sort(key=priorities.__getitem__, reverse=order is SheetOrder.UNCERTAIN)
        return names

    def _on_summary_changed(self, name: str) -> None:
        """Append a photo with new entries to the end, so that no tile moves during review."""
        overview = self._session.overview
        if self.class_id is None or name in self._known or not overview.passes(name):
            return
        summary = overview.summaries[name]
        if summary.count(overview.classes, draft=self.drafts, class_id=self.class_id):
            self._append([name])

    def _on_scanned(self) -> None:
        if self.class_id is not None:
            self._append(list(filterfalse(self._known.__contains__, self._ordered_photos())))

    def _append(self, names: list[str]) -> None:
        self._known.update(names)
        self._unread += names
        self.changed.emit()

    def _read_if_due(self) -> None:
        session, project = self._session, self._session.folder.project
        # A file with an unwritten edit would list that object again.
        if not self._is_due or session.saver.has_pending_changes or project is None:
            return
        self._is_due = False
        names, in_memory = self._unread[:BATCH_PHOTOS], labels_in_memory(session)
        class_id, drafts, order = self.class_id, self.drafts, self.order
        oddness, frame_gate = session.overview.oddness, session.workers.change_batch.gate

        def read(job: Job) -> tuple[int, list[SheetEntry]]:
            wanted, entries = project.classes.get(class_id), []
            for count, name in enumerate(names, 1):  # noqa: B007
                frame_gate.wait()
                check_cancelled(job.cancel)
                entries += [
                    SheetEntry(name, item)
                    for item in objects_of(project, name, in_memory)
                    if item.draft == drafts and project.classes.get(item.class_id) == wanted
                ]
                if len(entries) >= BATCH_DRAFTS:
                    break
            return count, ordered(entries, order, oddness)

        self._task.start(read, self._on_batch_read)

    def _on_batch_read(self, batch: tuple[int, list[SheetEntry]]) -> None:
        count, entries = batch
        del self._unread[:count]
        self.entries += entries
        self.changed.emit()


def labels_in_memory(session: Session) -> dict[str, PhotoLabels]:
    """Return the labels of the photos whose files may be behind their documents."""
    return {
        each.name: each.labels
        for each in (*session.saver.unsaved, session.photo.document)
        if each and each.project is session.folder.project and not each.locked
    }


def objects_of(
    project: LabelProject, name: str, in_memory: dict[str, PhotoLabels]
) -> list[LabelObject]:
    """Return a photo's objects and drafts, without one that is being refined."""
    with suppress(InputError):  # The list of photos names the problem.
        if labels := in_memory.get(name) or project.read(name):
            return [x for x in labels.objects if x.mask and x.id != labels.unfinished.reopened]
    return []


def _unchanged(entries: list[SheetEntry], labels: PhotoLabels) -> set[int]:
    """Return the ids of the entries that are still as the sheet showed them."""
    shown = {entry.item.id: (entry.item.mask, entry.item.draft) for entry in entries}
    return {item.id for item in labels.objects if shown.get(item.id) == (item.mask, item.draft)}


def _removed(entries: list[SheetEntry], labels: PhotoLabels) -> PhotoLabels:
    ids = _unchanged(entries, labels)
    return labels.rejecting(ids).without(ids)


def _reclassified(class_id: int, entries: list[SheetEntry], labels: PhotoLabels) -> PhotoLabels:
    ids = _unchanged(entries, labels)
    items = (item for item in labels.objects if item.id in ids)
    return labels.replacing(replace(x, class_id=class_id, edited=x.draft) for x in items)
