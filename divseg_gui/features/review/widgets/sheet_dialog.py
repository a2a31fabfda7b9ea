"""The contact sheet's dialog, in which many drafts are accepted or rejected at once."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import QComboBox, QDialog, QPushButton, QWidget

from divseg_engine.core.report import counted
from divseg_gui.core.keyboard import is_character, meanings
from divseg_gui.document.session import Session
from divseg_gui.features.review.review import Review
from divseg_gui.features.review.sheet import DraftSheet, SheetOrder
from divseg_gui.features.review.widgets.sheet_tiles import SheetTiles
from divseg_gui.widgets.controls import STRETCH, ElidedLabel, button, column, described, label, row

_WINDOW_SHARE = 0.92
_NAME_LENGTH = 18  # characters of a class that its box has room for


class SheetDialog(QDialog):
    """A grid of drafts with Accept and Reject buttons. It uses the main window's shortcuts."""

    def __init__(
        self, session: Session, review: Review, sheet: DraftSheet, parent: QWidget
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Sheet of drafts")
        self._session, self._sheet = session, sheet
        self._review = review
        self._overview = session.overview
        self.classes = described(QComboBox(), "Class", "The class whose drafts are shown")
        self.order = described(
            QComboBox(), "Order", "Uncertain drafts have a low score, or proposals that disagree"
        )
        self.count, self.hint = label("", "muted"), ElidedLabel("muted")
        self.tiles = SheetTiles(session, sheet)
        self._commands: dict[str, Callable[[], object]] = {
            "accept": partial(self._decide_selected, accept=True),
            "delete_object": partial(self._decide_selected, accept=False),
            "accept_drafts": self._accept_seen,
            "undo": self._undo,
            "refine_object": self._open_current,
            "next_class": partial(self._step_class, 1),
            "previous_class": partial(self._step_class, -1),
            "show_sheet": self.reject,
        }
        self._lay_out()
        self.resize(parent.size() * _WINDOW_SHARE)
        self._begin()

    def _lay_out(self) -> None:
        def command(name: str, text: str, tip: str, icon: str, role: str = "") -> QPushButton:
            key = self._session.actions.key_text(name)
            return button(text, f"{tip}  ({key})", self._commands[name], role, icon)

        self.undo_button = command("undo", "Undo", "Undo the last decision", "undo")
        self.reject_button = command(
            "delete_object", "Reject", "Reject the selected drafts", "close"
        )
        self.accept_button = command("accept", "Accept", "Accept the selected drafts", "check")
        tip = "Accept every draft that you can see, and show the next ones"
        self.page_button = command("accept_drafts", "Accept in view", tip, "check-all", "primary")
        self.classes.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.classes.setMinimumContentsLength(_NAME_LENGTH)
        self.order.addItems([order.value for order in SheetOrder])
        close = button("Close", "Close the sheet. Every decision is saved", self.reject)
        buttons = self.reject_button, self.accept_button, self.page_button
        top = row(self.classes, self.order, 4, self.count, STRETCH, close, margins=(6, 0, 6, 0))
        bottom = row(self.undo_button, 4, self.hint, *buttons, margins=(6, 0, 6, 0))
        self.setLayout(column(top, self.tiles, bottom, spacing=10, margins=(10, 14, 10, 14)))

    def _begin(self) -> None:
        session = self._session
        self.classes.activated.connect(self._show_class)
        self.order.activated.connect(self._show_class)
        self.tiles.doubleClicked.connect(self._open_current)
        self.tiles.chosen.connect(self._update_buttons)
        self.tiles.installEventFilter(self)
        self._sheet.changed.connect(self._refresh)
        self._overview.changed.connect(self._update_counts)
        self.finished.connect(self._end)
        counts = self._overview.summary_index.by_class(self._overview.classes, draft=True)
        wanted = self._overview.only_class, session.classes.current
        first = next((each.id for each in wanted if each and counts[each.id]), None)
        uncertain_first = session.settings.values.doubtful_first
        order = SheetOrder.UNCERTAIN if uncertain_first else self._sheet.order
        self.order.setCurrentText(order.value)
        # Wait for the dialog's first frame, because sorting many photos takes most of a frame.
        QTimer.singleShot(
            0, self, lambda: self._begin_with(first or next(iter(counts), None), order)
        )
        self.tiles.setFocus()

    def _begin_with(self, class_id: int | None, order: SheetOrder) -> None:
        if self.isVisible():
            self._sheet.list_class(class_id, order)

    def _end(self) -> None:
        self._sheet.changed.disconnect(self._refresh)
        self._overview.changed.disconnect(self._update_counts)
        self.tiles.crops.stop()
        self._sheet.list_class(None, self._sheet.order)
        self.tiles.show_entries()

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

    def _show_class(self) -> None:
        self.tiles.select([])
        self._sheet.list_class(self.classes.currentData(), SheetOrder(self.order.currentText()))
        self.tiles.setFocus()

    def _step_class(self, step: int) -> None:
        if count := self.classes.count():
            self.classes.setCurrentIndex((self.classes.currentIndex() + step) % count)
            self._show_class()

    def _decide_selected(self, *, accept: bool) -> None:
        rows = self.tiles.selected
        self._sheet.decide(rows, accept=accept)
        last = len(self._sheet.entries) - 1
        if rows:
            self.tiles.select([min(rows[0], last)] if last >= 0 else [])

    def _accept_seen(self) -> None:
        rows = self.tiles.seen
        self.tiles.select([])
        self._sheet.decide(rows, accept=True)

    def _undo(self) -> None:
        self.tiles.select(self._sheet.undo())

    def _open_current(self) -> None:
        if rows := self.tiles.selected:
            entry = self.tiles.entry(rows[0])
            self.accept()
            self._review.show(entry.name, entry.draft.id)

    def _refresh(self) -> None:
        is_reading = self._sheet.is_reading or self._sheet.has_more
        self.tiles.placeholder = "Reading…" if is_reading else "No drafts of this class are left."
        self.tiles.show_entries()
        self._update_counts()

    def _update_counts(self) -> None:
        classes, sheet = self._overview.classes, self._sheet
        counts = self._overview.summary_index.by_class(classes, draft=True)
        current = classes.get(sheet.class_id)
        # Classes are only added, so that the box's rows do not move while it is open.
        for item in classes:
            if (counts[item.id] or item == current) and self.classes.findData(item.id) < 0:
                self.classes.addItem(item.name, item.id)
        if current and not self.classes.view().isVisible():
            self.classes.setCurrentIndex(self.classes.findData(current.id))
        text = counted(len(sheet.entries), "draft") + " so far" * sheet.has_more
        others = counts.total() - (counts[current.id] if current else 0)
        self.count.setText(f"{text}, and {others:,} of other classes" if others else text)

    def _update_buttons(self) -> None:
        selected, seen = len(self.tiles.selected), len(self.tiles.seen)
        several = f" {selected:,}" * (selected > 1)
        for widget, text, enabled in (
            (self.reject_button, f" Reject{several}", selected),
            (self.accept_button, f" Accept{several}", selected),
            (self.page_button, f" Accept {seen:,} in view" if seen else " Accept in view", seen),
            (self.undo_button, " Undo", self._sheet.can_undo),
        ):
            widget.setText(text)
            widget.setEnabled(bool(enabled))
        self.hint.setText(self._hint_text(selected))

    def _hint_text(self, selected: int) -> str:
        key = self._session.actions.key_text
        reject, page = key("delete_object"), key("accept_drafts")
        if selected:
            return f"{key('accept')} accepts, {reject} rejects, {key('refine_object')} opens it."
        if self._sheet.entries:
            return f"Select the wrong ones and press {reject}. Then {page} accepts all in view."
        if self._sheet.is_reading:
            return ""
        counts = self._overview.summary_index.by_class(self._overview.classes, draft=True)
        if counts.keys() - {self.classes.currentData()}:
            return f"{key('next_class')} shows the next class."
        return "Esc closes the sheet."
