"""Thumbnails of photos and of objects."""

from collections.abc import Callable
from functools import partial

import numpy as np
from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QImage

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.core.qimages import as_image
from divseg_gui.core.screen_pyramid import ScreenPyramid
from divseg_gui.core.workers import TaskSlot
from divseg_gui.document.session import Session

# These sizes, in pixels, are enough for a row on a high-DPI screen.
PHOTO_SIDE = 128
OBJECT_SIDE = 72
KEPT_THUMBNAILS = 600
_BACKGROUND_BRIGHTNESS = 0.3
_OBJECT_MARGIN = 1.15


class Thumbnails(QObject):
    """Reads one photo at a time, and only while its row is in view."""

    tried = Signal(object, object)  # the photo's name, and why it is unreadable or None

    def __init__(self, session: Session, in_view: Callable[[], list[str]]) -> None:
        super().__init__(session)
        self._session = session
        self._workers, self._task, self._in_view = (
            session.workers,
            TaskSlot(session.workers),
            in_view,
        )
        # None for a photo that cannot be read. The least recently drawn comes first.
        self._images: dict[str, QImage | None] = {}
        # The revision of the file that each image was made from.
        self._revisions: dict[str, object] = {}
        # Photos whose files were compared with their images since the last `check_again`.
        self._checked: set[str] = set()

    def get(self, name: str) -> QImage | None:
        if name not in self._checked and not self._task.busy:
            # A row is being painted, so the work waits for the end of this frame.
            with self._workers.change_batch.collecting():
                self.load_next()
        if name not in self._images:
            return None
        self._images[name] = self._images.pop(name)
        return self._images[name]

    def check_again(self) -> None:
        """Replace each thumbnail whose file has changed, as soon as its row is in view."""
        self._task.drop()
        self._checked.clear()
        self.load_next()

    def forget(self, name: str | None = None) -> None:
        """Drop one photo's thumbnail, or all of them with None."""
        self._task.drop()
        for each in [name] if name else list(self._images):
            self._drop(each)

    def load_next(self) -> None:
        project = self._session.folder.project
        if self._task.busy or project is None:
            return
        name = next((each for each in self._in_view() if each not in self._checked), None)
        if name is None:
            return
        known, old_image = self._revisions.get(name), self._images.get(name)

        def read(_: object) -> tuple[QImage, object]:
            photo = project.photo(name)
            revision = photo.revision()
            if old_image is not None and revision == known:
                return old_image, revision
            return as_image(photo.thumbnail(PHOTO_SIDE)), revision

        self._task.start(
            read, lambda result: self._keep(name, *result), partial(self._not_loaded, name)
        )

    def _keep(
        self, name: str, image: QImage | None, revision: object, why: str | None = None
    ) -> None:
        self._images[name], self._revisions[name] = image, revision
        self._checked.add(name)
        if len(self._images) > KEPT_THUMBNAILS:
            self._drop(next(iter(self._images)))
        self.tried.emit(name, why)
        self.load_next()

    def _drop(self, name: str) -> None:
        self._images.pop(name, None)
        self._revisions.pop(name, None)
        self._checked.discard(name)

    def _not_loaded(self, name: str, error: BaseException) -> None:
        self._keep(name, None, None, str(error))
        if not isinstance(error, InputError):
            self._workers.failed.emit(error)


def object_picture(pyramid: ScreenPyramid, mask: Mask) -> QImage:
    """Return a square crop around the object, with the background dimmed."""
    import cv2

    x0, y0, x1, y1 = mask.box
    side = max(x1 - x0, y1 - y0, 1) * _OBJECT_MARGIN
    level, step = pyramid.level_for(OBJECT_SIDE / side)
    left, right = centred_span((x0 + x1) / 2 / step, side / step, level.shape[1])
    top, bottom = centred_span((y0 + y1) / 2 / step, side / step, level.shape[0])
    inside = mask.pixels((left * step, top * step, right * step, bottom * step), step)
    brightness = np.where(inside, 1, _BACKGROUND_BRIGHTNESS)[..., None]
    pixels = (level[top:bottom, left:right] * brightness).astype(np.uint8)
    scale = OBJECT_SIDE / max(pixels.shape[:2])
    size = [max(1, round(length * scale)) for length in pixels.shape[1::-1]]
    return as_image(cv2.resize(pixels, size, interpolation=cv2.INTER_AREA))


def centred_span(centre: float, length: float, limit: int) -> tuple[int, int]:
    """Return the start and end of a span around the centre, moved to lie within the limit."""
    whole = min(max(round(length), 1), limit)
    start = min(max(round(centre - whole / 2), 0), limit - whole)
    return start, start + whole
