"""Menus that are filled each time that they open."""

from collections.abc import Callable

from PySide6.QtCore import QPoint, QSize, Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu, QToolButton, QWidget

from divseg_gui.widgets.controls import described
from divseg_gui.widgets.theme import ICON_SIDE, set_icon


def menu_button(glyph: str, name: str, tip: str, fill: Callable[[QMenu], object]) -> QToolButton:
    """Return a button whose menu is filled each time that it opens."""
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


def pop_up(parent: QWidget, place: QPoint, fill: Callable[[QMenu], object]) -> None:
    """Open a context menu at a place on the screen."""
    menu = QMenu(parent)
    menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    fill(menu)
    menu.popup(place)


def add_item(menu: QMenu, text: str, handler: Callable[[], object]) -> QAction:
    action = menu.addAction(text)
    action.triggered.connect(lambda: handler())
    return action


def add_switch(menu: QMenu, text: str, is_on: bool, toggle: Callable[[], object]) -> None:
    action = add_item(menu, text, toggle)
    action.setCheckable(True)
    action.setChecked(is_on)
