"""Getting the best model: by download, or from a folder that holds it."""

from pathlib import Path

from PySide6.QtCore import QObject, Signal

from divseg_engine.models import registry
from divseg_engine.models.download import download
from divseg_gui.state.session import Session
from divseg_gui.state.workers import Lane


class ModelDownload(QObject):
    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._lane = Lane(session.workers)
        # How far the download is. None while there is none.
        self.percent: int | None = None
        session.actions.on("get_deep_model", self._download)
        session.models.changed.connect(self._follow)
        self._follow()

    def cancel(self) -> None:
        self._lane.drop()
        self._show(None)
        self._session.informed.emit("The download was stopped. The basic model still works.")

    def _download(self) -> None:
        self._show(0)
        self._lane.start(
            lambda job: [
                download(w, job.progress, job.cancel) for w in registry.best().model.needs
            ],
            self._arrived,
            self._failed,
            lambda done, total: self._show(100 * done // total),
        )

    def use_folder(self, folder: Path) -> None:
        self._session.attempt(lambda _: registry.use_folder(folder), self._arrived)

    def _arrived(self, _: object) -> None:
        self._lane.drop()
        self._session.models.look_again()
        self._show(None)
        if self._session.models.wanted == registry.best():
            self._session.informed.emit("The deep model is installed. The next strokes use it.")
        else:
            self._session.informed.emit("The deep model is installed. Choose it under Parameters.")

    def _failed(self, error: BaseException) -> None:
        self._show(None)
        self._session.report(error)

    def _show(self, percent: int | None) -> None:
        self.percent = percent
        self._follow()
        self.changed.emit()

    def _follow(self) -> None:
        is_missing = not self._session.models.has(registry.best()) and self.percent is None
        self._session.actions.enable(is_missing, "get_deep_model")
