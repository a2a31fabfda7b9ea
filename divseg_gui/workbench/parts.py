"""Small pieces that the panels share."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QSize, Qt, Signal
from PySide6.QtGui import QAction, QKeyEvent
from PySide6.QtWidgets import QDialog, QLineEdit, QMenu, QMessageBox, QToolButton, QWidget

from divseg_gui.theme import ICON_SIDE, set_icon
from divseg_gui.widgets import claims_key, described

# Left, top, right and bottom, in logical pixels. Headings line up with the rows' content.
PANEL_MARGINS = (8, 8, 8, 6)
HEADING_MARGINS = (6, 0, 0, 0)

_Key = Qt.Key
_STEPS: dict[int, int] = {_Key.Key_Up: -1, _Key.Key_Down: 1}


class SearchField(QLineEdit):
    """Enter and Esc give the keys back to the canvas. Up and Down walk the list below."""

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


def menu_button(glyph: str, name: str, tip: str, fill: Callable[[QMenu], object]) -> QToolButton:
    """A button whose menu is filled each time that it opens."""
    widget = described(QToolButton(), name, tip)
    widget.setIconSize(QSize(ICON_SIDE, ICON_SIDE))
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    widget.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    set_icon(widget, glyph)
    menu = QMenu(widget)
    widget.setMenu(menu)

    def refill() -> None:
        for submenu in menu.findChildren(QMenu):
            submenu.deleteLater()
        menu.clear()
        fill(menu)

    menu.aboutToShow.connect(refill)
    return widget


def add_item(menu: QMenu, text: str, handler: Callable[[], object]) -> QAction:
    action = menu.addAction(text)
    action.triggered.connect(lambda: handler())
    return action


def literal(text: str) -> str:
    """The user's text for a menu, where `&` would mark a key."""
    return text.replace("&", "&&")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"


def open_dialog(dialog: QDialog) -> None:
    """Show a dialog over the window and return at once."""
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.open()


def question(parent: QWidget, text: str, verb: str, proceed: Callable[[], object]) -> QMessageBox:
    """A box, not yet shown, in which Enter, Esc and closing all mean Cancel."""
    cancel = QMessageBox.StandardButton.Cancel
    box = QMessageBox(QMessageBox.Icon.Warning, "divseg", text, cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.addButton(verb, QMessageBox.ButtonRole.DestructiveRole).clicked.connect(lambda: proceed())
    box.setDefaultButton(cancel)
    box.setEscapeButton(cancel)
    return box
