"""What the window shows while no project is open."""

import os
from collections.abc import Iterable
from pathlib import Path

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QIcon, QResizeEvent
from PySide6.QtWidgets import QBoxLayout, QFrame, QLabel, QPushButton, QSizePolicy, QWidget

from divseg_engine.core.resources import asset_path
from divseg_gui.document.session import Session
from divseg_gui.widgets.controls import (
    STRETCH,
    action_button,
    button,
    column,
    described,
    framed,
    label,
    literal,
    row,
    with_role,
)
from divseg_gui.widgets.theme import set_icon

_RECENT_SHOWN = 5
# In logical pixels.
_WIDTH, _LOGO_SIDE = 620, 60
_HEIGHT_FOR_STEPS, _HEIGHT_FOR_RECENT, _ROW_HEIGHT = 620, 330, 36

_STEPS = (
    ("gesture", "Scribble", "One stroke on the object is enough to start."),
    ("view-carousel-outline", "Pick", "Choose among masks from tight to loose."),
    ("tray-arrow-up", "Export", "As PNG, COCO, VOC, YOLO or labelme."),
)


class StartScreen(QFrame):
    def __init__(self, session: Session) -> None:
        super().__init__()
        with_role(self, "ground")
        self._session = session
        actions = session.actions
        self.buttons = {
            name: action_button(actions[name], "primary" if name == "open_photo" else "")
            for name in ("open_photo", "open_folder", "open_video", "open_sample")
        }
        for each in self.buttons.values():
            each.setMinimumHeight(40)
        self.recent = [self._recent_button(index) for index in range(_RECENT_SHOWN)]
        heading = label("Recent", "muted")
        self._recent = framed(column(heading, 2, *self.recent, spacing=0))
        self._steps = framed(_equal_width_row(_step(*step) for step in _STEPS))
        dropping = label("Or drop a photo, a folder or a video on this window.", "muted")
        dropping.setAlignment(Qt.AlignmentFlag.AlignCenter)
        names = column(
            label("divseg", "title"), label("From a scribble to a mask", "lead"), spacing=0
        )
        middle = framed(
            column(
                row(_logo(), names, STRETCH, spacing=16),
                self._steps,
                column(_equal_width_row(self.buttons.values()), dropping, spacing=12),
                self._recent,
                spacing=24,
            )
        )
        middle.setFixedWidth(_WIDTH)
        self.setLayout(column(STRETCH, row(STRETCH, middle, STRETCH), STRETCH))
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        session.settings.watch(self._refresh, "recent")

    def minimumSizeHint(self) -> QSize:
        return QSize(_WIDTH, 1)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._refresh()

    def _recent_button(self, index: int) -> QPushButton:
        def reopen() -> None:
            self._session.opener.open(Path(self._session.settings.values.recent[index]))

        return button("", "", reopen, "row", "folder-outline")

    def _refresh(self) -> None:
        room = (self.height() - _HEIGHT_FOR_RECENT) // _ROW_HEIGHT
        folders = self._session.settings.values.recent[: max(room, 0)]
        self._recent.setVisible(bool(folders))
        self._steps.setVisible(
            self.height() >= _HEIGHT_FOR_STEPS - (_RECENT_SHOWN - len(folders)) * _ROW_HEIGHT
        )
        for index, each in enumerate(self.recent):
            each.setVisible(index < len(folders))
            if index < len(folders):
                path = folders[index].replace(f"{Path.home()}{os.sep}", f"~{os.sep}", 1)
                shown = self.fontMetrics().elidedText(path, Qt.TextElideMode.ElideLeft, _WIDTH - 60)
                each.setText(f" {literal(shown)}")
                described(each, Path(path).name or path, f"Open {folders[index]}")


def _equal_width_row(widgets: Iterable[QWidget]) -> QBoxLayout:
    """Return a row in which all widgets have the same width."""
    layout = row(spacing=10)
    for widget in widgets:
        widget.setSizePolicy(QSizePolicy.Policy.Ignored, widget.sizePolicy().verticalPolicy())
        layout.addWidget(widget, 1)
    return layout


def _logo() -> QLabel:
    logo = label()
    icon = QIcon(str(asset_path("icon.svg")))
    logo.setPixmap(icon.pixmap(QSize(_LOGO_SIDE, _LOGO_SIDE), logo.devicePixelRatioF()))
    return logo


def _step(glyph: str, title: str, text: str) -> QFrame:
    step_icon = label()
    set_icon(step_icon, glyph, "accent_text")
    heading = row(step_icon, label(title, "heading"), STRETCH)
    words = label(text, "muted", wrap=True)
    return framed(column(heading, words, STRETCH, spacing=6, margins=(14, 12, 12, 12)), "card")
