"""Pictures of a view's items, so that an item that has not changed costs one copy to paint."""

import math
import time
from collections.abc import Callable, Hashable

from PySide6.QtCore import QPoint, QRect, QTimer
from PySide6.QtGui import QColor, QPainter, QPixmap
from PySide6.QtWidgets import QAbstractItemView, QStyle, QStyleOptionViewItem

from divseg_gui.widgets.theme import colours

_Flag = QStyle.StateFlag
_SHOWN = _Flag.State_MouseOver | _Flag.State_Selected | _Flag.State_HasFocus
_SPARE = 24  # pictures beyond those that fill the view


class ItemImageCache:
    """Once new pictures have taken `seconds_a_frame`, the others are left to the next frames."""

    def __init__(self, view: QAbstractItemView, seconds_a_frame: float = math.inf) -> None:
        self._view, self._seconds_a_frame = view, seconds_a_frame
        self._deadline = math.inf
        self._frame_end = QTimer(view, singleShot=True, interval=0)
        self._frame_end.timeout.connect(self._end_frame)
        self._is_behind = False
        # The least recently painted comes first.
        self._pictures: dict[Hashable, QPixmap] = {}

    def paint(
        self,
        painter: QPainter,
        option: QStyleOptionViewItem,
        content: Hashable,
        draw: Callable[[QPainter, QRect], None],
    ) -> None:
        """`content` is all that `draw` depends on, besides the item's state, size and theme."""
        area, ratio, font = option.rect, self._view.devicePixelRatioF(), painter.font()
        key = content, option.state & _SHOWN, area.size().toTuple(), ratio, font.key(), colours()
        picture = self._pictures.pop(key, None)
        if picture is None:
            if not self._has_time():
                self._is_behind = True
                return
            picture = QPixmap(area.size() * ratio)
            picture.setDevicePixelRatio(ratio)
            picture.fill(QColor(colours().panel))
            with QPainter(picture) as own:
                own.setFont(font)
                own.setRenderHint(QPainter.RenderHint.Antialiasing)
                own.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                draw(own, QRect(QPoint(), area.size()))
            self._make_room(area)
        self._pictures[key] = picture
        painter.drawPixmap(area.topLeft(), picture)

    def _has_time(self) -> bool:
        if not self._frame_end.isActive():
            self._deadline = time.monotonic() + self._seconds_a_frame
            self._frame_end.start()
        return time.monotonic() < self._deadline

    def _end_frame(self) -> None:
        if self._is_behind:
            self._is_behind = False
            self._view.viewport().update()

    def _make_room(self, item: QRect) -> None:
        in_view = self._view.width() * self._view.height() // max(item.width() * item.height(), 1)
        while len(self._pictures) > in_view + _SPARE:
            del self._pictures[next(iter(self._pictures))]
