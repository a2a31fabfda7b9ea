"""Messages and questions that open over the window and return at once."""

from collections.abc import Callable, Mapping

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QGridLayout, QMessageBox, QWidget

from divseg_gui.widgets.controls import refuse_drops_inside
from divseg_gui.widgets.icons import glyph
from divseg_gui.widgets.theme import colours

_ICONS = {
    QMessageBox.Icon.Warning: ("alert-outline", "warning"),
    QMessageBox.Icon.Critical: ("alert-circle-outline", "danger"),
}
_ICON_SIDE, _MARGINS, _SPACING = 36, (20, 20, 20, 16), 12  # logical pixels


def open_dialog(dialog: QDialog) -> None:
    """Show a dialog over the window and return at once."""
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    if isinstance(dialog, QMessageBox):
        _apply_style(dialog)
    dialog.open()
    refuse_drops_inside(dialog)  # Only now has each of Qt's own dialogs made its fields.


def _apply_style(box: QMessageBox) -> None:
    """Replace the box's icon and margins with those of the theme."""
    if box.icon() in _ICONS:
        (name, colour), ratio = _ICONS[box.icon()], box.devicePixelRatioF()
        pixmap = glyph(name, getattr(colours(), colour), round(_ICON_SIDE * ratio)).copy()
        pixmap.setDevicePixelRatio(ratio)
        box.setIconPixmap(pixmap)
    if layout := box.layout():
        layout.setContentsMargins(*_MARGINS)
        if isinstance(layout, QGridLayout):
            layout.setVerticalSpacing(_SPACING)


def question(parent: QWidget, text: str, verb: str, proceed: Callable[[], object]) -> QMessageBox:
    """Return a box, not yet shown, in which Enter, Esc and closing all mean Cancel."""
    cancel = QMessageBox.StandardButton.Cancel
    box = QMessageBox(QMessageBox.Icon.Warning, "divseg", text, cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.addButton(verb, QMessageBox.ButtonRole.DestructiveRole).clicked.connect(lambda: proceed())
    box.setDefaultButton(cancel)
    box.setEscapeButton(cancel)
    return box


def choice(
    parent: QWidget, title: str, text: str, detail: str, answers: Mapping[str, Callable[[], object]]
) -> QMessageBox:
    """Return a box, not yet shown, with Cancel and a button for each answer. Enter is the first."""
    cancel = QMessageBox.StandardButton.Cancel
    box = QMessageBox(QMessageBox.Icon.NoIcon, title, text, cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setInformativeText(detail)
    buttons = [box.addButton(name, QMessageBox.ButtonRole.YesRole) for name in answers]
    for button, proceed in zip(buttons, answers.values(), strict=True):
        button.clicked.connect(lambda _=False, proceed=proceed: proceed())
    box.setDefaultButton(buttons[0])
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
