"""Shortcuts on character keys, which Qt matches wrongly outside the US keyboard layout."""

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QApplication

from divseg_gui.core.actions import Actions
from divseg_gui.core.keyboard import is_character, meanings, types_text


class CharacterKeys(QObject):
    def __init__(self, actions: Actions) -> None:
        super().__init__(actions)
        self._actions = actions

    def claims(self, event: QKeyEvent) -> bool:
        """Return whether to take a key press away from Qt's own shortcut handling.

        If the key has a command, it is triggered when the press itself arrives.
        """
        focus = QApplication.focusWidget()
        if focus is None or not is_character(event) or QApplication.activePopupWidget():
            return False
        if types_text(event) and focus.testAttribute(Qt.WidgetAttribute.WA_InputMethodEnabled):
            return True
        if self._command(event) is None:
            return types_text(event)
        # Qt can send two ShortcutOverride events for one press, so wait for the press itself.
        focus.installEventFilter(self)
        return True

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.KeyPress or not isinstance(event, QKeyEvent):
            return False
        watched.removeEventFilter(self)
        if name := is_character(event) and self._command(event):
            self._actions[name].trigger()
        return bool(name)

    def _command(self, event: QKeyEvent) -> str | None:
        return next(filter(None, map(self._actions.owner_of, meanings(event))), None)
