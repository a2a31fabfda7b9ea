"""Starting Qt, and running one window until it is closed."""

import ctypes
import signal
import sys
from concurrent.futures import wait
from pathlib import Path

from PySide6.QtCore import QMessageLogContext, QTimer, QtMsgType, qInstallMessageHandler
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QApplication

from divseg_engine.core.resources import asset_path
from divseg_engine.core.tasks import exit_immediately
from divseg_gui.app.garbage_collection import GarbageCollector
from divseg_gui.app.system_check import CANNOT_START, forget_opencv_plugins, no_platform_message
from divseg_gui.document.loading import begin_opening

# The GUI thread releases the GIL at every array operation, and waits this long to get it back.
_SWITCH_INTERVAL_SECONDS = 0.0002
# Python sees Ctrl+C only while it runs, so Qt's loop has to call it now and then.
_SIGNAL_POLL_MS = 300
# The window waits this long for its first photo, so that the start screen does not flash.
_PHOTO_SECONDS = 2
# Loading the solver makes many objects and no garbage, so the collector starts after that.
_FIRST_COLLECTION_MS = 1000
_M_ARENA_MAX = -8  # from glibc's malloc.h


def run(path: Path | None) -> int:
    """Open the window, on a photo or folder if one is given, and return the exit status."""
    application = start_qt()
    opening = begin_opening(path) if path else None

    from divseg_gui.app.window import Window  # The photo is read while this loads.

    window = Window()
    window.error_handler.install()
    QTimer.singleShot(_FIRST_COLLECTION_MS, window, lambda: GarbageCollector(window))
    if path and opening:
        wait([opening], _PHOTO_SECONDS)
        with window.session.workers.change_batch.collecting():
            window.session.opener.take_over(path, opening)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, window, window.close))
    poll = QTimer(window, interval=_SIGNAL_POLL_MS)
    poll.timeout.connect(lambda: None)
    poll.start()
    window.show()
    status = application.exec()
    if not (window.session.shut_down() and window.session.saver.all_saved):
        # A compilation, a stalled download or an abandoned write cannot be cancelled.
        exit_immediately(status)
    return status


def start_qt() -> QApplication:
    """Create the application. If Qt can use no display, exit with a message instead of aborting."""
    forget_opencv_plugins()
    _share_one_heap()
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


def _share_one_heap() -> None:
    """Let all threads reuse the same freed memory.

    By default glibc gives each thread a heap of its own, which stays as large as that thread's
    largest task. Each of the many workers would in time keep what a few-shot fit needs.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)
