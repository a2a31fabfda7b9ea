"""The menu bar, made from the action table."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QMainWindow, QMenu

from divseg_gui.core.action_table import ENTRIES, MENUS, RECENT, Menu
from divseg_gui.document.session import Session
from divseg_gui.widgets.controls import literal
from divseg_gui.widgets.theme import draw_icon


class Menus(QObject):
    """Builds the menu bar, sets the actions' icons, and adds their shortcuts to the window."""

    def __init__(self, session: Session, window: QMainWindow) -> None:
        super().__init__(window)
        self._session = session
        self.by_title: dict[str, QMenu] = {}
        for name, entry in ENTRIES.items():
            window.addAction(session.actions[name])
            if entry.icon:
                session.actions[name].setProperty("glyph", entry.icon)
        for menu in MENUS:
            self._fill(window.menuBar().addMenu(menu.title), menu)
        session.settings.watch(self._list_recent, "recent")

    def draw_icons(self) -> None:
        """Draw the icons that only menus show. The window's first frame does not need them."""
        for name in ENTRIES:
            draw_icon(self._session.actions[name])

    def _fill(self, widget: QMenu, menu: Menu) -> None:
        self.by_title[menu.title] = widget
        widget.setToolTipsVisible(True)
        for item in menu.items:
            if item is None:
                widget.addSeparator()
            elif isinstance(item, Menu):
                self._fill(widget.addMenu(item.title), item)
            else:
                widget.addAction(self._session.actions[item.name])

    def _list_recent(self) -> None:
        menu, session = self.by_title[RECENT.title], self._session
        for action in menu.actions():
            menu.removeAction(action)
            action.deleteLater()
        for folder in self._session.settings.values.recent:
            menu.addAction(literal(folder), partial(session.opener.open, Path(folder)))
        menu.setEnabled(not menu.isEmpty())
