"""A slider with two handles."""

from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from divseg_gui.widgets.theme import colours

_RADIUS, _HEIGHT, _GROOVE = 7, 22, 4  # logical pixels


class RangeSlider(QWidget):
    """Reports drags, and shows the range that `show_range` sets. It takes no keyboard input."""

    # Which handle, 0 or 1, and the value that it was dragged to.
    dragged = Signal(int, int)

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(_HEIGHT)
        self._ends, self._highest = (0, 0), 0
        self._dragged_handle: int | None = None

    def show_range(self, first: int, last: int, highest: int) -> None:
        self._ends, self._highest = (first, last), highest
        self.update()

    def spot(self, value: int) -> QPointF:
        return QPointF(_RADIUS + value * self._pixels_per_step, self.height() / 2)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        first, last = (self.spot(end).x() for end in self._ends)
        self._dragged_handle = int(event.position().x() > (first + last) / 2)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._dragged_handle is not None:
            value = round((event.position().x() - _RADIUS) / self._pixels_per_step)
            self.dragged.emit(self._dragged_handle, min(max(value, 0), self._highest))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._dragged_handle = None

    def paintEvent(self, event: QPaintEvent) -> None:
        theme, (first, last) = colours(), map(self.spot, self._ends)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            for left, right, colour in (
                (0, self.width(), theme.border),
                (first.x(), last.x(), theme.accent),
            ):
                painter.setBrush(QColor(colour))
                groove = QRectF(left, first.y() - _GROOVE / 2, right - left, _GROOVE)
                painter.drawRoundedRect(groove, 2, 2)
            painter.setPen(QPen(QColor(theme.accent), 2))
            painter.setBrush(QColor(theme.on_accent))
            for spot in (first, last):
                painter.drawEllipse(spot, _RADIUS - 1, _RADIUS - 1)

    @property
    def _pixels_per_step(self) -> float:
        return max(self.width() - 2 * _RADIUS, 1) / max(self._highest, 1)
