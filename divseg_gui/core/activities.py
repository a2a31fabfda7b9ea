"""The running background tasks, which the status line shows."""

from collections.abc import Callable
from dataclasses import dataclass

from PySide6.QtCore import QObject, Signal


@dataclass(frozen=True)
class Activity:
    text: str
    done: int
    # This is 0 while the total is unknown.
    total: int
    stop: Callable[[], object] | None


class Activities(QObject):
    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._running: dict[str, Activity] = {}

    @property
    def latest(self) -> Activity | None:
        """Return the activity that began last, preferring those that the user can stop."""
        newest_first = reversed(self._running.values())
        return max(newest_first, key=lambda each: each.stop is not None, default=None)

    def show(
        self,
        key: str,
        text: str,
        done: int = 0,
        total: int = 0,
        stop: Callable[[], object] | None = None,
    ) -> None:
        self._running[key] = Activity(text, done, total, stop)
        self.changed.emit()

    def end(self, key: str) -> None:
        if self._running.pop(key, None):
            self.changed.emit()

    def stop(self) -> None:
        if (activity := self.latest) and activity.stop:
            activity.stop()
