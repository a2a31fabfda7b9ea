"""Runs Python's garbage collector only on the GUI thread, and keeps each run short.

By default the collector runs on whichever thread allocates, and could destroy a QObject there. A
collection also holds the GIL while it visits every object, and numba or a large folder creates
hundreds of thousands. So long-lived objects are frozen, and are examined again only while the user
is in another program. Reference counting still frees all objects that are in no cycle.
"""

import gc
import operator

from PySide6.QtCore import QObject, Qt, QTimer
from PySide6.QtGui import QGuiApplication

# Visiting this many objects takes a few milliseconds.
MOST_VISITED = 8000
# Only the scan of a large folder makes this many between two collections. They are frozen unseen.
_MOST_NEW_OBJECTS = 3 * MOST_VISITED
AWAY_MS = 10_000
# This is often enough that a busy worker creates few objects between two collections.
_POLL_MS = 50
_MIN_NEW_OBJECTS = 700  # Python's own threshold


class GarbageCollector(QObject):
    """Replaces automatic garbage collection until `stop` is called."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._poll = QTimer(self, interval=_POLL_MS)
        self._poll.timeout.connect(_collect_if_due)
        self._inactive = QTimer(self, singleShot=True, interval=AWAY_MS)
        self._inactive.timeout.connect(_collect_all)
        application = QGuiApplication.instance()
        assert isinstance(application, QGuiApplication)
        application.applicationStateChanged.connect(self._on_state_changed)
        gc.disable()
        gc.freeze()
        self._poll.start()

    def stop(self) -> None:
        self._poll.stop()
        gc.enable()

    def _on_state_changed(self, state: Qt.ApplicationState) -> None:
        (
            self._inactive.stop
            if state == Qt.ApplicationState.ApplicationActive
            else self._inactive.start
        )()


def _collect_if_due() -> None:
    new = gc.get_count()[0]
    if new > _MOST_NEW_OBJECTS:
        gc.freeze()
    elif new > _MIN_NEW_OBJECTS:
        _collect()


def _collect_all() -> None:
    gc.unfreeze()
    _collect()


def _collect() -> None:
    gc.collect()
    if unfrozen_count() > MOST_VISITED:
        gc.freeze()


def unfrozen_count() -> int:
    """Return how many objects a collection visits.

    The list of all objects includes tuples that other threads are still building, and such a thread
    gets a `SystemError` if it runs while the list exists. So the list is made, measured and freed
    within one call into C, during which Python does not switch threads.
    """
    return sum(map(len, map(operator.call, [gc.get_objects])))
