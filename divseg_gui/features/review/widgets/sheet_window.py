"""What the dialogs of all sheets share: the tiles, the keys, Undo, and the line of advice."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import QDialog, QLayout, QPushButton, QWidget

from divseg_gui.core.keyboard import is_character, meanings
from divseg_gui.document.session import Session
from divseg_gui.features.review.sheet_list import SheetList
from divseg_gui.features.review.sheet_opener import EntryOpener
from divseg_gui.features.review.widgets.sheet_tiles import SheetTiles
from divseg_gui.widgets.controls import ElidedLabel, button, column, row

_WINDOW_SHARE = 0.92
# The status line names these actions, and stays in view below a sheet.
_OTHER_STEPS = "check_labels", "refine_outlines", "export_dataset"


class TileDialog(QDialog):
    """A grid of tiles with a bar above and below. It uses the main window's shortcuts."""

    def __init__(
        self, session: Session, opener: EntryOpener, tiles: SheetTiles, parent: QWidget
    ) -> None:
        super().__init__(parent)
        self._session, self._opener, self.tiles = session, opener, tiles
        self._list: SheetList = tiles.sheet
        # By the name of the main window's action whose keys give the command.
        self._commands: dict[str, Callable[[], object]] = {
            "undo": self._list.undo,
            "redo": self._list.redo,
            "refine_object": self._open_current,
            **{name: partial(self._go_to, name) for name in _OTHER_STEPS},
        }
        self.hint = ElidedLabel("muted")
        self.undo_button = self._button("undo", "Undo", "Undo the last change", "undo")
        self.close_button = button("Close", "Close the sheet. Every change is saved", self.reject)
        self.resize(parent.window().size() * _WINDOW_SHARE)
        tiles.doubleClicked.connect(self._open_current)
        tiles.chosen.connect(self._update_controls)
        tiles.installEventFilter(self)
        self._list.changed.connect(self._refresh)
        self._list.restored.connect(tiles.select)
        self._list.refused.connect(self._show_message)
        self.finished.connect(self._end)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        is_press = event.type() == QEvent.Type.KeyPress
        return is_press and isinstance(event, QKeyEvent) and self._handle_key(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if not self._handle_key(event):
            super().keyPressEvent(event)

    def _handle_key(self, event: QKeyEvent) -> bool:
        plain = event.modifiers() & ~Qt.KeyboardModifier.KeypadModifier
        keys = meanings(event) if is_character(event) else [QKeySequence(event.key() | plain.value)]
        name = next(filter(None, map(self._session.actions.owner_of, keys)), "")
        if name in self._commands and not event.isAutoRepeat():
            self._commands[name]()
        return name in self._commands

    def _button(self, name: str, text: str, tip: str, icon: str, role: str = "") -> QPushButton:
        key = self._session.actions.key_text(name)
        return button(text, f"{tip}  ({key})", self._commands[name], role, icon)

    def _lay_out(
        self,
        top: Sequence[QWidget | int | None],
        middle: QWidget | QLayout,
        buttons: Sequence[QWidget],
    ) -> None:
        above = row(*top, self.close_button, margins=(6, 0, 6, 0))
        below = row(self.undo_button, 4, self.hint, *buttons, margins=(6, 0, 6, 0))
        self.setLayout(column(above, middle, below, spacing=10, margins=(10, 14, 10, 14)))
        self.tiles.setFocus()

    def _edit_selected(self, edit: Callable[[list[int]], object]) -> None:
        """Edit the selected entries, and select the one that takes their place."""
        rows, count = self.tiles.selected, len(self._list.entries)
        edit(rows)
        if (left := len(self._list.entries)) < count:
            self.tiles.select([min(rows[0], left - 1)] if left else [])

    def _open_current(self) -> None:
        if rows := self.tiles.selected:
            entry = self.tiles.entry(rows[0])
            self._close_all()
            self._opener.open(entry)

    def _go_to(self, name: str) -> None:
        if (action := self._session.actions[name]).isEnabled():
            self._close_all()
            action.trigger()

    def _close_all(self) -> None:
        """Close this sheet, and the one that it lies on."""
        self.accept()
        if isinstance(below := self.parentWidget(), TileDialog):
            below.accept()

    def _show_message(self, text: str) -> None:
        self.hint.setText(text)

    def _refresh(self) -> None:
        self.tiles.show_entries()

    def _update_controls(self) -> None:
        self.undo_button.setEnabled(self._list.can_undo)

    def _end(self) -> None:
        self._list.changed.disconnect(self._refresh)
        self.tiles.stop()
