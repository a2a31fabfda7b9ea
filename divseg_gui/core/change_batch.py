"""One notice for the many changes that a single command or result makes."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from PySide6.QtCore import QObject, QTimer, Signal

# From a burst's start. The GUI thread may itself be waiting for the work.
LONGEST_WAIT_SECONDS = 0.05


class FrameGate:
    """Holds work back, since sharing the GIL with it would make a frame several times slower."""

    def __init__(self) -> None:
        self._is_open, self._deadline = threading.Event(), 0.0

    def close(self) -> None:
        self._deadline = time.monotonic() + LONGEST_WAIT_SECONDS
        self._is_open.clear()

    def open(self) -> None:
        self._is_open.set()

    def wait(self) -> None:
        """Call it on any thread but the GUI's."""
        if (left := self._deadline - time.monotonic()) > 0:
            self._is_open.wait(left)


class ChangeBatch(QObject):
    """`changed` follows each `note` at once, or inside `collecting` once at its end."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._depth, self._is_due = 0, False
        # For a command that runs an event loop of its own.
        self._later = QTimer(self, singleShot=True, interval=0)
        self._later.timeout.connect(self._announce)
        # It is closed from the start of a gathering until its changes have been painted.
        self.gate = FrameGate()
        self._painted = QTimer(self, singleShot=True, interval=0)  # Qt paints first.
        self._painted.timeout.connect(self.gate.open)

    def note(self) -> None:
        self._is_due = True
        (self._later.start if self._depth else self._announce)()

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
                self._announce()

    def _announce(self) -> None:
        if self._is_due:
            self._is_due = False
            self._later.stop()
            self.changed.emit()
