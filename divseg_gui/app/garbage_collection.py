"""Runs Python's garbage collector on the GUI thread alone, and keeps each run short.

Left to itself, the collector runs on whichever thread allocates, and would destroy a QObject there.

A collection holds the GIL while it visits every object, and numba or a large folder make hundreds
of thousands. So those that have lasted are set aside, and are looked at again only while the user
is in another program. An object that is in no cycle is freed at once, as ever.
"""

import gc

from PySide6.QtCore import QObject, Qt, QTimer
from PySide6.QtGui import QGuiApplication

# Visiting so many takes a few milliseconds.
MOST_VISITED = 8000
AWAY_MS = 10_000
# Often enough that even a busy worker makes few objects between two collections.
_POLL_MS = 50
_LEAST_NEW_OBJECTS = 700  # Python's own threshold


class GarbageCollector(QObject):
    """It takes the collector over until `stop`."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._poll = QTimer(self, interval=_POLL_MS)
        self._poll.timeout.connect(_collect_if_due)
        self._away = QTimer(self, singleShot=True, interval=AWAY_MS)
        self._away.timeout.connect(_collect_all)
        application = QGuiApplication.instance()
        assert isinstance(application, QGuiApplication)
        application.applicationStateChanged.connect(self._follow_state)
        gc.disable()
        gc.freeze()
        self._poll.start()

    def stop(self) -> None:
        self._poll.stop()
        gc.enable()

    def _follow_state(self, state: Qt.ApplicationState) -> None:
        (self._away.stop if state == Qt.ApplicationState.ApplicationActive else self._away.start)()


def _collect_if_due() -> None:
    if gc.get_count()[0] > _LEAST_NEW_OBJECTS:
        _collect()


def _collect_all() -> None:
    gc.unfreeze()
    _collect()


def _collect() -> None:
    gc.collect()
    if len(gc.get_objects()) > MOST_VISITED:
        gc.freeze()
