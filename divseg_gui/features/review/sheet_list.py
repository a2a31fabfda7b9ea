"""What every sheet of tiles shares: its entries, and edits of many of them that can be undone."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.report import counted
from divseg_engine.project.labels.findings import Finding
from divseg_engine.project.labels.gaps import guarding_scene
from divseg_engine.project.labels.locking import is_locked
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_gui.document.session import Session


@dataclass(frozen=True, eq=False)
class SheetEntry:
    name: str
    item: LabelObject
    # What is wrong with the object, on a sheet of findings.
    finding: Finding | None = None


# Returns one photo's labels, changed for its entries.
EntryChange = Callable[[list[SheetEntry], PhotoLabels], PhotoLabels]


@dataclass(frozen=True, eq=False)
class SheetEdit:
    """The tag of a batch edit that a sheet has made."""

    sheet: "SheetList"
    by_row: dict[int, SheetEntry]
    # The list that the rows were taken from.
    list_number: int


class SheetList(QObject):
    """A sheet's state. It outlives its dialog, so an edit can be undone later."""

    changed = Signal()
    restored = Signal(object)  # the rows that an undo has brought back
    refused = Signal(str)  # why some entries were not edited

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self.entries: list[SheetEntry] = []
        self._list_number = 0
        session.batch_edits.applied.connect(self._on_applied)
        session.batch_edits.undone.connect(self._on_undone)

    @property
    def can_undo(self) -> bool:
        last = self._session.history.last
        return last is not None and self._is_own(last.tag)

    def read_more(self) -> None:
        """Add entries, if there are more. It is called when the view nears the end."""

    def edit(self, rows: Sequence[int], change: EntryChange, *, locked_too: bool = False) -> None:
        """Change the photos of these rows as one undo step, and take the rows off the sheet."""
        classes, by_name = self._session.classes.all, defaultdict(list)
        by_row = {
            row: self.entries[row]
            for row in sorted(rows)
            if locked_too or not is_locked(self.entries[row].item, classes)
        }
        for entry in by_row.values():
            by_name[entry.name].append(entry)
        if by_row:
            changes = {
                name: guarding_scene(partial(change, entries), classes)
                for name, entries in by_name.items()
            }
            with self._session.workers.change_batch.collecting():
                self._session.batch_edits.do(changes, SheetEdit(self, by_row, self._list_number))
        if locked := len(rows) - len(by_row):
            self.refused.emit(
                f"Not changed, as their class is locked: {counted(locked, 'object')}."
            )

    def undo(self) -> None:
        if self.can_undo and (last := self._session.history.last):
            last.undo()

    def redo(self) -> None:
        if (step := self._session.history.next_redo) and self._is_own(step.tag):
            step.redo()

    def _is_own(self, tag: object) -> bool:
        return isinstance(tag, SheetEdit) and tag.sheet is self

    def _on_applied(self, tag: object) -> None:
        raise NotImplementedError

    def _on_undone(self, tag: object) -> None:
        raise NotImplementedError
