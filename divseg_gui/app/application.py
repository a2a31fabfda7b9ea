"""Starting Qt, and running one window until it is closed."""

import signal
import sys
from pathlib import Path
from types import TracebackType

from PySide6.QtCore import QMessageLogContext, QTimer, QtMsgType, qInstallMessageHandler
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QApplication

from divseg_engine.core.resources import asset_path
from divseg_engine.core.tasks import exit_immediately
from divseg_gui.app.garbage_collection import GarbageCollector
from divseg_gui.app.startup import StagedStartup
from divseg_gui.app.system_check import CANNOT_START, forget_opencv_plugins, no_platform_message
from divseg_gui.app.window import Window

# The GUI thread releases the GIL at every array operation, and waits this long to get it back.
_SWITCH_INTERVAL_SECONDS = 0.0002
# Python sees Ctrl+C only while it runs, so Qt's loop has to call it now and then.
_SIGNAL_POLL_MS = 300


def run(path: Path | None) -> int:
    """Open the window, on a photo or folder if one is given, and return the exit status."""
    application = start_qt()
    sys.excepthook = _exit_on_error
    window = Window(bare=True)
    startup = StagedStartup(window, path)
    startup.ended.connect(lambda: _finish_startup(window))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, window, window.close))
    poll = QTimer(window, interval=_SIGNAL_POLL_MS)
    poll.timeout.connect(lambda: None)
    poll.start()
    startup.begin()
    status = application.exec()
    startup.end()
    if not (window.session.shut_down() and window.session.saver.all_saved):
        # A compilation, a stalled download or an abandoned write cannot be cancelled.
        exit_immediately(status)
    return status


def _exit_on_error(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    """Exit at once. A half-built window cannot show an error, and holds no work yet."""
    sys.__excepthook__(kind, error, trace)
    exit_immediately(CANNOT_START)


def _finish_startup(window: Window) -> None:
    window.error_handler.install()
    GarbageCollector(window)


def start_qt() -> QApplication:
    """Create the application. If Qt can use no display, exit with a message instead of aborting."""
    forget_opencv_plugins()
    sys.setswitchinterval(_SWITCH_INTERVAL_SECONDS)
    qt_messages: list[str] = []

    def handle_message(kind: QtMsgType, _: QMessageLogContext, text: str) -> None:
        qt_messages.append(text)
        if kind == QtMsgType.QtFatalMsg:
            print(f"divseg: {no_platform_message(qt_messages)}", file=sys.stderr, flush=True)
            exit_immediately(CANNOT_START)  # Returning would let Qt abort.

    QApplication.setApplicationName("divseg")
    qInstallMessageHandler(handle_message)
    application = QApplication(sys.argv[:1])
    qInstallMessageHandler(None)
    application.setWindowIcon(QIcon(str(asset_path("icon.svg"))))
    return application
