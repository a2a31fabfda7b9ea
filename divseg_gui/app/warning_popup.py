"""A warning that floats over the window, and never blocks it."""

from PySide6.QtCore import QPoint, QTimer
from PySide6.QtWidgets import QFrame, QToolButton, QWidget

from divseg_gui.canvas.canvas_view import CanvasView
from divseg_gui.widgets.controls import described, label, row, with_role
from divseg_gui.widgets.theme import set_icon

_SHOWN_MS = 12_000
_MAX_WIDTH, _TOP, _MARGIN, _PADDING = 680, 88, 24, 100  # logical pixels
_GAP = 14  # logical pixels under the canvas's top


class WarningPopup(QFrame):
    def __init__(self, window: QWidget, canvas: CanvasView) -> None:
        """Create the popup. It stays over the canvas, so it never covers the problem banner."""
        super().__init__(window)
        self._canvas = canvas
        canvas.moved.connect(self.place)
        with_role(self, "notice")
        self.text = label(wrap=True)
        warning_icon, close = label(), described(QToolButton(), "Dismiss", "Dismiss this message")
        set_icon(warning_icon, "alert-outline", "warning")
        set_icon(close, "close", "muted")
        close.clicked.connect(self.hide)
        layout = row(warning_icon, self.text, close, spacing=10, margins=(14, 8, 8, 8))
        layout.setStretchFactor(self.text, 1)
        self.setLayout(layout)
        self._timer = QTimer(self, singleShot=True, interval=_SHOWN_MS)
        self._timer.timeout.connect(self.hide)
        self.hide()

    def show_text(self, text: str) -> None:
        self.text.setText(text)
        self.place()
        self.show()
        self.raise_()
        self._timer.start()

    def place(self) -> None:
        room = self.window().width()
        wanted = self.text.fontMetrics().horizontalAdvance(self.text.text()) + _PADDING
        width = min(wanted, _MAX_WIDTH, room - 2 * _MARGIN)
        top = self._canvas.mapTo(self.window(), QPoint(0, _GAP)).y()
        top = top if self._canvas.isVisible() else _TOP
        self.setGeometry((room - width) // 2, top, width, self.heightForWidth(width))
