"""Getting the optional detector, which Suggest uses for everyday classes."""

from PySide6.QtCore import QObject, Signal

from divseg_engine.models import registry
from divseg_engine.models.class_names import EVERYDAY_NAMES
from divseg_engine.models.download import download_all
from divseg_gui.core.workers import TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.models.download import megabytes

_ACTIVITY = "detector"
_MEGABYTE = 10**6


class DetectorDownload(QObject):
    changed = Signal()
    # A download has failed, or was stopped.
    given_up = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._task = session, TaskSlot(session.workers)
        self.size = megabytes(registry.DETECTOR_WEIGHTS.size)
        self.busy = False
        session.actions.on("get_detector", self.start)
        self.look_again()

    @property
    def known_classes(self) -> list[str]:
        """The names of the project's classes that the detector knows."""
        return [item.name for item in self._session.classes.all if EVERYDAY_NAMES.match(item.name)]

    @property
    def was_declined(self) -> bool:
        return not self._session.settings.values.offers.get(registry.DETECTOR, True)

    def look_again(self) -> None:
        """Check whether the file is there. Another program may have fetched it."""
        self.is_installed = registry.has_detector()
        action = self._session.actions["get_detector"]
        # A download replaces a damaged file, and leaves an intact one.
        action.setText(
            "Check the &detector's file"
            if self.is_installed
            else f"Get the &detector ({self.size})"
        )
        action.setEnabled(not self.busy)
        self.changed.emit()

    def start(self) -> None:
        self.busy = True
        self._show(0, 0)
        self._task.start(
            lambda job: download_all([registry.DETECTOR_WEIGHTS], job.progress, job.cancel),
            self._downloaded,
            self._failed,
            self._show,
        )
        self.look_again()

    def decline(self) -> None:
        settings = self._session.settings
        settings.update(offers=settings.values.offers | {registry.DETECTOR: False})

    def _show(self, done: int, total: int) -> None:
        text = "Getting the detector, MB" if total else "Getting the detector"
        self._session.activities.show(
            _ACTIVITY, text, done // _MEGABYTE, total // _MEGABYTE, self._give_up
        )

    def _downloaded(self, _: object) -> None:
        self._end()
        self._session.messages.informed.emit("The detector is installed. Suggest uses it.")

    def _failed(self, error: BaseException) -> None:
        self._give_up()
        self._session.messages.report(error)

    def _give_up(self) -> None:
        self.given_up.emit()
        self._end()

    def _end(self) -> None:
        self._task.drop()
        self.busy = False
        self._session.activities.end(_ACTIVITY)
        self.look_again()
