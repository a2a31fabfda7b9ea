"""Detects changes by other programs to the open photo, its labels and the classes."""

from contextlib import suppress
from dataclasses import dataclass

from PySide6.QtCore import QObject, QTimer, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.project.document import Document
from divseg_engine.project.project import LabelProject, Version
from divseg_engine.project.storage.conflicts import SyncConflict
from divseg_gui.core.workers import TaskSlot, Workers
from divseg_gui.document.saver import Saver

# The files are polled, because network drives and sync folders send no notice of changes.
POLL_MS = 2000


@dataclass(frozen=True)
class _DiskState:
    file_state: object
    # None if the labels are as they were.
    version: Version | None
    drafts_revision: object


class FileWatcher(QObject):
    """Polls the open photo's files on a worker, and reloads labels that changed on disk."""

    # The classes have been read again.
    checked = Signal()
    # The document, which had nothing unsaved, now shows what another person wrote.
    labels_reloaded = Signal()
    # The document holds all that its file did a moment ago.
    caught_up = Signal()
    # Some program has put drafts on a photo of the project.
    drafts_written = Signal()
    photo_replaced = Signal()
    photo_gone = Signal()

    def __init__(self, workers: Workers, saver: Saver, parent: QObject) -> None:
        super().__init__(parent)
        self._task, self._saver = TaskSlot(workers), saver
        self._document: Document | None = None
        self._file_state: object = None
        self._drafts_revision: object = None
        # The file has changed while the document was being saved.
        self._needs_recheck = False
        saver.changed.connect(self._recheck_if_needed)
        self._timer = QTimer(self, interval=POLL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        return self._task.busy

    @property
    def may_be_outdated(self) -> bool:
        """Return whether the file may hold more than the document, by what is known so far."""
        return self.busy or self._needs_recheck

    def watch(self, document: Document | None, state: object = None) -> None:
        self._document, self._file_state = document, state
        self._task.drop()
        self._timer.stop()
        self.check()

    def check(self) -> None:
        if document := self._document:
            project, name, known = document.project, document.name, document.version
            state = self._file_state
            self._needs_recheck = False
            self._timer.start()
            self._task.start(
                lambda _: _read_disk_state(project, name, known, state),
                lambda found: self._compare(document, known, found),
            )

    def _poll(self) -> None:
        if not self.busy:
            self.check()

    def _recheck_if_needed(self) -> None:
        if self._needs_recheck and self._document not in self._saver.unsaved:
            self.check()

    def _compare(self, document: Document, known: Version, found: _DiskState) -> None:
        if found.drafts_revision != self._drafts_revision:
            self._drafts_revision = found.drafts_revision
            self.drafts_written.emit()
        self.checked.emit()
        if found.file_state != self._file_state:
            self._file_state = found.file_state
            (self.photo_replaced if found.file_state else self.photo_gone).emit()
        elif found.version and document.version is known and document not in self._saver.unsaved:
            was_conflict = isinstance(known.problem, SyncConflict)
            if not (document.follow(found.version) or document.locked or was_conflict):
                self.labels_reloaded.emit()
        elif found.version:
            self._needs_recheck = True
            self._recheck_if_needed()
        if not self.busy:
            self.caught_up.emit()


def _read_disk_state(
    project: LabelProject, name: str, known: Version, known_state: object
) -> _DiskState:
    state, version = project.photo(name).revision(), None
    # Errors are ignored here. The next save reports them.
    with suppress(InputError):
        project.reload_classes()
    with suppress(InputError):
        if state and state == known_state:
            is_written = project.digest(name) != known.digest
            if (
                is_written
                or isinstance(known.problem, SyncConflict)
                or project.has_conflict_copy(name)
            ):
                version = project.load(name, known.labels.blank)
                if not is_written and str(version.problem) == str(known.problem):
                    version = None
    return _DiskState(state, version, project.drafts_revision())
