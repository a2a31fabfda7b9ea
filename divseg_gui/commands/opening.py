"""Ways to open photos: dialogs, recent folders, the samples, the clipboard and drops."""

from datetime import datetime
from functools import partial
from pathlib import Path

from PySide6.QtCore import QBuffer, QMimeData, QObject
from PySide6.QtGui import QGuiApplication, QImage, QImageWriter
from PySide6.QtWidgets import QWidget

from divseg_engine.files.atomic import write_atomic
from divseg_engine.files.listing import PHOTO_SUFFIXES
from divseg_engine.resources import asset_path, user_path
from divseg_gui.action_table import RECENT
from divseg_gui.commands.asking import ask_for_file, ask_for_folder
from divseg_gui.session import Session
from divseg_gui.widgets import literal

_RECENT_KEPT = 10
_FIRST_SAMPLE = "coffee.png"


def can_open(data: QMimeData) -> bool:
    return data.hasImage() or _local_path(data) is not None


class Opening(QObject):
    def __init__(self, session: Session, window: QWidget) -> None:
        super().__init__(window)
        self._session, self._window = session, window
        actions, workbench = session.actions, session.workbench
        actions.on("open_photo", self._ask_for_photo)
        actions.on("open_folder", self._ask_for_folder)
        actions.on("open_sample", lambda: session.attempt(lambda _: _samples(), workbench.open))
        actions.on("paste_photo", lambda: self.open_data(QGuiApplication.clipboard().mimeData()))
        actions.on("close_project", lambda: session.proposer.in_turn(workbench.close_project))
        session.settings.watch(self._list_recent, "recent")
        workbench.project_changed.connect(self._follow_project)
        self._follow_project()

    def open_data(self, data: QMimeData | None) -> None:
        """Open the file or the picture that was pasted or dropped."""
        session = self._session
        if data is None or not can_open(data):
            session.warned.emit("There is no photo on the clipboard.")
        elif path := _local_path(data):
            session.workbench.open(path)
        elif (image := QImage(data.imageData())).isNull():
            session.warned.emit("That picture cannot be read. Save it as a file, and open that.")
        else:
            session.attempt(lambda _: _keep(image), session.workbench.open)

    def _ask_for_photo(self) -> None:
        patterns = " ".join(f"*{suffix} *{suffix.upper()}" for suffix in sorted(PHOTO_SUFFIXES))
        session, kinds = self._session, f"Photos ({patterns})"
        ask_for_file(self._window, "Open a photo", session.folder, kinds, session.workbench.open)

    def _ask_for_folder(self) -> None:
        session = self._session
        ask_for_folder(self._window, "Open a folder", session.folder, session.workbench.open)

    def _follow_project(self) -> None:
        project, settings = self._session.workbench.project, self._session.settings
        self._session.actions.enable(project, "close_project")
        if project:
            folders = dict.fromkeys([str(project.folder), *settings.values.recent])
            settings.update(recent=list(folders)[:_RECENT_KEPT])

    def _list_recent(self) -> None:
        menu, workbench = self._session.actions.menus[RECENT.title], self._session.workbench
        for action in menu.actions():
            menu.removeAction(action)
            action.deleteLater()
        for folder in self._session.settings.values.recent:
            menu.addAction(literal(folder), partial(workbench.open, Path(folder)))
        menu.setEnabled(not menu.isEmpty())


def _local_path(data: QMimeData) -> Path | None:
    return next((Path(url.toLocalFile()) for url in data.urls() if url.isLocalFile()), None)


def _samples() -> Path:
    """The user's own copy, because labels are saved beside their photos."""
    folder = user_path("samples")
    for sample in asset_path("samples").glob("*.png"):
        if not (folder / sample.name).exists():
            write_atomic(folder / sample.name, sample.read_bytes())
    return folder / _FIRST_SAMPLE


def _keep(image: QImage) -> Path:
    """Give a picture a file, so that it and its labels last."""
    buffer = QBuffer()
    QImageWriter(buffer, b"png").write(image)
    path = user_path("pasted", f"{datetime.now():%Y-%m-%d %H.%M.%S.%f}"[:-3] + ".png")
    write_atomic(path, bytes(buffer.data().data()))
    return path
