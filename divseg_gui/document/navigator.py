"""Moves between the photos of the open project, and prefetches the next one."""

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
from divseg_gui.document.precomputed_photo import PrecomputedPhoto
from divseg_gui.document.selection import Selection

# While a photo with more pixels is open, its neighbours are not kept in memory.
MOST_PIXELS_WITH_NEIGHBOURS = 64_000_000
# This limit applies while a large model is loaded, so that the window stays under 2 GB.
MOST_PIXELS_BESIDE_BIG_MODEL = 25_000_000


class Navigator(QObject):
    """Loads the `target` photo on a worker, and then makes it the open photo."""

    changed = Signal()  # `loading` or `target` has changed.
    photo_replaced = Signal(str)  # the name of the open photo, whose file was replaced

    def __init__(
        self,
        folder: OpenFolder,
        photo: OpenPhoto,
        selection: Selection,
        workers: Workers,
        messages: Messages,
    ) -> None:
        super().__init__(folder)
        # The photo that is open, or is being loaded.
        self.target: str | None = None
        self.has_big_model = False
        self.cache = PhotoCache(workers, self)
        # `FolderOpener` reads the next project here. That counts as `loading` too.
        self.folder_task = TaskSlot(workers)
        self._folder, self._photo, self._selection = folder, photo, selection
        self._overview, self._messages = folder.overview, messages
        # The open photo's labels when its replaced file began to be read.
        self._labels_at_reload: object = None
        # The direction of the last step, or 0 after a jump.
        self._direction = 0
        # The photo that is likely to be opened next, if that is not the neighbour.
        self._likely_next: str | None = None
        # The switches of photo or project that wait for `hold_photo(False)`. None while nothing
        # holds the photo.
        self._deferred: list[Callable[[], object]] | None = None
        self._overview.scanned.connect(self._on_scanned)
        self.cache.loaded.connect(self._on_loaded)
        self.cache.failed.connect(self._on_load_failed)
        photo.watcher.photo_replaced.connect(self._reload_after_saves)

    @property
    def loading(self) -> bool:
        """Return whether a project or a photo that the user asked for is still loading."""
        return self.folder_task.busy or bool(self._deferred) or self.target != self._open_name

    @property
    def direction(self) -> int:
        """Return 1, or -1 while the user steps backwards through the list."""
        return self._direction or 1

    @property
    def has_room_for_neighbours(self) -> bool:
        """Return whether other photos may be in memory beside the open one."""
        most = MOST_PIXELS_BESIDE_BIG_MODEL if self.has_big_model else MOST_PIXELS_WITH_NEIGHBOURS
        return self._photo.document is not None and math.prod(self._photo.document.shape) <= most

    @property
    def _open_name(self) -> str | None:
        return self._photo.document.name if self._photo.document else None

    def go_to(self, name: str, direction: int = 0) -> None:
        project, document = self._folder.project, self._photo.document
        if project is None or document is None or name == self.target:
            return
        self.target, self._direction = name, direction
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
        """Prefetch this photo instead of the next one in the list."""
        if name and name != self._likely_next and self._photo.document and not self.loading:
            self._likely_next = name
            self.cache.keep_only({name, self._open_name}.__contains__)
            self._prefetch()

    def show_as(self, display: Display, prepared: PrecomputedPhoto) -> None:
        """Replace the open photo's pixels after an adjustment. Labels, selection and pick stay."""
        photo = self._photo
        if photo.loaded:
            photo.loaded = replace(photo.loaded, display=display, prepared=prepared)
            self.cache.ready[photo.loaded.name] = photo.loaded
            photo.pixels_changed.emit()

    def display_saved(self, name: str | None) -> None:
        """Drop the cached pixels of a photo whose display settings changed, or of all with None."""
        if name != self._open_name:
            self.forget_cached(name)
            self._prefetch()
            self._photo.pixels_changed.emit()

    def forget_cached(self, name: str | None = None) -> None:
        """Drop one photo from the cache, or all with None. The open photo stays."""
        project, here = self._folder.project, self._open_name
        self.cache.keep_only(lambda each: each == here or name not in (None, each))
        if project and self.target and self.target != here:
            self.cache.load(project, self.target)

    def hold_photo(self, holds: bool) -> None:
        """Delay switching to another photo, so that queued commands still run on this one."""
        if holds:
            self._deferred = self._deferred or []
        elif self._deferred is not None:
            changes, self._deferred = self._deferred, None
            for change in changes:
                change()
            if changes:
                self.changed.emit()

    def when_free(self, change: Callable[[], object]) -> None:
        """Change the photo or the project now, or as soon as the photo is no longer held."""
        if self._deferred is None:
            change()
        else:
            self._deferred.append(change)

    def restart_at(self, first: LoadedPhoto | None) -> None:
        """Forget the previous project's photos, and switch to this one. `announce` must follow."""
        self.cache.keep_only(lambda _: False)
        self._photo.recent.clear()
        self._direction = 0
        self._switch_to(first)

    def announce(self) -> None:
        self._photo.announce()
        self._selection.changed.emit()
        self.changed.emit()
        self._prefetch()

    def _switch_to(self, loaded: LoadedPhoto | None) -> None:
        self._labels_at_reload = self._likely_next = None
        self.target, self._selection.ids = loaded.name if loaded else None, ()
        if loaded:
            self.cache.ready[loaded.name] = loaded
        self._photo.replace(loaded)

    def _on_scanned(self, scan: ProjectScan) -> None:
        if self.target and self._overview.place(self.target) is None:
            # The photo was renamed, or it is a stack that the scan has listed as its planes.
            planes = (name for name in scan.names if name.startswith(f"{self.target}/"))
            self.go_to(scan.followed.get(self.target) or next(planes, self.target))
        self._photo.watcher.check()
        self._prefetch()

    def _on_loaded(self, loaded: LoadedPhoto) -> None:
        folder, project = self._folder, self._folder.project
        if loaded.name == self.target:
            self.when_free(
                lambda: self._show_if_target(loaded) if project is folder.project else None
            )
        else:
            self._show_if_target(loaded)

    def _show_if_target(self, loaded: LoadedPhoto) -> None:
        self._overview.note_unreadable(loaded.name, None)
        if loaded.name == self.target and loaded.prepared is not self._photo.prepared:
            document = self._photo.document
            if (
                document
                and document.name == loaded.name
                and self._is_edited_since_reading(document)
            ):
                self._reload_after_saves()  # The labels that came with it are out of date.
                return
            self._switch_to(loaded)
            self.announce()

    def _on_load_failed(self, name: str, error: BaseException) -> None:
        if name != self.target or self._photo.document is None:
            return  # It was only prefetched. The error is reported when the user opens it.
        self._overview.note_unreadable(name, str(error))
        following = self._overview.neighbour(name, self._direction) if self._direction else None
        self.go_to(following or self._photo.document.name, self._direction)
        self._messages.report_read_error(error)

    def _reload_after_saves(self) -> None:
        # Wait for the saves, or the labels would be read without the latest edits.
        self._folder.saver.after_saves(partial(self._reload, self._photo.document))

    def _reload(self, document: Document | None) -> None:
        project = self._folder.project
        if project and document and document is self._photo.document and not self.loading:
            self._labels_at_reload = document.stored
            self.cache.keep_only(lambda _: False)
            self.cache.load(project, document.name)
            self.photo_replaced.emit(document.name)

    def _is_edited_since_reading(self, document: Document) -> bool:
        return self._labels_at_reload is not None and document.stored is not self._labels_at_reload

    def _prefetch(self) -> None:
        document = self._photo.document
        if document is None or self.loading:
            return
        if not self.has_room_for_neighbours:
            self.cache.keep_only({document.name}.__contains__)
        elif following := self._likely_next or self._overview.neighbour(
            document.name, self.direction
        ):
            self.cache.load(document.project, following)
