"""Keeps Python's garbage collector from stalling the window.

A full collection holds the GIL while it visits every object, and numba or a large folder make
hundreds of thousands. So those that have lasted are set aside, and are looked at again only while
the user is in another program. An object that is in no cycle is freed at once, as ever.
"""

import gc

from PySide6.QtCore import QObject, Qt, QTimer
from PySide6.QtGui import QGuiApplication

# Visiting so many takes a few milliseconds.
MOST_VISITED = 8000
AWAY_MS = 10_000
# Full collections come early, while they are still small.
_THRESHOLDS = 700, 4, 1
_OLDEST = 2


class Collector(QObject):
    """It takes the collector over until `stop`."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thresholds = gc.get_threshold()
        self._away = QTimer(self, singleShot=True, interval=AWAY_MS)
        self._away.timeout.connect(_look_at_all)
        application = QGuiApplication.instance()
        assert isinstance(application, QGuiApplication)
        application.applicationStateChanged.connect(self._follow_state)
        gc.freeze()
        gc.callbacks.append(_set_survivors_aside)
        gc.set_threshold(*_THRESHOLDS)
        gc.enable()

    def stop(self) -> None:
        gc.callbacks.remove(_set_survivors_aside)
        gc.set_threshold(*self._thresholds)

    def _follow_state(self, state: Qt.ApplicationState) -> None:
        (self._away.stop if state == Qt.ApplicationState.ApplicationActive else self._away.start)()


def _set_survivors_aside(phase: str, details: dict[str, int]) -> None:
    is_after_full = phase == "stop" and details["generation"] == _OLDEST
    if is_after_full and len(gc.get_objects(_OLDEST)) > MOST_VISITED:
        gc.freeze()


def _look_at_all() -> None:
    gc.unfreeze()
    gc.collect()
    # Python puts the next full collection off by a share of the last one's survivors.
    gc.collect()
