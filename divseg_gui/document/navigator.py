"""Moving between the photos of the open project, and reading the next one ahead."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.imaging.display import Display
from divseg_engine.project.document import Document
from divseg_engine.project.scan import ProjectScan
from divseg_gui.core.messages import Messages
from divseg_gui.core.workers import TaskSlot, Workers
from divseg_gui.document.loading import LoadedPhoto
from divseg_gui.document.open_folder import OpenFolder
from divseg_gui.document.open_photo import OpenPhoto
from divseg_gui.document.photo_cache import PhotoCache
from divseg_gui.document.prepared_photo import PreparedPhoto
from divseg_gui.document.selection import Selection

# Beside a photo of more pixels, its neighbours are not held in memory.
MOST_PIXELS_WITH_NEIGHBOURS = 64_000_000
# The same while a big model needs memory too, so that the window stays under 2 GB.
MOST_PIXELS_BESIDE_BIG_MODEL = 25_000_000


class Navigator(QObject):
    changed = Signal()  # `loading` or `target` has changed.
    photo_replaced = Signal(str)  # the name of the open photo, whose content is now another

    def __init__(
        self,
        folder: OpenFolder,
        photo: OpenPhoto,
        selection: Selection,
        workers: Workers,
        messages: Messages,
    ) -> None:
        super().__init__(folder)
        # The photo that is open, or on its way.
        self.target: str | None = None
        self.has_big_model = False
        self.cache = PhotoCache(workers, self)
        # `FolderOpener` reads the next project here. That counts as `loading` too.
        self.folder_task = TaskSlot(workers)
        self._folder, self._photo, self._selection = folder, photo, selection
        self._overview, self._messages = folder.overview, messages
        # The open photo's labels when its replaced file began to be read.
        self._read_again_at: object = None
        # The direction of the last step, or 0 after a jump.
        self._heading = 0
        # The photo that is likely to be opened next, if that is not the neighbour.
        self._expected: str | None = None
        # The changes of photo and project that wait while the photo is held, or else None.
        self._held_back: list[Callable[[], object]] | None = None
        self._overview.scanned.connect(self._follow_scan)
        self.cache.loaded.connect(self._loaded)
        self.cache.failed.connect(self._not_loaded)
        photo.watcher.photo_replaced.connect(self._load_again)

    @property
    def loading(self) -> bool:
        """Whether a project or a photo that was asked for is still on its way."""
        return self.folder_task.busy or bool(self._held_back) or self.target != self._open_name

    @property
    def heading(self) -> int:
        """1, or -1 while the user steps backwards through the list."""
        return self._heading or 1

    @property
    def has_room_for_neighbours(self) -> bool:
        """Whether other photos may be in memory beside the open one."""
        most = MOST_PIXELS_BESIDE_BIG_MODEL if self.has_big_model else MOST_PIXELS_WITH_NEIGHBOURS
        return self._photo.document is not None and math.prod(self._photo.document.shape) <= most

    @property
    def _open_name(self) -> str | None:
        return self._photo.document.name if self._photo.document else None

    def go_to(self, name: str, heading: int = 0) -> None:
        project, document = self._folder.project, self._photo.document
        if project is None or document is None or name == self.target:
            return
        self.target, self._heading = name, heading
        self.cache.keep_only({name, document.name}.__contains__)
        self.changed.emit()
        if name != document.name:
            self.cache.load(project, name)

    def step(self, step: int) -> None:
        """Go to the next photo of the list, or with -1 to the one before."""
        if name := self.target and self._overview.neighbour(self.target, step):
            self.go_to(name, step)
        elif self._overview.complete:
            end = "last" if step > 0 else "first"
            self._messages.informed.emit(f"This is the {end} photo of the list")

    def go_to_unfinished(self) -> None:
        if not self._overview.complete:
            self._messages.informed.emit("The folder is still being read")
        elif name := self.target and self._overview.next_unfinished(self.target):
            self.go_to(name)
        else:
            self._messages.informed.emit("No other photo of the list is unfinished")

    def expect(self, name: str | None) -> None:
        """Read this photo ahead, and not the neighbour."""
        if name and name != self._expected and self._photo.document and not self.loading:
            self._expected = name
            self.cache.keep_only({name, self._open_name}.__contains__)
            self._look_ahead()

    def show_as(self, display: Display, prepared: PreparedPhoto) -> None:
        """Give the open photo other pixels. Its labels, its selection and the pick stay."""
        photo = self._photo
        if photo.loaded:
            photo.loaded = replace(photo.loaded, display=display, prepared=prepared)
            self.cache.ready[photo.loaded.name] = photo.loaded
            photo.pixels_changed.emit()

    def display_saved(self, name: str | None) -> None:
        """Forget the copies that were read before the look of this photo, or of all, changed."""
        if name != self._open_name:
            self.forget_cached(name)
            self._look_ahead()
            self._photo.pixels_changed.emit()

    def forget_cached(self, name: str | None = None) -> None:
        """Drop one photo from the cache, or all with None. The open photo stays."""
        project, here = self._folder.project, self._open_name
        self.cache.keep_only(lambda each: each == here or name not in (None, each))
        if project and self.target and self.target != here:
            self.cache.load(project, self.target)

    def hold_photo(self, holds: bool) -> None:
        """While it is held, the open photo stays, so that the steps given on it can be done."""
        if holds:
            self._held_back = self._held_back or []
        elif self._held_back is not None:
            changes, self._held_back = self._held_back, None
            for change in changes:
                change()
            if changes:
                self.changed.emit()

    def when_free(self, change: Callable[[], object]) -> None:
        """Change the photo or the project now, or as soon as the photo is no longer held."""
        if self._held_back is None:
            change()
        else:
            self._held_back.append(change)

    def restart_at(self, first: LoadedPhoto | None) -> None:
        """Forget the previous project's photos, and switch to this one. `announce` must follow."""
        self.cache.keep_only(lambda _: False)
        self._photo.recent.clear()
        self._heading = 0
        self._place(first)

    def announce(self) -> None:
        self._photo.announce()
        self._selection.changed.emit()
        self.changed.emit()
        self._look_ahead()

    def _place(self, loaded: LoadedPhoto | None) -> None:
        self._read_again_at = self._expected = None
        self.target, self._selection.ids = loaded.name if loaded else None, ()
        if loaded:
            self.cache.ready[loaded.name] = loaded
        self._photo.replace(loaded)

    def _follow_scan(self, scan: ProjectScan) -> None:
        if self.target in scan.followed and self._overview.place(self.target) is None:
            self.go_to(scan.followed[self.target])
        self._photo.watcher.look()
        self._look_ahead()

    def _loaded(self, loaded: LoadedPhoto) -> None:
        folder, project = self._folder, self._folder.project
        if loaded.name == self.target:
            self.when_free(lambda: self._arrived(loaded) if project is folder.project else None)
        else:
            self._arrived(loaded)

    def _arrived(self, loaded: LoadedPhoto) -> None:
        self._overview.note_unreadable(loaded.name, None)
        if loaded.name == self.target and loaded.prepared is not self._photo.prepared:
            document = self._photo.document
            if (
                document
                and document.name == loaded.name
                and self._is_edited_since_reading(document)
            ):
                self._load_again()  # The labels that came with it are out of date.
                return
            self._place(loaded)
            self.announce()

    def _not_loaded(self, name: str, error: BaseException) -> None:
        if name != self.target or self._photo.document is None:
            return  # It was only being prepared. It is reported when the user gets there.
        self._overview.note_unreadable(name, str(error))
        following = self._overview.neighbour(name, self._heading) if self._heading else None
        self.go_to(following or self._photo.document.name, self._heading)
        self._messages.report_read_error(error)

    def _load_again(self) -> None:
        # Not before, or the labels would be read without the last edits.
        self._folder.saver.after_saves(partial(self._load_now, self._photo.document))

    def _load_now(self, document: Document | None) -> None:
        project = self._folder.project
        if project and document and document is self._photo.document and not self.loading:
            self._read_again_at = document.stored
            self.cache.keep_only(lambda _: False)
            self.cache.load(project, document.name)
            self.photo_replaced.emit(document.name)

    def _is_edited_since_reading(self, document: Document) -> bool:
        return self._read_again_at is not None and document.stored is not self._read_again_at

    def _look_ahead(self) -> None:
        document = self._photo.document
        if document is None or self.loading:
            return
        if not self.has_room_for_neighbours:
            self.cache.keep_only({document.name}.__contains__)
        elif following := self._expected or self._overview.neighbour(document.name, self.heading):
            self.cache.load(document.project, following)
