"""A bar that hides its least needed parts in a narrow window, so that nothing is clipped."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import QSize
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QFrame, QLayout, QWidget

# This is called with True to save room, and with False to restore the widgets.
RoomSaver = Callable[[bool], None]


def hides(*widgets: QWidget) -> RoomSaver:
    def shrink(is_narrow: bool) -> None:
        for widget in widgets:
            widget.setHidden(is_narrow)

    return shrink


class ShrinkingBar(QFrame):
    def fill(self, layout: QLayout, shrink_steps: Sequence[RoomSaver]) -> None:
        """Set the layout. The shrink steps are applied in order until it fits."""
        self._layout, self._shrink_steps = layout, shrink_steps
        layout.setSizeConstraint(QLayout.SizeConstraint.SetNoConstraint)
        self.setLayout(layout)
        self.setMinimumWidth(1)

    def minimumSizeHint(self) -> QSize:
        return QSize(1, super().minimumSizeHint().height())

    def resizeEvent(self, event: QResizeEvent) -> None:
        if event.size().width() != event.oldSize().width():
            for shrink in self._shrink_steps:
                shrink(False)
            for shrink in self._shrink_steps:
                for layout in self.findChildren(QLayout):
                    layout.invalidate()
                for group in self.findChildren(QFrame):
                    group.updateGeometry()  # Its layout caches the size that it had.
                if self._layout.sizeHint().width() <= self.width():
                    break
                shrink(True)
