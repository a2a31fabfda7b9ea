"""Merges the many changes of one command or result into one signal."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from PySide6.QtCore import QObject, QTimer, Signal

# The wait is limited, because the GUI thread may itself be waiting for the work.
LONGEST_WAIT_SECONDS = 0.05


class FrameGate:
    """Delays background work until a frame is painted.

    Sharing the GIL with that work would make the frame several times slower.
    """

    def __init__(self) -> None:
        self._is_open, self._deadline = threading.Event(), 0.0

    def close(self) -> None:
        self._deadline = time.monotonic() + LONGEST_WAIT_SECONDS
        self._is_open.clear()

    def open(self) -> None:
        self._is_open.set()

    def wait(self) -> None:
        """Block until the gate opens or its deadline passes. Never call it on the GUI thread."""
        if (left := self._deadline - time.monotonic()) > 0:
            self._is_open.wait(left)


class ChangeBatch(QObject):
    """Emits `changed` after each `note`, or only once at the end of a `collecting` block."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._depth, self._has_changes = 0, False
        # This timer emits the signal if a command runs an event loop of its own.
        self._later = QTimer(self, singleShot=True, interval=0)
        self._later.timeout.connect(self._emit_if_changed)
        # The gate is closed from the start of a batch until its changes have been painted.
        self.gate = FrameGate()
        self._painted = QTimer(self, singleShot=True, interval=0)  # Qt paints first.
        self._painted.timeout.connect(self.gate.open)

    def note(self) -> None:
        self._has_changes = True
        (self._later.start if self._depth else self._emit_if_changed)()

    @contextmanager
    def collecting(self) -> Iterator[None]:
        if not self._painted.isActive():
            self.gate.close()
            self._painted.start()
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            if not self._depth:
                self._emit_if_changed()

    def _emit_if_changed(self) -> None:
        if self._has_changes:
            self._has_changes = False
            self._later.stop()
            self.changed.emit()
