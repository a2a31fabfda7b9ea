"""Saves one mask or cut-out as a file, or copies it to the clipboard."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QGuiApplication, QImage

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.regions import crop, grow
from divseg_engine.core.resources import user_path
from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.core.qimages import as_image
from divseg_gui.document.session import Session

Render = Callable[[np.ndarray, Mask], np.ndarray]


class SingleMaskCommands(QObject):
    # A title, a suggested Path, and what to call with the Path that the user chooses.
    path_needed = Signal(str, object, object)

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._last_folder: Path | None = None
        for name, command in {
            "export_mask": lambda: self._save(_as_mask, "mask"),
            "export_cutout": lambda: self._save(_as_cutout, "cut-out"),
            "copy_mask": lambda: self._copy(_as_mask, "mask"),
            "copy_cutout": lambda: self._copy(_as_cutout, "cut-out"),
        }.items():
            session.actions.on(name, partial(session.queue.run_when_solved, command))
        session.changed.connect(self._enable_actions)
        self._enable_actions()

    def _save(self, render: Render, noun: str) -> None:
        session = self._session
        document, prepared = session.photo.document, session.photo.prepared
        if not (document and prepared and (mask := self._subject())):
            return
        photo, source = prepared.pyramid.photo, document.project.photo_path(document.name)

        def write(path: Path) -> Path:
            from divseg_engine.imaging.rasters import encode_png

            if path.exists() and source.exists() and path.samefile(source):
                raise InputError(f"{path} is the photo itself. Choose another name.")
            write_atomic(path, encode_png(render(photo, mask)))
            return path

        def saved(path: Path) -> None:
            self._last_folder = path.parent
            session.messages.informed.emit(f"Saved the {noun} as {path}")

        # Nobody would find a file beside a sample or a pasted photo.
        beside = Path.home() if source.is_relative_to(user_path().resolve()) else source.parent
        suggested = (self._last_folder or beside) / f"{source.stem}-{noun}.png"
        self.path_needed.emit(
            f"Save the {noun}",
            suggested,
            lambda path: session.attempt(lambda _: write(path), saved),
        )

    def _copy(self, render: Render, noun: str) -> None:
        def copied(image: QImage) -> None:
            QGuiApplication.clipboard().setImage(image)
            self._session.messages.informed.emit(f"Copied the {noun}.")

        prepared = self._session.photo.prepared
        if prepared and (mask := self._subject()):
            photo = prepared.pyramid.photo
            self._session.attempt(lambda _: as_image(render(photo, mask)), copied)

    def _subject(self) -> Mask | None:
        if not (mask := self._session.selection.subject()):
            self._session.messages.informed.emit(
                "There is no mask yet. Draw a stroke on the object."
            )
        return mask

    def _enable_actions(self) -> None:
        session, actions = self._session, self._session.actions
        document = session.photo.document
        has_mask = document and (document.unfinished or document.objects)
        actions.enable(has_mask, "export_mask", "export_cutout", "copy_mask", "copy_cutout")


def _as_mask(photo: np.ndarray, mask: Mask) -> np.ndarray:
    return mask.to_array().view(np.uint8) * np.uint8(255)


def _as_cutout(photo: np.ndarray, mask: Mask) -> np.ndarray:
    from divseg_engine.imaging.masks.matting import CONTEXT, cutout

    box = grow(mask.box, CONTEXT, CONTEXT, photo.shape)
    return cutout(crop(photo, box), mask.pixels(box))
