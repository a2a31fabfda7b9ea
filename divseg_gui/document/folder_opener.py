"""Opening and closing a project."""

import os
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from divseg_engine.imaging.clips import is_named_as_video
from divseg_engine.project.storage.conflicts import SyncConflict
from divseg_engine.project.storage.stored_json import DamagedFile
from divseg_gui.core.messages import Messages
from divseg_gui.core.workers import Job
from divseg_gui.document.label_files import LabelFiles
from divseg_gui.document.loading import OpenedFolder, open_path
from divseg_gui.document.navigator import Navigator
from divseg_gui.document.open_folder import OpenFolder


class FolderOpener(QObject):
    open_begun = Signal()
    opened = Signal(object)  # the Path that `open` was given
    video_given = Signal(object)  # the Path of a video whose frames must be extracted first
    project_damaged = Signal(object, object)  # the Path, and the error about its classes

    def __init__(
        self, folder: OpenFolder, navigator: Navigator, label_files: LabelFiles, messages: Messages
    ) -> None:
        super().__init__(folder)
        self._folder, self._navigator, self._label_files = folder, navigator, label_files
        self._messages = messages

    def open(self, path: Path, *, rebuild: bool = False) -> None:
        """Open a folder or a photo. If that fails, the present one stays."""
        in_use = {project.folder: project for project in self._folder.saver.unsaved_projects}
        self._open_with(path, lambda job: open_path(path, in_use, rebuild, job.cancel))

    def take_over(self, path: Path, opening: Future[OpenedFolder]) -> None:
        """Finish opening a path that `begin_opening` began to read before the window existed."""
        if opening.done() and not opening.exception():
            self._on_opened(path, opening.result())
        else:
            self._open_with(path, lambda _: opening.result())

    def close_project(self) -> None:
        self._navigator.folder_task.drop()
        self._navigator.when_free(partial(self._switch_to, None))

    def _open_with(self, path: Path, read: Callable[[Job], OpenedFolder]) -> None:
        self.open_begun.emit()
        self._navigator.folder_task.start(
            read,
            lambda opened: self._navigator.when_free(partial(self._on_opened, path, opened)),
            partial(self._on_open_failed, path),
        )
        self._navigator.changed.emit()

    def _on_opened(self, path: Path, opened: OpenedFolder) -> None:
        self._switch_to(opened)
        self.opened.emit(path)
        for name, why in opened.unreadable.items():
            self._folder.overview.note_unreadable(name, why)
        if opened.unreadable:
            self._messages.warned.emit(next(iter(opened.unreadable.values())))
        self._folder.reload_after_first_paint()

    def _on_open_failed(self, path: Path, error: BaseException) -> None:
        self._navigator.changed.emit()
        if is_named_as_video(path) and os.path.isfile(path):  # noqa: PTH113
            self.video_given.emit(path)
        elif isinstance(error, DamagedFile | SyncConflict):
            self.project_damaged.emit(path, error)
        else:
            self._messages.report_read_error(error)

    def _switch_to(self, opened: OpenedFolder | None) -> None:
        # All state is in place before the first signal, so that no listener sees two projects.
        self._label_files.forget_stale()
        self._folder.replace(opened)
        self._navigator.restart_at(opened.first if opened else None)
        self._folder.announce(opened)
        self._navigator.announce()
