"""A bar that gives up its least needed parts when the window is narrow, so nothing is clipped."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import QSize
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QFrame, QLayout, QWidget

# Called with True to save room, and with False to take it again.
RoomSaver = Callable[[bool], None]


def hides(*widgets: QWidget) -> RoomSaver:
    def save(saves: bool) -> None:
        for widget in widgets:
            widget.setHidden(saves)

    return save


class ShrinkingBar(QFrame):
    def fill(self, layout: QLayout, savings: Sequence[RoomSaver]) -> None:
        """The savings are made in their order, until the layout fits."""
        self._layout, self._savings = layout, savings
        layout.setSizeConstraint(QLayout.SizeConstraint.SetNoConstraint)
        self.setLayout(layout)
        self.setMinimumWidth(1)

    def minimumSizeHint(self) -> QSize:
        return QSize(1, super().minimumSizeHint().height())

    def resizeEvent(self, event: QResizeEvent) -> None:
        if event.size().width() != event.oldSize().width():
            for save in self._savings:
                save(False)
            for save in self._savings:
                for layout in self.findChildren(QLayout):
                    layout.invalidate()
                for group in self.findChildren(QFrame):
                    group.updateGeometry()  # Its layout caches the size that it had.
                if self._layout.sizeHint().width() <= self.width():
                    break
                save(True)
