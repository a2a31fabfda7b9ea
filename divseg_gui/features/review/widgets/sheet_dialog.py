"""The contact sheet's dialog, in which many drafts or accepted objects are edited at once."""

from functools import partial

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QComboBox, QInputDialog, QWidget

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_gui.document.session import Session
from divseg_gui.features.review.class_sizes import ClassSizes
from divseg_gui.features.review.sheet import ContactSheet
from divseg_gui.features.review.sheet_opener import EntryOpener
from divseg_gui.features.review.sheet_order import DRAFT_ORDERS, OBJECT_ORDERS, SheetOrder
from divseg_gui.features.review.widgets.sheet_plot import ClassPlot
from divseg_gui.features.review.widgets.sheet_tiles import SheetTiles
from divseg_gui.features.review.widgets.sheet_window import TileDialog
from divseg_gui.widgets.controls import STRETCH, column, described, label, row
from divseg_gui.widgets.message_boxes import open_dialog

_NAME_LENGTH = 12  # characters that the box of classes has room for


class SheetDialog(TileDialog):
    def __init__(
        self, session: Session, opener: EntryOpener, sheet: ContactSheet, parent: QWidget
    ) -> None:
        super().__init__(session, opener, SheetTiles(session, sheet), parent)
        self.setWindowTitle("Sheet of drafts and objects")
        self._sheet, self._overview = sheet, session.overview
        self._sizes, self._has_asked_for_oddness = ClassSizes(session, self), False
        self._commands |= {
            "accept": partial(self._edit_selected, sheet.accept),
            "delete_object": partial(self._edit_selected, sheet.remove),
            "accept_drafts": self._accept_seen,
            "reclassify": self._ask_for_class,
            "refine_outlines": self._refine,
            "next_class": partial(self._step_class, 1),
            "previous_class": partial(self._step_class, -1),
            "show_sheet": self.reject,
        }
        self._make_controls()
        self._connect()
        # Wait for the dialog's first frame, because sorting many photos takes most of a frame.
        QTimer.singleShot(0, self, self._begin)

    def _begin(self) -> None:
        if self.isVisible():
            has_objects = self._counts(drafts=False)
            self._show_kind(drafts=bool(self._overview.draft_count) or not has_objects)

    def _make_controls(self) -> None:
        tiles, command = self.tiles, self._button
        self.kind = _choice_box("Show", "Show the drafts, or the accepted objects")
        self.kind.addItems(["Accepted objects", "Drafts"])
        self.order = _choice_box("Order", "Odd objects differ from the rest of their class")
        self.order.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        key = self._session.actions.key_text("reclassify")
        tip = f"Give the selected ones another class  ({key})"
        self.new_class = _choice_box("Change class", tip)
        self.new_class.setPlaceholderText("Change class")
        self.new_class.addItem("New class…")
        self.new_class.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.new_class.setMinimumContentsLength(_NAME_LENGTH)
        self.plot, self.count, self._axis = ClassPlot(), label("", "muted"), label("", "muted")
        self.reject_button = command("delete_object", "Reject", "Remove the selected ones", "close")
        self.accept_button = command("accept", "Accept", "Accept the selected drafts", "check")
        tip = "Accept every draft that you can see, and show the next ones"
        self.page_button = command("accept_drafts", "Accept in view", tip, "check-all", "primary")
        tip = "Redraw the outlines of the selected objects, and compare old and new"
        self.refine_button = command("refine_outlines", "Refine", tip, "auto-fix")
        buttons = self.refine_button, self.reject_button, self.accept_button, self.page_button
        self._axis.setContentsMargins(8, 0, 0, 0)
        self._lay_out(
            (self.kind, self.order, 4, self.count, STRETCH),
            row(column(self._axis, self.plot, spacing=4, margins=(6, 0, 0, 0)), tiles),
            (self.new_class, *buttons),
        )

    def _connect(self) -> None:
        self.kind.activated.connect(lambda index: self._show_kind(drafts=bool(index)))
        self.order.activated.connect(lambda: self._show_class(self._sheet.class_id))
        self.new_class.activated.connect(self._reclassify)
        self.plot.class_chosen.connect(self._show_class)
        self._sizes.changed.connect(self._update_counts)
        self._overview.changed.connect(self._update_counts)
        self._overview.oddness_changed.connect(self._sort_if_untouched)
        self._session.label_files.written.connect(self._read_sizes)
        self._session.photo.labels_changed.connect(self._read_sizes)
        # A box that has the focus would take letters for a search in its list.
        for box in (self.kind, self.order, self.new_class):
            box.activated.connect(lambda: self.tiles.setFocus())
            box.installEventFilter(self)

    def _end(self) -> None:
        super()._end()
        self._overview.changed.disconnect(self._update_counts)
        self._sizes.stop()
        self._sheet.close()

    def _counts(self, *, drafts: bool) -> dict[int, int]:
        return self._overview.summary_index.by_class(self._overview.classes, draft=drafts)

    def _show_kind(self, *, drafts: bool) -> None:
        counts, sheet = self._counts(drafts=drafts), self._sheet
        classes = self._overview.classes
        wanted = (
            classes.get(sheet.class_id),
            self._overview.only_class,
            self._session.classes.current,
        )
        listed = [*filter(None, wanted), *classes]
        first = next((each for each in listed if each.id in counts), next(iter(listed), None))
        orders = DRAFT_ORDERS if drafts else OBJECT_ORDERS
        order = sheet.order if sheet.order in orders else orders[0]
        if self._session.settings.values.doubtful_first:
            order = SheetOrder.UNCERTAIN if drafts else SheetOrder.ODD
        self.tiles.select([])
        self._list_class(first.id if first else None, order, drafts)

    def _show_class(self, class_id: int | None) -> None:
        self.tiles.select([])
        self._list_class(class_id, SheetOrder(self.order.currentText()), self._sheet.drafts)

    def _list_class(self, class_id: int | None, order: SheetOrder, drafts: bool) -> None:
        self._sheet.list_class(class_id, order, drafts=drafts)
        self.tiles.scrollToTop()
        if order is SheetOrder.ODD and not self._has_asked_for_oddness:
            self._has_asked_for_oddness = True
            self._sheet.oddness_wanted.emit()

    def _sort_if_untouched(self) -> None:
        """Sort by what the model has measured, unless tiles would move under the user's hand."""
        is_untouched = not (self.tiles.selected or self.tiles.verticalScrollBar().value())
        if is_untouched and self._sheet.order is SheetOrder.ODD:
            self._sheet.list_again()

    def _step_class(self, step: int) -> None:
        if count := self.plot.count():
            self.plot.setCurrentRow((self.plot.currentRow() + step) % count)

    def _accept_seen(self) -> None:
        if self._sheet.drafts:
            rows = self.tiles.seen
            self.tiles.select([])
            self._sheet.accept(rows)

    def _ask_for_class(self) -> None:
        if self.new_class.isEnabled():
            self.new_class.showPopup()

    def _reclassify(self, index: int) -> None:
        class_id = self.new_class.itemData(index)
        self.new_class.setCurrentIndex(-1)
        if class_id is None:
            dialog = QInputDialog(self)
            dialog.setWindowTitle("New class")
            dialog.setLabelText("Name of the new class")
            dialog.textValueSelected.connect(self._give_new_class)
            open_dialog(dialog)
        else:
            self._give_class(class_id)

    def _give_new_class(self, name: str) -> None:
        try:
            (class_id,) = self._session.classes.add([(name, None)])
        except InputError as error:
            self._show_message(str(error))
        else:
            self._give_class(class_id)

    def _give_class(self, class_id: int) -> None:
        if class_id != self._sheet.class_id:
            self._edit_selected(lambda rows: self._sheet.reclassify(rows, class_id))

    def _refine(self) -> None:
        if self.tiles.selected and not self._sheet.drafts:
            self._sheet.refine_requested.emit(list(map(self.tiles.entry, self.tiles.selected)))

    def _read_sizes(self) -> None:
        if self.isVisible():
            self._sizes.read(drafts=self._sheet.drafts)

    def _refresh(self) -> None:
        sheet = self._sheet
        orders = [each.value for each in (DRAFT_ORDERS if sheet.drafts else OBJECT_ORDERS)]
        if self.order.itemText(0) != orders[0]:
            self.kind.setCurrentIndex(sheet.drafts)
            self.order.clear()
            self.order.addItems(orders)
            self.plot.rows = {}
            self._read_sizes()
        if not self.order.view().isVisible():
            self.order.setCurrentText(sheet.order.value)
        nothing = f"No {'drafts' if sheet.drafts else 'objects'} of this class are left."
        self.tiles.placeholder = "Reading…" if sheet.is_reading or sheet.has_more else nothing
        super()._refresh()
        self._update_counts()

    def _update_counts(self) -> None:
        classes, sheet = self._overview.classes, self._sheet
        counts, current = self._counts(drafts=sheet.drafts), classes.get(sheet.class_id)
        # A class keeps its row when its last entry goes, so that the rows do not move.
        listed = (x for x in classes if x.id in counts or x.id in self.plot.rows or x == current)
        rows = {item: counts.get(item.id, 0) for item in listed}
        sizes = self._sizes.plot
        self.plot.show_classes(
            rows, sizes.by_class if sizes else {}, current.id if current else None
        )
        self._axis.setText(f"Sizes from {sizes.low:,} to {sizes.high:,} px" if sizes else "Sizes")
        for item in classes:
            if self.new_class.findData(item.id) < 0:
                self.new_class.insertItem(self.new_class.count() - 1, item.name, item.id)
        text = counted(len(sheet.entries), "draft" if sheet.drafts else "object")
        text += " so far" * sheet.has_more
        others = sum(count for item, count in rows.items() if item != current)
        self.count.setText(f"{text}, and {others:,} of other classes" if others else text)

    def _update_controls(self) -> None:
        super()._update_controls()
        selected, seen, drafts = len(self.tiles.selected), len(self.tiles.seen), self._sheet.drafts
        several = f" {selected:,}" * (selected > 1)
        page = f" Accept {seen:,} in view" if seen else " Accept in view"
        for widget, text, enabled, shown in (
            (self.reject_button, f" {'Reject' if drafts else 'Delete'}{several}", selected, True),
            (self.accept_button, f" Accept{several}", selected, drafts),
            (self.page_button, page, seen, drafts),
            (self.refine_button, f" Refine{several}", selected, not drafts),
        ):
            widget.setText(text)
            widget.setEnabled(bool(enabled))
            widget.setVisible(shown)
        self.new_class.setEnabled(bool(selected))
        self.hint.setText(self._hint_text(selected))

    def _hint_text(self, selected: int) -> str:
        key, sheet = self._session.actions.key_text, self._sheet
        remove, opens = key("delete_object"), f"{key('refine_object')} opens it."
        if selected and sheet.drafts:
            return f"{key('accept')} accepts, {remove} rejects, {opens}"
        if selected:
            refine = f"{key('refine_outlines')} refines"
            return f"{key('reclassify')} changes the class, {refine}, {remove} deletes, {opens}"
        if sheet.entries and sheet.drafts:
            page = f"{key('accept_drafts')} accepts all in view"
            return f"Select the wrong ones and press {remove}. Then {page}."
        if sheet.is_reading:
            return ""
        has_others = self._counts(drafts=sheet.drafts).keys() - {sheet.class_id}
        step = (
            f"{key('next_class')} shows the next class." if has_others else "Esc closes the sheet."
        )
        return f"Select the wrong ones. {step}" if sheet.entries else step


def _choice_box(name: str, tip: str) -> QComboBox:
    """Return a box that a click leaves without the focus, so that the keys stay with the tiles."""
    box = described(QComboBox(), name, tip)
    box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    return box
