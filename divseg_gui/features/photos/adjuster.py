"""The open photo's brightness, contrast and bands, as the canvas and the models both get them."""

import threading

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.files.planes import plane_at
from divseg_engine.core.tasks import check_cancelled
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.photo import PhotoRenderer
from divseg_engine.project.project import LabelProject
from divseg_gui.core.screen_pyramid import ScreenPyramid
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.precomputed_photo import PrecomputedPhoto
from divseg_gui.document.session import Session

_PREVIEW_SIDE = 1600  # pixels


class Adjuster(QObject):
    changed = Signal()
    previewed = Signal(object)  # a ScreenPyramid to show until the open photo's pixels change
    saved = Signal(object)  # the photo's name, or None for all photos

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._workers = session, session.workers
        self._previewing, self._rendering, self._saving = (
            TaskSlot(session.workers) for _ in range(3)
        )
        # Only one render runs at a time. Otherwise fast changes would fill the memory.
        self._render_lock = threading.Lock()
        self._unsaved: list[tuple[LabelProject, str | None, Display]] = []
        self._reset()
        session.photo.changed.connect(self._reset)

    def preview(self, display: Display) -> None:
        """Show a small preview while a slider moves. Only `apply` affects the models."""
        self._set_display(display)
        self._rendering.drop()
        if not self._previewing.busy:
            self._render_preview()

    def apply(self, display: Display, *, to_all: bool = False) -> None:
        """Apply display settings, and save them for this photo or for the whole folder."""
        document = self._session.photo.document
        if document is None:
            return
        self._set_display(display)
        self._previewing.drop()
        self._render()
        self._unsaved.append((document.project, None if to_all else document.name, display))
        self._save_next()

    def _reset(self) -> None:
        self._previewing.drop()
        self._rendering.drop()
        document, loaded = self._session.photo.document, self._session.photo.loaded
        # The renderer caches the file's raw samples after its first render.
        self._renderer: PhotoRenderer | None = (
            PhotoRenderer(document.project.photo_path(document.name)) if document else None
        )
        self._set_display(loaded.display if loaded else Display())

    def _set_display(self, display: Display) -> None:
        self.display = display
        self.changed.emit()

    def _render_preview(self) -> None:
        renderer, display, lock = self._renderer, self.display, self._render_lock
        if renderer is None or self._session.photo.document is None:
            return
        shape = self._session.photo.document.shape

        def work(job: Job) -> ScreenPyramid:
            with lock:
                check_cancelled(job.cancel)
                return ScreenPyramid(renderer.render(display, _PREVIEW_SIDE), job.cancel, shape)

        def done(pyramid: ScreenPyramid) -> None:
            self.previewed.emit(pyramid)
            if self.display != display:
                self._render_preview()

        self._previewing.start(work, done, self._failed)

    def _render(self) -> None:
        renderer, display, lock = self._renderer, self.display, self._render_lock
        if renderer is None or self._session.photo.document is None:
            return
        name, shape = self._session.photo.document.name, self._session.photo.document.shape

        def work(job: Job) -> PrecomputedPhoto:
            with lock:
                check_cancelled(job.cancel)
                pixels = renderer.render(display)
            if pixels.shape[:2] != shape:
                raise InputError(f"{name}: the photo's size has changed since it was opened")
            return PrecomputedPhoto(pixels, job.cancel)

        self._rendering.start(
            work, lambda prepared: self._session.navigator.show_as(display, prepared), self._failed
        )

    def _failed(self, error: BaseException) -> None:
        if loaded := self._session.photo.loaded:
            self._set_display(loaded.display)
            self.previewed.emit(loaded.prepared.pyramid)
        self._session.messages.report_read_error(error)

    def _save_next(self) -> None:
        """Save the settings one after another, so that the latest choice wins."""
        if self._saving.busy or not self._unsaved:
            return
        project, name, display = self._unsaved.pop(0)

        def save(_: object) -> str | None:
            """Return the photo that has changed, or None for several, such as a stack's planes."""
            project.set_display(name, display)
            return None if name and plane_at(project.photo_path(name)) else name

        def done(changed: str | None) -> None:
            if project is self._session.folder.project:
                self._session.navigator.display_saved(changed)
                self.saved.emit(changed)
            self._save_next()

        def failed(error: BaseException) -> None:
            self._save_next()
            if isinstance(error, InputError | Cancelled):
                cause = str(error) or "you stopped the wait"
                self._session.messages.informed.emit(f"These settings were not saved: {cause}")
            else:
                self._workers.failed.emit(error)

        self._saving.start(save, done, failed)
