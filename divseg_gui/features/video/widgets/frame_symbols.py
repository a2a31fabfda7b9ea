"""How a frame's state is drawn. Each state has its own shape, so none depends on colour."""

import math
from collections.abc import Iterable

from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QWidget

from divseg_engine.project.tracks.table import FrameState
from divseg_gui.widgets.controls import described
from divseg_gui.widgets.theme import colours

STATE_NAMES = {
    FrameState.ACCEPTED: "accepted",
    FrameState.DRAFT: "draft",
    FrameState.UNCERTAIN: "uncertain",
    FrameState.ABSENT: "absent",
}
# In logical pixels.
_TALL, _THIN, _NARROWEST = 14, 4, 3
_SPIKE_WIDTH, _SAMPLE_WIDTH, _GAP = 9, 14, 10


def draw_state(
    painter: QPainter,
    state: FrameState,
    runs: Iterable[tuple[int, int]],
    y: int,
    colour: str,
    pitch: float = 1,
) -> None:
    """Draw a block, a thin bar, spikes or a dotted line for each run, centred on height `y`.

    `runs` are (start, stop) pixel columns. `pitch` is a frame's width, and no frame gets more than
    one spike.
    """
    theme, last_spike = colours(), -math.inf
    for start, stop in runs:
        if state is FrameState.ACCEPTED:
            width = max(stop - start, _NARROWEST)
            painter.setPen(QPen(QColor(colour).darker(135), 1))
            painter.setBrush(QColor(colour))
            block = QRectF((start + stop - width) // 2, y - _TALL // 2, width, _TALL)
            painter.drawRoundedRect(block.adjusted(0.5, 0.5, -0.5, -0.5), 2, 2)
        elif state is FrameState.DRAFT:
            painter.fillRect(start, y - _THIN // 2, stop - start, _THIN, QColor(colour))
        elif state is FrameState.ABSENT:
            painter.setPen(
                QPen(QColor(theme.muted), 2, Qt.PenStyle.DotLine, Qt.PenCapStyle.FlatCap)
            )
            painter.drawLine(start, y, stop, y)
        else:
            count = max(min((stop - start) // _SPIKE_WIDTH, round((stop - start) / pitch)), 1)
            for x in (start + (stop - start) * (n + 0.5) / count for n in range(count)):
                # Spikes that would hide each other are drawn as one.
                if x - last_spike >= _SPIKE_WIDTH / 2:
                    last_spike = x
                    _draw_spike(painter, x, y)


def _draw_spike(painter: QPainter, x: float, y: int) -> None:
    half, rise = _SPIKE_WIDTH / 2, _TALL / 2 - 1
    corners = (
        QPointF(x, y - rise - 1),
        QPointF(x + half, y + rise - 1),
        QPointF(x - half, y + rise - 1),
    )
    painter.setPen(QPen(QColor(colours().panel), 1))
    painter.setBrush(QColor(colours().danger))
    painter.drawPolygon(QPolygonF(corners))


class Legend(QWidget):
    def __init__(self) -> None:
        super().__init__()
        described(self, "Legend", "How the timeline shows a track on each frame")

    def sizeHint(self) -> QSize:
        words = sum(self.fontMetrics().horizontalAdvance(word) for word in STATE_NAMES.values())
        return QSize(words + len(STATE_NAMES) * (_SAMPLE_WIDTH + 4 + _GAP), 2 * _TALL)

    def paintEvent(self, event: QPaintEvent) -> None:
        x, y, muted = _GAP, self.height() // 2, colours().muted
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for state, word in STATE_NAMES.items():
                draw_state(painter, state, [(x, x + _SAMPLE_WIDTH)], y, muted)
                x += _SAMPLE_WIDTH + 4
                width = self.fontMetrics().horizontalAdvance(word) + _GAP
                painter.setPen(QColor(muted))
                painter.drawText(x, 0, width, self.height(), Qt.AlignmentFlag.AlignVCenter, word)
                x += width
