"""The list of photos, with its progress, its filter and the commands that move through it."""

from functools import partial
from posixpath import splitext

from PySide6.QtCore import QSize
from PySide6.QtGui import QAction, QActionGroup
from PySide6.QtWidgets import QFrame, QMenu, QProgressBar

from divseg_engine.core.files.planes import position_in
from divseg_engine.core.report import counted
from divseg_engine.project.labels.photo_labels import Status
from divseg_gui.core.action_table import ENTRIES
from divseg_gui.document.photo_list import PhotoFilter
from divseg_gui.document.session import Session
from divseg_gui.document.thumbnails import Thumbnails
from divseg_gui.features.photos.adjuster import Adjuster
from divseg_gui.features.suggest.suggester import Suggester
from divseg_gui.widgets.controls import (
    STRETCH,
    action_button,
    column,
    described,
    label,
    literal,
    plain_tooltip,
    row,
    tool_button,
)
from divseg_gui.widgets.menu_items import add_item, menu_button
from divseg_gui.widgets.row_list import Row, RowList
from divseg_gui.widgets.search_field import HEADING_MARGINS, PANEL_MARGINS, SearchField
from divseg_gui.widgets.theme import set_icon

_THUMBNAIL = QSize(56, 42)
_LISTED_ORPHANS = 10
# Each differs in shape as well as in colour.
_BADGES = {
    Status.NEW: None,
    Status.STARTED: ("circle-half-full", "accent_text"),
    Status.DONE: ("check-circle", "success"),
}
_DRAFTS_BADGE = ("selection-ellipse", "warning")
_PROBLEM_BADGE = ("alert", "warning")


class PhotoPanel(QFrame):
    def __init__(self, session: Session, adjuster: Adjuster, suggester: Suggester) -> None:
        super().__init__()
        self._session = session
        self._adjuster, self._suggester = adjuster, suggester
        self._overview = session.overview
        self._thumbnails = Thumbnails(session, self._names_in_view)
        self.list = RowList("Photos", "The project's photos", _THUMBNAIL, self._describe)
        self.list.placeholder = "No photo matches the filter."
        self.search = SearchField(
            "Find a photo", "List only the photos whose paths contain these words"
        )
        self.progress = label("", "muted")
        self.remark = label("", "muted", wrap=True)
        self.remark.setMinimumWidth(1)  # A long class name must not widen the panel.
        self.remark.setContentsMargins(*HEADING_MARGINS)
        self._bar = described(QProgressBar(), "Progress", "The share of photos that are done")
        self._bar.setTextVisible(False)
        self._bar.setFixedHeight(4)
        tip = "Filter the photos by state or class, or sort them by uncertainty"
        self.filter = menu_button("filter-variant", "Filter", tip, self._fill_filter)
        self.sheet = action_button(session.actions["show_sheet"])
        self.suggest = action_button(session.actions["suggest"])
        self._lay_out()
        self._connect()

    def _lay_out(self) -> None:
        actions = self._session.actions
        moves = (
            tool_button(actions[n]) for n in ("previous_photo", "next_photo", "next_unfinished")
        )
        heading = column(
            row(label("Photos", "heading"), STRETCH, self.progress), self._bar, margins=(6, 6, 6, 4)
        )
        self.setLayout(
            column(
                heading,
                row(self.search, self.filter, spacing=4, margins=HEADING_MARGINS),
                self.remark,
                self.list,
                row(self.suggest, self.sheet, spacing=6, margins=(2, 0, 2, 0)),
                row(*moves, STRETCH, tool_button(actions["mark_done"], text=True), spacing=0),
                spacing=6,
                margins=PANEL_MARGINS,
            )
        )

    def _connect(self) -> None:
        session, overview = self._session, self._overview
        self.search.textChanged.connect(lambda text: overview.set_filter(text, overview.show))
        self.search.stepped.connect(session.navigator.step)
        self.search.entered.connect(self._open_match)
        self.list.chosen.connect(self._choose)
        self.list.opened.connect(lambda _: self.window().setFocus())
        self._suggester.changed.connect(self._update_suggest_button)
        self._thumbnails.tried.connect(self._on_thumbnail_read)
        overview.scanned.connect(self._thumbnails.check_again)
        session.folder.changed.connect(self._reset)
        self._adjuster.saved.connect(self._reload_thumbnail)
        session.navigator.photo_replaced.connect(self._thumbnails.check_again)
        for signal in (
            overview.listed,
            overview.changed,
            session.navigator.changed,
            session.folder.classes_changed,
        ):
            signal.connect(self._refresh)
        self._refresh()

    def _reset(self) -> None:
        self._thumbnails.forget()
        self.search.clear()

    def _choose(self, rows: list[int]) -> None:
        if rows:
            self._session.queue.run_in_order(
                partial(self._session.navigator.go_to, self._overview.shown[rows[-1]])
            )
        self._refresh()

    def _open_match(self) -> None:
        if self._overview.shown and self._overview.row(self._session.navigator.target) is None:
            self._choose([0])

    def _refresh(self) -> None:
        overview, open_row = self._overview, self._overview.row(self._session.navigator.target)
        self.list.show_rows(len(overview.shown), [] if open_row is None else [open_row])
        total = len(overview.names)
        self.progress.setText(f"{overview.done:,} of {total:,} done" if overview.complete else "…")
        self._bar.setRange(0, max(total, 1))
        self._bar.setValue(overview.done if overview.complete else 0)
        is_filtered = overview.show is not PhotoFilter.ALL or overview.only_class
        glyph = ("filter", "accent_text") if is_filtered else ("filter-variant", "text")
        set_icon(self.filter, *glyph)
        self.sheet.setVisible(bool(overview.summary_index.by_class(overview.classes, draft=None)))
        self._show_remark()

    def _update_suggest_button(self) -> None:
        is_on = self._suggester.is_on
        self.suggest.setText(" Stop" if is_on else " Suggest")
        set_icon(self.suggest, "stop" if is_on else ENTRIES["suggest"].icon)

    def _show_remark(self) -> None:
        overview, text, tip = self._overview, "", ""
        if overview.is_filtered:
            state = overview.show.value * (overview.show is not PhotoFilter.ALL)
            only = f"“{overview.only_class.name}”" if overview.only_class else ""
            kind = ", ".join(filter(None, (state, only))) or "Found"
            text = f"{kind}: {counted(len(overview.shown), 'photo')}"
        elif orphans := overview.orphans:
            text = f"{counted(len(orphans), 'labelled photo')} not found"
            tip = "\n".join(
                ["Their labels are kept until they return:", *orphans[:_LISTED_ORPHANS]]
            )
        elif self._session.settings.values.doubtful_first and overview.shown != overview.names:
            text = "Most uncertain first"
        self.remark.setText(text)
        self.remark.setToolTip(plain_tooltip(tip))
        self.remark.setVisible(bool(text))

    def _fill_filter(self, menu: QMenu) -> None:
        overview = self._overview
        for show in PhotoFilter:
            action = add_item(menu, show.value, partial(overview.set_filter, overview.text, show))
            _show_as_choice(action, show is overview.show)
        menu.addSeparator()
        classes = menu.addMenu("With the class")
        for item in (None, *overview.classes):
            choose = partial(overview.set_class, item.id if item else None)
            action = add_item(classes, literal(item.name) if item else "Any", choose)
            _show_as_choice(action, item == overview.only_class)
        menu.addAction(self._session.actions["doubtful_first"])

    def _names_in_view(self) -> list[str]:
        return [self._overview.shown[number] for number in self.list.in_view]

    def _reload_thumbnail(self, name: str | None) -> None:
        self._thumbnails.forget(name)
        self._thumbnails.load_next()

    def _on_thumbnail_read(self, name: str, why: str | None) -> None:
        self.list.viewport().update()
        self._overview.note_unreadable(name, why)

    def _describe(self, number: int) -> Row:
        overview = self._overview
        name = overview.shown[number]
        folder, _, file = name.rpartition("/")
        above, _, stack = folder.rpartition("/")
        folder = above if position_in(stack, file) else folder  # A plane's name shows its stack.
        problem, status = overview.problem(name), overview.status(name)
        objects, drafts = (overview.count(name, draft=draft) for draft in (False, True))
        counts = [counted(n, noun) for n, noun in ((objects, "object"), (drafts, "draft")) if n]
        state = ", ".join(counts) or status.capitalize()
        short = counted(drafts, "draft") if drafts else ""
        if not (overview.complete or name in overview.summaries):
            state = "…"
        if problem:
            state = "Unreadable" if name in overview.unreadable else "Check labels"
            problem = overview.unreadable.get(name, "Open this photo to check its labels")
        return Row(
            file,
            # The end is elided, and a count that loses a digit would be wrong.
            f"{state} · {folder}" if folder else state,
            self._thumbnails.get(name),
            glyph="image-broken-variant" if name in overview.unreadable else "",
            suffix=splitext(file)[1],
            short_detail="" if problem else short,
            badge=_PROBLEM_BADGE if problem else _DRAFTS_BADGE if drafts else _BADGES[status],
            tip=f"{name}\n{problem or ', '.join([status.capitalize(), *counts])}",
        )


def _show_as_choice(action: QAction, is_chosen: bool) -> None:
    """Make it look like one of several alternatives. Qt draws no tick box for a group's member."""
    action.setCheckable(True)
    action.setChecked(is_chosen)
    action.setActionGroup(QActionGroup(action))
