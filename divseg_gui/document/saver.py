"""Saves every edit in the background, and keeps whatever could not be saved until it can be."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Qt, QTimer, Signal

from divseg_engine.core.errors import Cancelled
from divseg_engine.project.document import Document
from divseg_engine.project.project import Conflict, LabelProject
from divseg_engine.project.storage import bookmarks
from divseg_engine.project.storage.autosave import Autosave
from divseg_engine.project.storage.waiting import Listener, listening
from divseg_gui.document.pending_changes import ChangeOf, PendingChanges

_Key = Document | LabelProject | PendingChanges

RETRY_MS = 3000
# A save that has waited this long for its lock lets the saves of other projects go first.
_LOCK_WAIT_SECONDS = 10
# After the window has gone, a write gets this long to end. A lost drive can hold one for minutes.
_STOP_SECONDS = 1


class SaveState(Enum):
    SAVED = "Saved"
    SAVING = "Saving…"
    FAILED = "Not saved"


class Saver(QObject):
    """Owns the save queue. It outlives the open project, so unsaved work is never dropped."""

    changed = Signal()
    # The project, and the photos of a pending change that was written, each with its error or "".
    change_written = Signal(object, object)
    _attempted = Signal()
    _lock_wait_changed = Signal(object)

    def __init__(self, wait_for_paint: Callable[[], object], parent: QObject) -> None:
        super().__init__(parent)
        self._wait_for_paint = wait_for_paint
        self._autosave: Autosave[_Key] = Autosave(self._attempted.emit)
        # Bookmarks are saved separately, because losing one loses no work.
        self._bookmarks: Autosave[tuple[Path, str]] = Autosave()
        self._retry = QTimer(self, singleShot=True, interval=RETRY_MS)
        self._retry.timeout.connect(self.retry)
        self._attempted.connect(self._on_attempted, Qt.ConnectionType.QueuedConnection)
        self._lock_wait_changed.connect(self._note_wait, Qt.ConnectionType.QueuedConnection)
        # Why a save waits for another writer, if it has done so for long.
        self.wait_reason: str | None = None
        self._after_saves: list[Callable[[], object]] = []
        self._stopped = threading.Event()

    @property
    def state(self) -> SaveState:
        if self._autosave.failures:
            return SaveState.FAILED
        return SaveState.SAVING if self._autosave.unsaved else SaveState.SAVED

    @property
    def all_saved(self) -> bool:
        return self.state is SaveState.SAVED

    @property
    def unsaved(self) -> list[Document]:
        return [key for key in self._autosave.unsaved if isinstance(key, Document)]

    @property
    def unsaved_projects(self) -> set[LabelProject]:
        return set(map(_project_of, self._autosave.unsaved))

    @property
    def has_pending_changes(self) -> bool:
        return any(self._unsaved_changes())

    @property
    def conflicts(self) -> dict[Document, Conflict]:
        """Return the documents whose files someone else has changed."""
        return {
            key: why
            for key, why in self._autosave.failures.items()
            if isinstance(key, Document) and isinstance(why, Conflict)
        }

    @property
    def failing_project(self) -> LabelProject | None:
        return next(map(_project_of, self._autosave.failures), None)

    @property
    def failure(self) -> Exception | None:
        """Return the error that makes saving fail, unless it is a conflict."""
        errors = self._autosave.failures.values()
        return next((error for error in errors if not isinstance(error, Conflict)), None)

    def save(self, document: Document) -> None:
        self._request(document, document.save)
        self.changed.emit()

    def save_classes(self, project: LabelProject) -> None:
        self._request(project, project.save_classes)
        self.changed.emit()

    def save_changes(self, project: LabelProject, names: list[str], change_of: ChangeOf) -> None:
        """Change the files of photos that have no document, after all earlier such changes."""
        pending = (each for each in self._unsaved_changes() if each.project is project)
        queue = next(pending, PendingChanges(project, self._wait_for_paint))
        queue.add(names, change_of)

        def write() -> None:
            queue.write_next(partial(self.change_written.emit, project))
            if queue:
                self._request(queue, write)

        self._request(queue, write)
        self.changed.emit()

    def remember(self, folder: Path, topic: bookmarks.Topic, value: str) -> None:
        def write() -> None:
            with suppress(OSError):
                bookmarks.remember(folder, topic, value)

        self._bookmarks.request((folder, topic), write)

    def retry(self) -> None:
        self._autosave.retry()

    def after_saves(self, proceed: Callable[[], object]) -> None:
        """Call `proceed` once every save has succeeded or failed, which may be at once."""
        if self._autosave.busy:
            self._after_saves.append(proceed)
        else:
            proceed()

    def stop(self) -> None:
        """Wait briefly for the current write, and stop retrying."""
        self._retry.blockSignals(True)
        self._after_saves.clear()
        self._stopped.set()
        self._bookmarks.wait(_STOP_SECONDS)
        self._autosave.wait(_STOP_SECONDS)

    def _request(self, key: _Key, save: Callable[[], object]) -> None:
        def attempt() -> None:
            self._wait_for_paint()
            deadline = time.monotonic() + _LOCK_WAIT_SECONDS

            def check() -> None:
                if self._stopped.is_set() or time.monotonic() > deadline:
                    raise Cancelled

            try:
                with listening(Listener(self._lock_wait_changed.emit, check)):
                    save()
            except Cancelled:
                if self._stopped.is_set():
                    raise
                self._autosave.request(key, attempt)

        self._autosave.request(key, attempt)

    def _note_wait(self, reason: str | None) -> None:
        # The reason stays until all is saved, so that the banner does not flicker between attempts.
        if reason:
            self.wait_reason = reason
            self.changed.emit()

    def _unsaved_changes(self) -> list[PendingChanges]:
        return [key for key in self._autosave.unsaved if isinstance(key, PendingChanges)]

    def _on_attempted(self) -> None:
        if self.failure and not self._retry.isActive():
            self._retry.start()
        if not self._autosave.busy:
            self.wait_reason = None
        self.changed.emit()
        while self._after_saves and not self._autosave.busy:
            self._after_saves.pop(0)()


def _project_of(key: _Key) -> LabelProject:
    return key if isinstance(key, LabelProject) else key.project
