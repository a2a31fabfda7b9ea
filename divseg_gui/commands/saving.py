"""Getting masks out: one as a file or on the clipboard, or all as a dataset. And labels in."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import QObject, Qt
from PySide6.QtGui import QGuiApplication, QImage
from PySide6.QtWidgets import QDialog, QWidget

from divseg_engine.errors import InputError
from divseg_engine.files.atomic import write_atomic
from divseg_engine.images.rasters import encode_png
from divseg_engine.masks.mask import Mask
from divseg_engine.masks.matting import CONTEXT, cutout
from divseg_engine.resources import user_path
from divseg_gui.canvas.paint import wrap_pixels
from divseg_gui.canvas.viewport import padded
from divseg_gui.commands.asking import ask_where_to_save_png
from divseg_gui.session import Session
from divseg_gui.transfer.export_dialog import ExportDialog
from divseg_gui.transfer.import_dialog import ImportDialog

Render = Callable[[np.ndarray, Mask], np.ndarray]


class Saving(QObject):
    def __init__(self, session: Session, window: QWidget) -> None:
        super().__init__(window)
        self._session, self._window = session, window
        self._last_folder: Path | None = None
        for name, command in {
            "export_mask": lambda: self._save(_as_mask, "mask"),
            "export_cutout": lambda: self._save(_as_cutout, "cut-out"),
            "copy_mask": lambda: self._copy(_as_mask, "mask"),
            "copy_cutout": lambda: self._copy(_as_cutout, "cut-out"),
        }.items():
            session.actions.on(name, partial(session.proposer.when_answered, command))
        session.actions.on("export_dataset", lambda: session.proposer.in_turn(self._export))
        session.actions.on("import_labels", lambda: session.proposer.in_turn(self._import))
        session.changed.connect(self._follow)
        self._follow()

    def _save(self, render: Render, noun: str) -> None:
        session = self._session
        document, prepared = session.workbench.document, session.workbench.prepared
        if not (document and prepared and (mask := self._subject())):
            return
        photo, source = prepared.pyramid.photo, document.project.photo_path(document.name)

        def write(path: Path) -> Path:
            if path.exists() and source.exists() and path.samefile(source):
                raise InputError(f"{path} is the photo itself. Choose another name.")
            write_atomic(path, encode_png(render(photo, mask)))
            return path

        def saved(path: Path) -> None:
            self._last_folder = path.parent
            session.informed.emit(f"Saved the {noun} as {path}")

        # Nobody would find a file beside a sample or a pasted photo.
        beside = Path.home() if source.is_relative_to(user_path().resolve()) else source.parent
        suggested = (self._last_folder or beside) / f"{source.stem}-{noun}.png"
        ask_where_to_save_png(
            self._window,
            f"Save the {noun}",
            suggested,
            lambda path: session.attempt(lambda _: write(path), saved),
        )

    def _copy(self, render: Render, noun: str) -> None:
        def copied(image: QImage) -> None:
            QGuiApplication.clipboard().setImage(image)
            self._session.informed.emit(f"Copied the {noun}.")

        prepared = self._session.workbench.prepared
        if prepared and (mask := self._subject()):
            photo = prepared.pyramid.photo
            self._session.attempt(lambda _: _as_image(render(photo, mask)), copied)

    def _subject(self) -> Mask | None:
        if not (mask := self._session.subject()):
            self._session.informed.emit("There is no mask yet. Draw a stroke on the object.")
        return mask

    def _export(self) -> None:
        if project := self._session.workbench.project:
            self._open(ExportDialog(project, self._session.workers, self._window))

    def _import(self) -> None:
        if project := self._session.workbench.project:
            dialog = ImportDialog(project, self._session.workers, self._window)
            dialog.imported.connect(self._session.workbench.reload)
            self._open(dialog)

    def _open(self, dialog: QDialog) -> None:
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        if self._session.workbench.flush():
            dialog.open()
        else:
            dialog.deleteLater()
            self._session.warned.emit(
                "Some labels are not saved yet. That has to be settled first."
            )

    def _follow(self) -> None:
        workbench, actions = self._session.workbench, self._session.actions
        document = workbench.document
        has_mask = document and (document.unfinished or document.objects)
        actions.enable(has_mask, "export_mask", "export_cutout", "copy_mask", "copy_cutout")
        actions.enable(workbench.project, "export_dataset", "import_labels")


def _as_mask(photo: np.ndarray, mask: Mask) -> np.ndarray:
    return mask.to_array().view(np.uint8) * np.uint8(255)


def _as_cutout(photo: np.ndarray, mask: Mask) -> np.ndarray:
    x0, y0, x1, y1 = box = padded(mask.box, 0, CONTEXT, (0, 0, photo.shape[1], photo.shape[0]))
    return cutout(photo[y0:y1, x0:x1], mask.pixels(box))


def _as_image(pixels: np.ndarray) -> QImage:
    layout = QImage.Format.Format_RGBA8888 if pixels.ndim == 3 else QImage.Format.Format_Grayscale8
    return wrap_pixels(pixels, layout).copy()
