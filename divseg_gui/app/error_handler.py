"""An unexpected error writes a log, and says where the log is and whether the work is saved."""

import platform
import sys
import threading
import traceback
from datetime import datetime
from pathlib import Path

from PySide6.QtCore import QObject, Qt, QUrl, Signal
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QMessageBox, QWidget

from divseg_engine.core.resources import user_path
from divseg_gui.document.saver import SaveState
from divseg_gui.document.session import Session
from divseg_gui.widgets.message_boxes import show_message

_LOG_BYTES = 1 << 20  # A longer log is renamed, and a new one begins.
_SAVE_STATE_TEXTS = {
    SaveState.SAVED: "Your work is saved.",
    SaveState.SAVING: "Your latest work is being saved.",
    SaveState.FAILED: "Your latest work is not saved yet.",
}


class ErrorHandler(QObject):
    _caught = Signal(object)

    def __init__(self, session: Session, window: QWidget) -> None:
        super().__init__(window)
        self._session, self._window = session, window
        self._reported: set[str] = set()
        self._is_dialog_open = False
        # Queued, because an error can come from any thread, or from the middle of a paint.
        self._caught.connect(self._report, Qt.ConnectionType.QueuedConnection)
        session.workers.failed.connect(self._caught)

    def install(self) -> None:
        """Handle the uncaught exceptions of all threads."""
        sys.excepthook = lambda _kind, error, _trace: self._caught.emit(error)
        threading.excepthook = lambda caught: self._caught.emit(caught.exc_value)

    def _report(self, error: BaseException) -> None:
        trace = "".join(traceback.format_exception(error))
        log = _write_log(trace)
        where = f"The details are in {log}" if log else "The details are on standard error."
        if self._is_dialog_open or trace in self._reported:
            # An error that repeats at every paint must not open a dialog each time.
            self._session.messages.informed.emit(f"Something went wrong again. {where}")
            return
        self._reported.add(trace)
        cause = "".join(traceback.format_exception_only(error)).strip()[:300]
        work = _SAVE_STATE_TEXTS[self._session.saver.state]
        text = f"Something went wrong. {work}\n\n{cause}\n\n{where}"
        box = show_message(self._window, "Unexpected error", text, QMessageBox.Icon.Critical)
        self._is_dialog_open = True
        box.finished.connect(self._dismissed)
        if log:
            show = box.addButton("Show the log", QMessageBox.ButtonRole.ActionRole)
            show.clicked.connect(lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(log)))

    def _dismissed(self) -> None:
        self._is_dialog_open = False


def _write_log(trace: str) -> Path | None:
    """Append a traceback to the log. Return the log's path, or None if it cannot be written."""
    from importlib.metadata import version

    when = datetime.now().astimezone().isoformat(timespec="seconds")
    system = f"Python {platform.python_version()}, {platform.platform()}"
    entry = f"{when}  divseg {version('divseg')}, {system}\n{trace}\n"
    log = user_path("logs", "errors.log")
    try:
        log.parent.mkdir(parents=True, exist_ok=True)
        if log.exists() and log.stat().st_size > _LOG_BYTES:
            log.replace(log.with_suffix(".old.log"))
        with log.open("a", encoding="utf-8", errors="backslashreplace") as file:
            file.write(entry)
    except OSError:
        print(entry, file=sys.stderr)
        return None
    return log
