"""Small makers of widgets that share one look, and always have a name and a tooltip."""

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
from divseg_gui.widgets.theme import ICON_SIDE, set_icon

W = TypeVar("W", bound=QWidget)
Margins = tuple[int, int, int, int]  # left, top, right, bottom

# In `row` and `column`: takes up the spare room.
STRETCH = None


def described(widget: W, name: str, tip: str) -> W:
    """Give a widget its accessible name and its tooltip. Both may hold the user's own text."""
    widget.setAccessibleName(name)
    widget.setAccessibleDescription(tip)
    widget.setToolTip(plain_tooltip(tip))
    return widget


def plain_tooltip(text: str) -> str:
    """Tooltips guess whether they are HTML, so text that could pass for it is escaped."""
    if "<" not in text and "&" not in text:
        return text
    return f"<p style='white-space:pre-wrap'>{html.escape(text)}</p>"


def literal(text: str) -> str:
    """The user's text for a button or a menu, where "&" and a tab would mean something."""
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
    """A button with text that gives the command, and follows its state and its key."""
    widget = button(
        action.iconText().strip(), "", action.trigger, role, action.property("glyph") or ""
    )

    def follow() -> None:
        widget.setEnabled(action.isEnabled())
        described(widget, plain(action.text()), action.toolTip())

    action.changed.connect(follow)
    follow()
    return widget


def tool_button(action: QAction, *, text: bool = False) -> QToolButton:
    widget = QToolButton()
    widget.setDefaultAction(action)
    widget.setAccessibleName(plain(action.text()))
    widget.setIconSize(QSize(ICON_SIDE, ICON_SIDE))
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    if text:
        widget.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    return widget


def rule() -> QFrame:
    """A short upright line between groups of controls."""
    line = with_role(QFrame(), "rule")
    line.setFixedSize(1, 20)
    return line


def row(
    *items: QWidget | QLayout | int | None, spacing: int = 8, margins: Margins = (0, 0, 0, 0)
) -> QBoxLayout:
    """Widgets, layouts, gaps in pixels and `STRETCH`, from left to right."""
    return _fill(QHBoxLayout(), items, spacing, margins)


def column(
    *items: QWidget | QLayout | int | None, spacing: int = 8, margins: Margins = (0, 0, 0, 0)
) -> QBoxLayout:
    """Like `row`, from top to bottom."""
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
    """Qt's text fields agree to a dropped file's move, and a file manager then deletes the file."""
    for widget in window.findChildren(QWidget):
        widget.setAcceptDrops(False)


def claims_key(event: QEvent, *keys: Qt.Key) -> bool:
    """For `QWidget.event`: let the focused widget have these keys before the window's commands."""
    is_offer = event.type() == QEvent.Type.ShortcutOverride
    if is_offer and isinstance(event, QKeyEvent) and event.key() in keys:
        event.accept()
        return True
    return False


class ElidedLabel(QLabel):
    """One line of plain text that gives way when there is no room, and never widens the window."""

    def __init__(self, role: str = "", room: int = 0) -> None:
        """`room` is the width that it asks for, whatever its text."""
        super().__init__()
        self._room = room
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        with_role(self, role)

    def sizeHint(self) -> QSize:
        return QSize(self._room, self.fontMetrics().height())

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
    """A slider that a click never takes the keys to, and that keeps the arrows once tabbed to."""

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
