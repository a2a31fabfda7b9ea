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

# The GUI thread gives up the GIL at every array operation, and waits this long to get it back.
_SWITCH_INTERVAL_SECONDS = 0.0002
# Python sees Ctrl+C only while it runs, so Qt's loop has to call it now and then.
_SIGNAL_POLL_MS = 300


def run(path: Path | None) -> int:
    application = start_qt()
    sys.excepthook = _give_up
    window = Window(bare=True)
    sight = StagedStartup(window, path)
    sight.ended.connect(lambda: _settle_in(window))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, window, window.close))
    poll = QTimer(window, interval=_SIGNAL_POLL_MS)
    poll.timeout.connect(lambda: None)
    poll.start()
    sight.begin()
    status = application.exec()
    sight.end()
    if not (window.session.shut_down() and window.session.saver.all_saved):
        # A compiler, a stalled download or a write that the user gave up cannot be cancelled.
        exit_immediately(status)
    return status


def _give_up(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """A window that is half built cannot report an error, and holds no work yet."""
    sys.__excepthook__(kind, error, trace)
    exit_immediately(CANNOT_START)


def _settle_in(window: Window) -> None:
    window.error_handler.install()
    GarbageCollector(window)


def start_qt() -> QApplication:
    forget_opencv_plugins()
    sys.setswitchinterval(_SWITCH_INTERVAL_SECONDS)
    said: list[str] = []

    def hear(kind: QtMsgType, _: QMessageLogContext, text: str) -> None:
        said.append(text)
        if kind == QtMsgType.QtFatalMsg:
            print(f"divseg: {no_platform_message(said)}", file=sys.stderr, flush=True)
            exit_immediately(CANNOT_START)  # Returning would let Qt abort.

    QApplication.setApplicationName("divseg")
    qInstallMessageHandler(hear)
    application = QApplication(sys.argv[:1])
    qInstallMessageHandler(None)
    application.setWindowIcon(QIcon(str(asset_path("icon.svg"))))
    return application
