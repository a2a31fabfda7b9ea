"""The findings of one run, which leave the sheet as they are fixed or dismissed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from divseg_engine.core.report import counted
from divseg_engine.project.document import Document
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.findings import Finding, FindingKind, dismissed, fixed
from divseg_engine.project.labels.locking import is_locked
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_gui.document.session import Session
from divseg_gui.features.check.folder_task import FolderTask
from divseg_gui.features.review.sheet_list import SheetEdit, SheetEntry, SheetList


class FindingList(SheetList):
    def __init__(self, session: Session, task: FolderTask) -> None:
        super().__init__(session)
        self.task, self.has_run = task, False
        self._all: list[SheetEntry] = []
        # The entries that were dealt with, on the sheet or on the canvas.
        self._settled: set[object] = set()
        session.folder.changed.connect(self._reset)
        session.photo.edited.connect(self._follow)
        task.changed.connect(self.changed)

    def fix(self, rows: Sequence[int]) -> None:
        classes, entries = self._session.classes.all, self.entries
        # A locked object never gets a new outline. `edit` refuses it, and names the lock.
        ready = [n for n in rows if has_fix(entries[n]) or is_locked(entries[n].item, classes)]
        self.edit(ready, partial(_changed, fixed, classes))
        if waiting := len(rows) - len(ready):
            self.refused.emit(f"There is no new outline yet for {counted(waiting, 'object')}.")

    def dismiss(self, rows: Sequence[int]) -> None:
        self.edit(rows, partial(_changed, dismissed, self._session.classes.all), locked_too=True)

    def _begin(self) -> None:
        self._reset()
        self.has_run = True

    def _reset(self) -> None:
        self._all, self._settled, self.has_run = [], set(), False
        self._update()

    def _add(self, findings: Iterable[Finding]) -> None:
        """Append findings. One that redraws a listed outline gives that its fix instead."""
        by_key = {_key(entry): entry for entry in self._all}
        for finding in findings:
            entry = SheetEntry(finding.photo, finding.item, finding)
            if (old := by_key.get(_key(entry))) and old.finding:
                entry = replace(old, finding=replace(old.finding, redrawn=finding.redrawn))
            by_key[_key(entry)] = entry
        self._all = list(by_key.values())
        self._update()
        if document := self._session.photo.document:
            self._follow(document)

    def _follow(self, document: Document) -> None:
        """Hide the findings that an edit on the canvas has ended, and show those that are back."""
        before, classes = set(self._settled), document.project.classes
        for entry in self._all:
            if entry.name == document.name and entry.finding:
                holds = entry.finding.holds_in(document.labels, classes)
                (self._settled.discard if holds else self._settled.add)(_key(entry))
        if self._settled != before:
            self._update()

    def _on_applied(self, tag: object) -> None:
        self._settled |= self._keys_in(tag)
        self._update()

    def _on_undone(self, tag: object) -> None:
        keys = self._keys_in(tag)
        self._settled -= keys
        self._update()
        if self._is_own(tag):
            self.restored.emit([row for row, x in enumerate(self.entries) if _key(x) in keys])

    def _keys_in(self, tag: object) -> set[object]:
        """Return the findings that an edit of any sheet settles."""
        edited = tag.by_row.values() if isinstance(tag, SheetEdit) else ()
        # The sheet of objects has deleted or reclassified those that have no finding.
        objects = {(entry.name, entry.item.id) for entry in edited if not entry.finding}
        own = (entry for entry in self._all if (entry.name, entry.item.id) in objects)
        return set(map(_key, (*edited, *own)))

    def _update(self) -> None:
        self.entries = [entry for entry in self._all if _key(entry) not in self._settled]
        self.changed.emit()


def has_fix(entry: SheetEntry) -> bool:
    finding = entry.finding
    return bool(finding and (finding.kind is not FindingKind.OUTLINE or finding.redrawn))


def _key(entry: SheetEntry) -> object:
    return entry.name, entry.item.id, entry.item.mask, entry.finding and entry.finding.kind


def _changed(
    change: Callable[[list[Finding], Classes, PhotoLabels], PhotoLabels],
    classes: Classes,
    entries: list[SheetEntry],
    labels: PhotoLabels,
) -> PhotoLabels:
    return change([entry.finding for entry in entries if entry.finding], classes, labels)
