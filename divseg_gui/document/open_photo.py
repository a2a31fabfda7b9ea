"""The open photo: its pixels, and the document that holds its labels."""

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_gui.core.messages import Messages
from divseg_gui.core.workers import Workers
from divseg_gui.document.file_watcher import FileWatcher
from divseg_gui.document.loading import LoadedPhoto
from divseg_gui.document.open_folder import OpenFolder
from divseg_gui.document.precomputed_photo import PrecomputedPhoto
from divseg_gui.document.recent_documents import RecentDocuments


class OpenPhoto(QObject):
    """Edit `document` directly: every change is saved, and announced by `labels_changed`."""

    changed = Signal()  # Another photo is open, or none.
    labels_changed = Signal()
    edited = Signal(object)  # any Document, also one that is no longer open
    # The display settings of this photo, and perhaps of others, have changed.
    pixels_changed = Signal()
    # The name of a photo that was left before its labels were compared with their file.
    left_unchecked = Signal(str)

    def __init__(self, folder: OpenFolder, workers: Workers, messages: Messages) -> None:
        super().__init__(folder)
        self.document: Document | None = None
        self.loaded: LoadedPhoto | None = None
        self.recent = RecentDocuments(folder.saver, self._on_edited)
        self.watcher = FileWatcher(workers, folder.saver, self)
        self._folder, self._messages = folder, messages
        self._allow_overlap = False
        # While this window rewrites label files, and until the watcher has read them after that.
        self._is_own_change = self._is_rewriting = False
        folder.labels_affected.connect(self.labels_changed)
        self.watcher.checked.connect(folder.classes.follow)
        self.watcher.checked.connect(folder.reload_if_requested)
        self.watcher.drafts_written.connect(folder.request_reload)
        self.watcher.photo_gone.connect(folder.reload)
        self.watcher.labels_reloaded.connect(self._report_outside_change)
        self.watcher.caught_up.connect(self._end_own_change)

    @property
    def prepared(self) -> PrecomputedPhoto | None:
        return self.loaded.prepared if self.loaded else None

    def replace(self, photo: LoadedPhoto | None) -> None:
        """Switch to another photo without announcing it. `announce` must follow."""
        project = self._folder.project
        if self.document and self.document.project is project and self.watcher.may_be_outdated:
            self.left_unchecked.emit(self.document.name)
        self.document, self.loaded = None, photo
        if photo and project:
            self.document = self.recent.open(project, photo.name, photo.version)
            self.document.allow_overlap = self._allow_overlap
            self.document.on_refused = self._report_locked
        self.watcher.watch(self.document, photo.file_state if photo else None)

    def announce(self) -> None:
        if document := self.document:
            self._folder.overview.note_open(document)
            self._folder.saver.remember(document.project.folder, "photo", document.name)
        self.changed.emit()
        self.labels_changed.emit()

    def accept(self) -> bool:
        """Make the unfinished object an object of the current class."""
        document = self.document
        if document is None or document.locked or not document.mask:
            return False
        return document.accept(self._folder.classes.for_new_object())

    def set_allow_overlap(self, allowed: bool) -> None:
        self._allow_overlap = allowed
        if self.document:
            self.document.allow_overlap = allowed
            self.labels_changed.emit()

    def set_rewriting(self, is_rewriting: bool) -> None:
        """Say whether this window may change label files behind the document, as an import does."""
        self._is_own_change, self._is_rewriting = True, is_rewriting
        self.watcher.check()

    def _on_edited(self, document: Document) -> None:
        self._folder.saver.save(document)
        if document.project is self._folder.project:
            self._folder.overview.note(document)
        self.edited.emit(document)
        if document is self.document:
            self.labels_changed.emit()

    def _report_locked(self, item: LabelObject) -> None:
        name = self._folder.classes.all[item.class_id].name
        self._messages.informed.emit(f"“{name}” is locked. Click its lock in the list of classes.")

    def _end_own_change(self) -> None:
        self._is_own_change = self._is_rewriting

    def _report_outside_change(self) -> None:
        if not self._is_own_change:
            self._messages.informed.emit(
                "This photo's labels were changed elsewhere, and are shown as they are now"
            )
