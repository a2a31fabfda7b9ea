"""Factories for widgets that share one style, and always have a name and a tooltip."""

import html
from collections.abc import Callable
from typing import TypeVar

from PySide6.QtCore import QEvent, QSize, Qt
from PySide6.QtGui import QAction, QKeyEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QSizePolicy,
    QSlider,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from divseg_gui.core.action_table import plain
from divseg_gui.widgets.theme import ICON_SIDE, draw_icon, set_icon

W = TypeVar("W", bound=QWidget)
Margins = tuple[int, int, int, int]  # left, top, right, bottom

# In `row` and `column`, this item takes up the spare room.
STRETCH = None


def described(widget: W, name: str, tip: str) -> W:
    """Give a widget its accessible name and its tooltip. Both may hold the user's own text."""
    widget.setAccessibleName(name)
    widget.setAccessibleDescription(tip)
    widget.setToolTip(plain_tooltip(tip))
    return widget


def plain_tooltip(text: str) -> str:
    """Escape text that Qt could take for HTML in a tooltip."""
    if "<" not in text and "&" not in text:
        return text
    return f"<p style='white-space:pre-wrap'>{html.escape(text)}</p>"


def literal(text: str) -> str:
    """Escape the user's text for a button or menu, where "&" and tabs have a meaning."""
    return text.replace("&", "&&").replace("\t", " ")


def with_role(widget: W, role: str) -> W:
    """Choose one of the style sheet's variants."""
    widget.setProperty("role", role)
    if widget.testAttribute(Qt.WidgetAttribute.WA_WState_Polished):
        widget.style().polish(widget)
    return widget


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setWordWrap(wrap)
    return with_role(widget, role)


def button(
    text: str, tip: str, clicked: Callable[[], object], role: str = "", icon: str = ""
) -> QPushButton:
    widget = described(QPushButton(f" {text}" if icon else text), plain(text), tip)
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    widget.setAutoDefault(False)
    widget.clicked.connect(lambda: clicked())
    if icon:
        widget.setIconSize(QSize(ICON_SIDE, ICON_SIDE))
        set_icon(widget, icon, {"primary": "on_accent", "link": "accent_text"}.get(role, "text"))
    return with_role(widget, role)


def action_button(action: QAction, role: str = "") -> QPushButton:
    """Return a text button that triggers the action, and follows its state and shortcut."""
    widget = button(
        action.iconText().strip(), "", action.trigger, role, action.property("glyph") or ""
    )

    def refresh() -> None:
        widget.setEnabled(action.isEnabled())
        described(widget, plain(action.text()), action.toolTip())

    action.changed.connect(refresh)
    refresh()
    return widget


def tool_button(action: QAction, *, text: bool = False) -> QToolButton:
    widget = QToolButton()
    draw_icon(action)
    widget.setDefaultAction(action)
    widget.setAccessibleName(plain(action.text()))
    widget.setIconSize(QSize(ICON_SIDE, ICON_SIDE))
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    if text:
        widget.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    return widget


def rule() -> QFrame:
    """Return a short vertical line to separate groups of controls."""
    line = with_role(QFrame(), "rule")
    line.setFixedSize(1, 20)
    return line


def row(
    *items: QWidget | QLayout | int | None, spacing: int = 8, margins: Margins = (0, 0, 0, 0)
) -> QBoxLayout:
    """Lay out widgets, layouts, gaps in pixels and `STRETCH` from left to right."""
    return _fill(QHBoxLayout(), items, spacing, margins)


def column(
    *items: QWidget | QLayout | int | None, spacing: int = 8, margins: Margins = (0, 0, 0, 0)
) -> QBoxLayout:
    """Lay out the same kinds of item as `row`, from top to bottom."""
    return _fill(QVBoxLayout(), items, spacing, margins)


def _fill(
    layout: QBoxLayout,
    items: tuple[QWidget | QLayout | int | None, ...],
    spacing: int,
    margins: Margins,
) -> QBoxLayout:
    layout.setSpacing(spacing)
    layout.setContentsMargins(*margins)
    for item in items:
        if item is STRETCH:
            layout.addStretch(1)
        elif isinstance(item, int):
            layout.addSpacing(item)
        elif isinstance(item, QLayout):
            layout.addLayout(item)
        else:
            layout.addWidget(item)
    return layout


def framed(layout: QLayout, role: str = "") -> QFrame:
    frame = with_role(QFrame(), role)
    frame.setLayout(layout)
    return frame


def refuse_drops_inside(window: QWidget) -> None:
    """Turn drops off in all child widgets.

    Qt's text fields accept a dropped file as a move, and a file manager then deletes the file.
    """
    for widget in window.findChildren(QWidget):
        widget.setAcceptDrops(False)


def claims_key(event: QEvent, *keys: Qt.Key) -> bool:
    """Let the focused widget handle these keys instead of the shortcuts. Call it in `event`."""
    is_override = event.type() == QEvent.Type.ShortcutOverride
    if is_override and isinstance(event, QKeyEvent) and event.key() in keys:
        event.accept()
        return True
    return False


class ElidedLabel(QLabel):
    """One line of plain text that is shortened to fit, and never widens the window."""

    def __init__(self, role: str = "", room: int = 0) -> None:
        """`room` is the width that it asks for, whatever its text."""
        super().__init__()
        self._preferred_width = room
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        with_role(self, role)

    def sizeHint(self) -> QSize:
        return QSize(self._preferred_width, self.fontMetrics().height())

    def minimumSizeHint(self) -> QSize:
        return QSize(0, self.fontMetrics().height())

    def setText(self, text: str) -> None:
        super().setText(text)
        self.setToolTip(plain_tooltip(text))

    def paintEvent(self, event: QPaintEvent) -> None:
        line = " ".join(self.text().splitlines())
        shown = self.fontMetrics().elidedText(line, Qt.TextElideMode.ElideRight, self.width())
        with QPainter(self) as painter:
            painter.drawText(self.rect(), self.alignment(), shown)


class Slider(QSlider):
    """A slider that takes the focus only by Tab, and then handles the arrow keys itself."""

    def __init__(self, low: int, high: int, name: str, tip: str) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setRange(low, high)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        described(self, name, tip)

    def show_value(self, value: int) -> None:
        """Move the handle without a signal, unless the user holds it."""
        if not self.isSliderDown():
            self.blockSignals(True)
            self.setValue(value)
            self.blockSignals(False)

    def event(self, event: QEvent) -> bool:
        return claims_key(event, Qt.Key.Key_Left, Qt.Key.Key_Right) or super().event(event)
