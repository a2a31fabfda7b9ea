"""One notice for the many changes that a single command or result makes."""

from collections.abc import Iterator
from contextlib import contextmanager

from PySide6.QtCore import QObject, QTimer, Signal


class Burst(QObject):
    """`changed` follows each `note` at once, or inside `gathering` once at its end."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._depth, self._is_due = 0, False
        # For a command that runs an event loop of its own.
        self._later = QTimer(self, singleShot=True, interval=0)
        self._later.timeout.connect(self._announce)

    def note(self) -> None:
        self._is_due = True
        (self._later.start if self._depth else self._announce)()

    @contextmanager
    def gathering(self) -> Iterator[None]:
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
