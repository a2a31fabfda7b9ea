"""The list of classes. Its field finds a class or adds one."""

from collections import Counter

from PySide6.QtCore import QSize, Qt
from PySide6.QtWidgets import QFrame, QSizePolicy

from divseg_engine.core.report import counted
from divseg_engine.models.class_names import EVERYDAY_NAMES
from divseg_engine.project.labels.classes import DEFAULT_CLASS, MAX_NAME_LENGTH, Classes, LabelClass
from divseg_gui.document.session import Session
from divseg_gui.features.objects.widgets.class_edits import ClassEdits
from divseg_gui.widgets.controls import STRETCH, column, label, row
from divseg_gui.widgets.menu_items import menu_button
from divseg_gui.widgets.row_list import Row, RowList
from divseg_gui.widgets.search_field import HEADING_MARGINS, PANEL_MARGINS, SearchField

_SWATCH = QSize(20, 16)
# The list grows with its classes between these numbers of rows.
_MIN_ROWS, _MAX_ROWS = 2, 7


class ClassPanel(QFrame):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._classes = session, session.classes
        self.edits = ClassEdits(session, self)
        # A text stands for a row that adds a class of that name.
        self._rows: list[LabelClass | str] = []
        self._counts: Counter[int] = Counter()
        # By id, each class's number, which is its key.
        self._numbers: dict[int, int] = {}
        self.list = RowList(
            "Classes", "The class that the next object gets", _SWATCH, self._describe
        )
        self.list.placeholder = f"Without a class, objects are called “{DEFAULT_CLASS}”."
        self.field = SearchField("Add or find a class", "Type a name, and press Enter")
        self.field.setMaxLength(MAX_NAME_LENGTH)
        tip = "Rename, recolour, hide, lock, merge, delete or load classes"
        self.more = menu_button("dots-horizontal", "Edit classes", tip, self.edits.fill_menu)
        self.setLayout(
            column(
                row(label("Classes", "heading"), STRETCH, self.more, margins=HEADING_MARGINS),
                row(self.field, margins=(6, 0, 6, 2)),
                self.list,
                spacing=4,
                margins=PANEL_MARGINS,
            )
        )
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self._connect()

    def _connect(self) -> None:
        self.list.fill_menu = self.edits.fill_menu
        self.list.keys = {Qt.Key.Key_F2: self.edits.rename, Qt.Key.Key_Delete: self.edits.delete}
        self.list.chosen.connect(self._choose)
        self.list.opened.connect(lambda _: self.edits.rename())
        self.list.picture_clicked.connect(self._recolour)
        self.list.badge_clicked.connect(self._toggle_badge)
        self.field.textChanged.connect(self._refresh)
        self.field.stepped.connect(self._step)
        self.field.entered.connect(lambda: self._choose(self.list.selected))
        self._session.folder.changed.connect(self.field.clear)
        self._classes.changed.connect(self._follow_classes)
        self._session.overview.changed.connect(self._update_counts)
        self._refresh()

    @property
    def _typed(self) -> str:
        return self.field.text().strip()

    def _refresh(self) -> None:
        classes, typed = self._classes.all, self._typed
        self._numbers = {item.id: number for number, item in enumerate(classes, 1)}
        self._rows = [item for item in classes if typed.casefold() in item.name.casefold()]
        highlighted = (
            (classes.named(typed) or typed) if typed else self._classes.current_among(classes)
        )
        if highlighted and highlighted not in self._rows:
            self._rows.insert(0, highlighted)
        self._rows += _detector_names(typed, classes) if typed else []
        self.list.show_rows(len(self._rows), [self._rows.index(highlighted)] if highlighted else [])
        self.list.prefer_rows(min(max(len(classes), len(self._rows), _MIN_ROWS), _MAX_ROWS))
        self._update_counts()

    def _follow_classes(self) -> None:
        """Refresh, but keep the row to which the user has stepped. A save renumbers new classes."""
        selected, count = list(self.list.selected), len(self._rows)
        self._refresh()
        if self._typed and len(self._rows) == count:
            self.list.show_rows(count, selected)

    def _update_counts(self) -> None:
        self._counts = self._session.overview.summary_index.by_class(self._classes.all, draft=False)
        self.list.viewport().update()

    def _step(self, step: int) -> None:
        if self._rows:
            number = (sum(self.list.selected) + step) % len(self._rows)
            self.list.show_rows(len(self._rows), [number])

    def _choose(self, rows: list[int]) -> None:
        item = self._rows[rows[0]] if rows else None
        if isinstance(item, LabelClass):
            self._session.queue.run_in_order(lambda: self._classes.choose(item.id))
        elif item:
            self.edits.add(item)
        if self.field.hasFocus():
            self.field.leave()
        self.field.clear()
        self._refresh()

    def _recolour(self, number: int) -> None:
        item = self._rows[number]
        self._choose([number])
        if isinstance(item, LabelClass):
            self.edits.recolour()

    def _toggle_badge(self, number: int) -> None:
        item = self._rows[number]
        if isinstance(item, str):
            self._choose([number])
        elif item.locked and not item.hidden:
            self.edits.set_flags(item, locked=False)
        else:
            self.edits.set_flags(item, hidden=not item.hidden)

    def _describe(self, number: int) -> Row:
        item = self._rows[number]
        if isinstance(item, str) and EVERYDAY_NAMES.match(item):
            tip = "Suggest can find this class by its name, without any example"
            return Row(f"Add “{item}”", glyph="plus", badge=("auto-fix", "accent_text"), tip=tip)
        if isinstance(item, str):
            return Row(f"Add “{item}”", glyph="plus")
        count = self._counts[item.id]
        tip = f"{item.name}\n{counted(count, 'object')} in the listed photos"
        digits = str(self._numbers[item.id])
        keys = ", then ".join(self._session.actions.key_text(f"class_{digit}") for digit in digits)
        glyph, click = "eye-outline", "Click the eye to hide it"
        if item.hidden:
            glyph, click = "eye-off-outline", "Click the eye to show it"
        elif item.locked:
            glyph, click = "lock", "Click the lock to unlock it"
        return Row(
            item.name,
            colour=item.colour,
            sign=digits,
            note="region" if item.region else f"{count:,}" if count else "",
            badge=(glyph, "muted" if item.hidden or item.locked else "faint"),
            faded=item.hidden,
            tip=f"{tip}\nIts key is {keys}. {click}",
        )


def _detector_names(typed: str, classes: Classes) -> list[str]:
    """Return the detector's names in which a word begins with the typed text, if they are new."""
    taken = {typed.casefold(), *(EVERYDAY_NAMES.match(item.name) for item in classes)}
    return [name for name in EVERYDAY_NAMES.completions(typed) if name not in taken]
