"""The state that all features of one window share. It knows no feature and no widget."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QObject, Signal

from divseg_gui.core.actions import Actions
from divseg_gui.core.activities import Activities
from divseg_gui.core.messages import Messages
from divseg_gui.core.settings import Settings
from divseg_gui.core.workers import Job, Workers
from divseg_gui.document.batch_edits import BatchEdits
from divseg_gui.document.command_queue import CommandQueue
from divseg_gui.document.folder_history import FolderHistory
from divseg_gui.document.folder_opener import FolderOpener
from divseg_gui.document.label_files import LabelFiles
from divseg_gui.document.navigator import Navigator
from divseg_gui.document.open_folder import OpenFolder
from divseg_gui.document.open_photo import OpenPhoto
from divseg_gui.document.selection import Selection

T = TypeVar("T")

_SHUTDOWN_MS = 3000


class Session(QObject):
    """Creates the shared objects of one window, and connects them to each other."""

    # Something that the widgets show has changed. `app/features.py` lists the causes.
    changed = Signal()

    def __init__(self, settings: Settings, parent: QObject) -> None:
        super().__init__(parent)
        self.settings = settings
        self.workers = workers = Workers(self)
        self.actions = Actions(settings, workers.change_batch, self)
        self.activities = Activities(self)
        self.messages = messages = Messages(workers, self)
        self.folder = folder = OpenFolder(workers, messages, self)
        self.saver, self.classes, self.overview = folder.saver, folder.classes, folder.overview
        self.photo = photo = OpenPhoto(folder, workers, messages)
        self.selection = Selection(folder, photo, messages)
        self.navigator = Navigator(folder, photo, self.selection, workers, messages)
        self.label_files = LabelFiles(folder, photo, self.navigator, messages)
        self.history = FolderHistory(folder, photo)
        self.batch_edits = BatchEdits(folder, photo, self.label_files, self.history, messages)
        self.opener = FolderOpener(folder, self.navigator, self.label_files, messages)
        self.queue = CommandQueue(self)
        self.queue.changed.connect(lambda: self.navigator.hold_photo(self.queue.has_backlog))
        self.queue.steps_skipped.connect(messages.warned)
        workers.change_batch.changed.connect(self.changed)
        workers.waiting.connect(self._show_wait)
        settings.watch(
            lambda: photo.set_allow_overlap(settings.values.allow_overlap), "allow_overlap"
        )

    @property
    def dialog_folder(self) -> Path:
        """Return the folder in which file dialogs start."""
        return Path(next(iter(self.settings.values.recent), Path.home()))

    @property
    def is_reading(self) -> bool:
        """Return whether a project, a photo or labels are being read, in the background too."""
        parts = self.folder, self.navigator.cache, self.photo.watcher
        return self.navigator.loading or any(part.busy for part in parts)

    def attempt(self, work: Callable[[Job], T], done: Callable[[T], object]) -> None:
        """Run work in the background, and tell the user if it fails."""
        self.workers.start(work, done, self.messages.report)

    def stop_file_access(self) -> None:
        self.photo.watcher.watch(None)
        self.folder.stop()

    def shut_down(self, timeout_ms: int = _SHUTDOWN_MS) -> bool:
        """End all background work. Return False if a thread could not be stopped in time."""
        self.stop_file_access()
        return self.workers.close(timeout_ms)

    def _show_wait(self, request: int, reason: str | None) -> None:
        key = f"wait {request}"
        if reason is None:
            self.activities.end(key)
        else:
            self.activities.show(key, reason, stop=partial(self.workers.interrupt, request))
