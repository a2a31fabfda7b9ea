"""Changes the labels of any photos, open or not, and keeps the window up to date with them."""

from collections.abc import Callable, Iterable

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.document import Document
from divseg_engine.project.project import LabelProject
from divseg_gui.core.messages import Messages
from divseg_gui.document.navigator import Navigator
from divseg_gui.document.open_folder import OpenFolder
from divseg_gui.document.open_photo import OpenPhoto
from divseg_gui.document.pending_changes import Change, ChangeOf

# After a change to more photos than this, a scan on a worker replaces all summaries at once.
MOST_REFRESHED = 200


class LabelFiles(QObject):
    written = Signal()  # All changes of `edit_photos` are on disk.

    def __init__(
        self, folder: OpenFolder, photo: OpenPhoto, navigator: Navigator, messages: Messages
    ) -> None:
        super().__init__(folder)
        self._folder, self._photo, self._navigator = folder, photo, navigator
        self._messages = messages
        # Photos whose files may hold drafts that the overview does not know of.
        self._stale_photos: set[str] = set()
        photo.left_unchecked.connect(self._mark_stale)
        photo.changed.connect(self._refresh_stale)
        folder.saver.changed.connect(self._refresh_stale)
        folder.saver.change_written.connect(self._on_change_written)

    def edit_photos(
        self, names: Iterable[str], change_of: ChangeOf, apply: Callable[[Document, Change], object]
    ) -> None:
        """Change any photos: by `apply` if they are open or unsaved, and else in their files."""
        project, saver, rest = self._folder.project, self._folder.saver, list(names)
        if project is None:
            return
        for document in {*saver.unsaved, self._photo.document}:
            if document and document.project is project and document.name in rest:
                rest.remove(document.name)
                apply(document, change_of(document.name))
        if rest:
            saver.save_changes(project, rest, change_of)

    def drafts_arrived(self, name: str) -> None:
        """Show what background work has written to a photo's file."""
        if self._photo.document and self._photo.document.name == name:
            self._photo.watcher.check()
        self._mark_stale(name)
        self._refresh_stale()

    def files_rewritten(self) -> None:
        """Reload the folder after many label files changed. Update open documents first."""
        self._navigator.forget_cached()
        self._folder.reload()

    def forget_stale(self) -> None:
        self._stale_photos = set()

    def _mark_stale(self, name: str) -> None:
        self._stale_photos.add(name)

    def _refresh_stale(self) -> None:
        """Refresh the stale summaries, except for photos that are still being saved."""
        for name in self._stale_photos.difference(self._photo.recent.unsaved(self._folder.project)):
            self._stale_photos.discard(name)
            self._folder.overview.refresh(name)

    def _on_change_written(self, project: LabelProject, problems: dict[str, str]) -> None:
        if problem := next(filter(None, problems.values()), ""):
            self._messages.warned.emit(f"A photo's labels could not be changed: {problem}")
        if project is not self._folder.project:
            return
        document = self._photo.document
        in_use = self._navigator.target, document and document.name

        def is_kept(name: str) -> bool:
            return name in in_use or name not in problems

        for name in [each.name for each in self._photo.recent if not is_kept(each.name)]:
            self._photo.recent.forget(name)
        self._navigator.cache.keep_only(is_kept)
        if document and document.name in problems:
            self._photo.watcher.check()
        if len(problems) > MOST_REFRESHED:
            self._folder.reload()
        else:
            self._stale_photos.update(problems)
            self._refresh_stale()
        if not self._folder.saver.has_pending_changes:
            self.written.emit()
