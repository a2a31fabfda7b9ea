"""Finds a pen's double clicks. Qt reports them only for a mouse."""

from PySide6.QtCore import QLineF, QPointF, Qt
from PySide6.QtGui import QGuiApplication, QTabletEvent


class PenTaps:
    def __init__(self) -> None:
        self._first: tuple[int, QPointF, Qt.MouseButton] | None = None

    def is_double_click(self, press: QTabletEvent) -> bool:
        """Return whether this press completes a double click. Call it once for each press."""
        first, self._first = self._first, (press.timestamp(), press.position(), press.button())
        if first is None:
            return False
        (when, where, button), system = first, QGuiApplication.styleHints()
        is_soon = 0 <= press.timestamp() - when <= system.mouseDoubleClickInterval()
        # A pen slips between two taps as a finger does, and further than a mouse.
        is_near = QLineF(where, press.position()).length() <= system.touchDoubleTapDistance()
        if is_soon and is_near and button == press.button():
            self._first = None
        return self._first is None
