"""Caches the images of a view's items, so that painting an unchanged item is one copy."""

import math
import time
from collections.abc import Callable, Hashable

from PySide6.QtCore import QPoint, QRect, QTimer
from PySide6.QtGui import QColor, QPainter, QPixmap
from PySide6.QtWidgets import QAbstractItemView, QStyle, QStyleOptionViewItem

from divseg_gui.widgets.theme import colours

_Flag = QStyle.StateFlag
_VISIBLE_STATES = _Flag.State_MouseOver | _Flag.State_Selected | _Flag.State_HasFocus
_SPARE = 24  # pictures beyond those that fill the view


class ItemImageCache:
    """Draws new items for at most `seconds_per_frame`, and leaves the rest to later frames."""

    def __init__(self, view: QAbstractItemView, seconds_per_frame: float = math.inf) -> None:
        self._view, self._seconds_per_frame = view, seconds_per_frame
        self._deadline = math.inf
        self._frame_end = QTimer(view, singleShot=True, interval=0)
        self._frame_end.timeout.connect(self._end_frame)
        self._has_skipped_items = False
        # The least recently painted comes first.
        self._pictures: dict[Hashable, QPixmap] = {}

    def paint(
        self,
        painter: QPainter,
        option: QStyleOptionViewItem,
        content: Hashable,
        draw: Callable[[QPainter, QRect], None],
    ) -> None:
        """Paint an item from the cache, and call `draw` if it is not there.

        `content` must hold all that `draw` depends on, apart from the state, size and theme.
        """
        area, ratio, font = option.rect, self._view.devicePixelRatioF(), painter.font()
        key = (
            content,
            option.state & _VISIBLE_STATES,
            area.size().toTuple(),
            ratio,
            font.key(),
            colours(),
        )
        picture = self._pictures.pop(key, None)
        if picture is None:
            if not self._has_time():
                self._has_skipped_items = True
                return
            picture = QPixmap(area.size() * ratio)
            picture.setDevicePixelRatio(ratio)
            picture.fill(QColor(colours().panel))
            with QPainter(picture) as item_painter:
                item_painter.setFont(font)
                item_painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                item_painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                draw(item_painter, QRect(QPoint(), area.size()))
            self._evict(area)
        self._pictures[key] = picture
        painter.drawPixmap(area.topLeft(), picture)

    def _has_time(self) -> bool:
        if not self._frame_end.isActive():
            self._deadline = time.monotonic() + self._seconds_per_frame
            self._frame_end.start()
        return time.monotonic() < self._deadline

    def _end_frame(self) -> None:
        if self._has_skipped_items:
            self._has_skipped_items = False
            self._view.viewport().update()

    def _evict(self, item: QRect) -> None:
        in_view = self._view.width() * self._view.height() // max(item.width() * item.height(), 1)
        while len(self._pictures) > in_view + _SPARE:
            del self._pictures[next(iter(self._pictures))]
