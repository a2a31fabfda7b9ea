"""The search field above a panel's list, and the panels' margins."""

from PySide6.QtCore import QEvent, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QLineEdit

from divseg_gui.widgets.controls import claims_key, described

# Left, top, right and bottom, in logical pixels. Headings line up with the rows' content.
PANEL_MARGINS = (8, 8, 8, 6)
HEADING_MARGINS = (6, 0, 0, 0)

_Key = Qt.Key
_STEPS: dict[int, int] = {_Key.Key_Up: -1, _Key.Key_Down: 1}


class SearchField(QLineEdit):
    """A text field. Enter and Esc return the focus to the canvas. Up and Down move in the list."""

    entered = Signal()
    stepped = Signal(int)

    def __init__(self, name: str, tip: str) -> None:
        super().__init__()
        self.setPlaceholderText(name)
        described(self, name, tip)

    def begin(self) -> None:
        self.setFocus()
        self.selectAll()

    def leave(self) -> None:
        self.clearFocus()
        self.window().setFocus()

    def event(self, event: QEvent) -> bool:
        keys = _Key.Key_Return, _Key.Key_Enter, _Key.Key_Escape, _Key.Key_Up, _Key.Key_Down
        return claims_key(event, *keys) or super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in _STEPS:
            self.stepped.emit(_STEPS[event.key()])
        elif event.key() in (_Key.Key_Return, _Key.Key_Enter):
            self.leave()
            self.entered.emit()
        elif event.key() == _Key.Key_Escape:
            self.clear()
            self.leave()
        else:
            super().keyPressEvent(event)
