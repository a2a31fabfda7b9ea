"""Noticing what other windows and programs do to the open photo, its labels and the classes."""

from contextlib import suppress
from dataclasses import dataclass

from PySide6.QtCore import QObject, QTimer, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.project.document import Document
from divseg_engine.project.project import Project, Version
from divseg_engine.project.storage.conflicts import SyncConflict
from divseg_gui.core.workers import TaskSlot, Workers
from divseg_gui.document.saver import Saver

# The files are polled, because network drives and sync folders send no notice of changes.
POLL_MS = 2000


@dataclass(frozen=True)
class _Found:
    file_state: object
    # None if the labels are as they were.
    version: Version | None
    drafts_revision: object


class FileWatcher(QObject):
    # The classes have been read again.
    looked = Signal()
    # The document, which had nothing unsaved, now shows what another person wrote.
    followed = Signal()
    # The document holds all that its file did a moment ago.
    caught_up = Signal()
    # Some program has put drafts on a photo of the project.
    drafts_put = Signal()
    photo_replaced = Signal()
    photo_gone = Signal()

    def __init__(self, workers: Workers, saver: Saver, parent: QObject) -> None:
        super().__init__(parent)
        self._task, self._saver = TaskSlot(workers), saver
        self._document: Document | None = None
        self._file_state: object = None
        self._drafts_revision: object = None
        # The file has changed while the document was being saved.
        self._is_behind = False
        saver.changed.connect(self._look_if_behind)
        self._timer = QTimer(self, interval=POLL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        return self._task.busy

    @property
    def is_unsure(self) -> bool:
        """Whether the file may hold more than the document, by what is known so far."""
        return self.busy or self._is_behind

    def watch(self, document: Document | None, state: object = None) -> None:
        self._document, self._file_state = document, state
        self._task.drop()
        self._timer.stop()
        self.look()

    def look(self) -> None:
        if document := self._document:
            project, name, known = document.project, document.name, document.version
            state = self._file_state
            self._is_behind = False
            self._timer.start()
            self._task.start(
                lambda _: _look(project, name, known, state),
                lambda found: self._compare(document, known, found),
            )

    def _poll(self) -> None:
        if not self.busy:
            self.look()

    def _look_if_behind(self) -> None:
        if self._is_behind and self._document not in self._saver.unsaved:
            self.look()

    def _compare(self, document: Document, known: Version, found: _Found) -> None:
        if found.drafts_revision != self._drafts_revision:
            self._drafts_revision = found.drafts_revision
            self.drafts_put.emit()
        self.looked.emit()
        if found.file_state != self._file_state:
            self._file_state = found.file_state
            (self.photo_replaced if found.file_state else self.photo_gone).emit()
        elif found.version and document.version is known and document not in self._saver.unsaved:
            was_conflict = isinstance(known.problem, SyncConflict)
            if not (document.follow(found.version) or document.locked or was_conflict):
                self.followed.emit()
        elif found.version:
            self._is_behind = True
            self._look_if_behind()
        if not self.busy:
            self.caught_up.emit()


def _look(project: Project, name: str, known: Version, known_state: object) -> _Found:
    state, version = project.photo(name).revision(), None
    # A fault here shows when it matters: at the next save.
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
    return _Found(state, version, project.drafts_revision())
