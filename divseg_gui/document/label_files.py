"""Changes to the label files of any photos, open or not, and showing them in the window."""

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.project import Project
from divseg_gui.core.messages import Messages
from divseg_gui.document.navigator import Navigator
from divseg_gui.document.open_folder import OpenFolder
from divseg_gui.document.open_photo import OpenPhoto
from divseg_gui.document.pending_changes import Change


class LabelFiles(QObject):
    written = Signal()  # All changes of `edit_photos` are on disk.

    def __init__(
        self, folder: OpenFolder, photo: OpenPhoto, navigator: Navigator, messages: Messages
    ) -> None:
        super().__init__(folder)
        self._folder, self._photo, self._navigator = folder, photo, navigator
        self._messages = messages
        # Photos whose files may hold drafts that the overview does not know of.
        self._arrivals: set[str] = set()
        photo.left_unchecked.connect(self._note_arrival)
        photo.changed.connect(self._list_arrivals)
        folder.saver.changed.connect(self._list_arrivals)
        folder.saver.verdict_written.connect(self._verdict_written)

    def edit_photos(self, changes: dict[str, Change]) -> None:
        """Change the labels of any photos. For the open one it is an undo step."""
        project, saver = self._folder.project, self._folder.saver
        if project is None:
            return
        for document in {*saver.unsaved, self._photo.document}:
            if document and document.project is project and document.name in changes:
                document.apply(changes.pop(document.name))
        if changes:
            saver.save_verdicts(project, changes)

    def drafts_arrived(self, name: str) -> None:
        """Show what background work has written to a photo's file."""
        if self._photo.document and self._photo.document.name == name:
            self._photo.watcher.look()
        self._note_arrival(name)
        self._list_arrivals()

    def files_rewritten(self) -> None:
        """Many photos' labels have changed on disk, and their documents have been told."""
        self._navigator.forget_cached()
        self._folder.reload()

    def forget_arrivals(self) -> None:
        self._arrivals = set()

    def _note_arrival(self, name: str) -> None:
        self._arrivals.add(name)

    def _list_arrivals(self) -> None:
        """Not while a save is under way, before which the file is older than the document."""
        for name in self._arrivals.difference(self._photo.recent.unsaved(self._folder.project)):
            self._arrivals.discard(name)
            self._folder.overview.refresh(name)

    def _verdict_written(self, project: Project, name: str, problem: str) -> None:
        if problem:
            self._messages.warned.emit(f"Its drafts stay as they were: {problem}")
        if project is self._folder.project:
            document = self._photo.document
            if name not in (self._navigator.target, document and document.name):
                self._photo.recent.forget(name)
                self._navigator.cache.keep_only(name.__ne__)
            self.drafts_arrived(name)
            if not self._folder.saver.has_verdicts:
                self.written.emit()
