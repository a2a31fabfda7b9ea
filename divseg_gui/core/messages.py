"""Messages for the user, from any part of the window."""

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_gui.core.workers import Workers


class Messages(QObject):
    informed = Signal(str)  # shown in the status line
    warned = Signal(str)  # shown over the canvas

    def __init__(self, workers: Workers, parent: QObject) -> None:
        super().__init__(parent)
        self._workers = workers

    def report(self, error: BaseException) -> None:
        """Warn of bad input or a failed write. Pass any other error on as a bug."""
        if isinstance(error, OSError) and not isinstance(error, InputError):
            self.warned.emit(f"The file could not be written: {error.strerror or error}.")
        else:
            self.report_read_error(error)

    def report_read_error(self, error: BaseException) -> None:
        """Warn of bad input. Pass any other error on as a bug."""
        if isinstance(error, InputError):
            self.warned.emit(str(error))
        elif not isinstance(error, Cancelled):
            self._workers.failed.emit(error)
