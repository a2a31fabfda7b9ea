"""Ways to open photos: the samples, the clipboard and drops. Folders are remembered."""

from datetime import datetime
from pathlib import Path

from PySide6.QtCore import QBuffer, QMimeData, QObject, Signal
from PySide6.QtGui import QGuiApplication, QImage, QImageWriter

from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.resources import asset_path, user_path
from divseg_gui.document.session import Session

_RECENT_KEPT = 10
# A checkpoint cannot be used, but Suggest's refusal says what can.
_NETWORK_SUFFIXES = (".onnx", ".pt", ".pth")
_FIRST_SAMPLE = "coffee.png"


def can_open(data: QMimeData) -> bool:
    return data.hasImage() or _local_path(data) is not None


class OpenCommands(QObject):
    network_given = Signal(object)  # the Path of a trained network, for Suggest

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        actions = session.actions
        actions.on(
            "open_sample", lambda: session.attempt(lambda _: _copy_samples(), session.opener.open)
        )
        actions.on("paste_photo", lambda: self.open_data(QGuiApplication.clipboard().mimeData()))
        actions.on(
            "close_project", lambda: session.queue.run_in_order(session.opener.close_project)
        )
        session.folder.changed.connect(self._on_project_changed)
        self._on_project_changed()

    def open_data(self, data: QMimeData | None) -> None:
        """Open the file or the picture that was pasted or dropped."""
        session = self._session
        if data is None or not can_open(data):
            session.messages.warned.emit("There is no photo on the clipboard.")
        elif path := _local_path(data):
            is_network = path.suffix.lower() in _NETWORK_SUFFIXES
            (self.network_given.emit if is_network else session.opener.open)(path)
        elif (image := QImage(data.imageData())).isNull():
            session.messages.warned.emit(
                "That picture cannot be read. Save it as a file, and open that."
            )
        else:
            session.attempt(lambda _: _save_pasted(image), session.opener.open)

    def _on_project_changed(self) -> None:
        project, settings = self._session.folder.project, self._session.settings
        self._session.actions.enable(project, "close_project")
        if project:
            folders = dict.fromkeys([str(project.folder), *settings.values.recent])
            settings.update(recent=list(folders)[:_RECENT_KEPT])


def _local_path(data: QMimeData) -> Path | None:
    return next((Path(url.toLocalFile()) for url in data.urls() if url.isLocalFile()), None)


def _copy_samples() -> Path:
    """Copy the samples to the user's folder, where labels can be saved. Return the first one."""
    folder = user_path("samples")
    for sample in asset_path("samples").glob("*.png"):
        if not (folder / sample.name).exists():
            write_atomic(folder / sample.name, sample.read_bytes())
    return folder / _FIRST_SAMPLE


def _save_pasted(image: QImage) -> Path:
    """Save a pasted picture as a file, so that it can have labels. Return its path."""
    buffer = QBuffer()
    QImageWriter(buffer, b"png").write(image)
    path = user_path("pasted", f"{datetime.now():%Y-%m-%d %H.%M.%S.%f}"[:-3] + ".png")
    write_atomic(path, bytes(buffer.data().data()))
    return path
