"""Pictures of a view's items, so that an item that has not changed costs one copy to paint."""

from collections.abc import Callable, Hashable

from PySide6.QtCore import QPoint, QRect
from PySide6.QtGui import QColor, QPainter, QPixmap
from PySide6.QtWidgets import QAbstractItemView, QStyle, QStyleOptionViewItem

from divseg_gui.look.theme import colours

_Flag = QStyle.StateFlag
_SHOWN = _Flag.State_MouseOver | _Flag.State_Selected | _Flag.State_HasFocus
_SPARE = 24  # pictures beyond those that fill the view


class ItemPictures:
    def __init__(self, view: QAbstractItemView) -> None:
        self._view = view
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

    def _make_room(self, item: QRect) -> None:
        in_view = self._view.width() * self._view.height() // max(item.width() * item.height(), 1)
        while len(self._pictures) > in_view + _SPARE:
            del self._pictures[next(iter(self._pictures))]
