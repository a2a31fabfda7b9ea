"""Messages and questions that open over the window and return at once."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QMessageBox, QWidget

from divseg_gui.look.widgets import refuse_drops_inside


def open_dialog(dialog: QDialog) -> None:
    """Show a dialog over the window and return at once."""
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.open()
    refuse_drops_inside(dialog)  # Only now has each of Qt's own dialogs made its fields.


def question(parent: QWidget, text: str, verb: str, proceed: Callable[[], object]) -> QMessageBox:
    """A box, not yet shown, in which Enter, Esc and closing all mean Cancel."""
    cancel = QMessageBox.StandardButton.Cancel
    box = QMessageBox(QMessageBox.Icon.Warning, "divseg", text, cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.addButton(verb, QMessageBox.ButtonRole.DestructiveRole).clicked.connect(lambda: proceed())
    box.setDefaultButton(cancel)
    box.setEscapeButton(cancel)
    return box


def show_message(
    parent: QWidget, title: str, text: str, icon: QMessageBox.Icon = QMessageBox.Icon.Warning
) -> QMessageBox:
    """Open a message over the window and return at once. The caller may add buttons."""
    box = QMessageBox(icon, title, text, QMessageBox.StandardButton.Ok, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    open_dialog(box)
    return box
