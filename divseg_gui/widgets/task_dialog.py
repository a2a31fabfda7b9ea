"""A dialog in three steps: a form, the progress of its task, and the summary."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QFont, QShowEvent, QTextBlockFormat, QTextCharFormat, QTextCursor
from PySide6.QtWidgets import (
    QApplication,
    QDialog,
    QFormLayout,
    QFrame,
    QLayout,
    QProgressBar,
    QScrollArea,
    QStackedWidget,
    QTextEdit,
    QWidget,
)

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.report import Report, one_line
from divseg_gui.core.workers import Job, TaskSlot, Workers
from divseg_gui.widgets.controls import STRETCH, button, column, described, framed, label, row

T = TypeVar("T")

_SCREEN_SHARE = 0.9
# This limit is per section. More lines would stall the window, and Copy gives them all.
_LISTED_LINES = 300
_LONGEST_WORD = 40  # characters


class TaskDialog(QDialog):
    """A subclass fills `form`, shows it with `go_back`, and starts a task from it."""

    cancelled_text = "Stopped. Nothing was written."
    unit = "photos"
    wanted_size = QSize(620, 410)

    def __init__(self, title: str, verb: str, workers: Workers, parent: QWidget | None) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self._workers, self._task = workers, TaskSlot(workers)
        self._closing = False
        self._progress_text = ""
        self.summary: Report | None = None
        self.form = QFormLayout()
        self.problem = label("", "danger", wrap=True)
        self.headline = label("", wrap=True)
        self.details = text_pane("Summary", "Notes, new names and what was skipped")
        self.details.setPlaceholderText("Nothing was lost, renamed or skipped.")
        # Classes have their own pane, so that a long list never hides what was skipped.
        self.classes = text_pane("Classes", "The classes, with their counts")
        self._bar = described(QProgressBar(), "Progress", "Photos done")
        self._count = label("", "muted")
        self.start_button = button(verb, f"{verb} with these choices", self._submit, "primary")
        self.close_button = button("Cancel", "Close this dialog, or stop its work", self._dismiss)
        self._copy_button = button("Copy", "Copy the whole summary", self._copy)
        self.back_button = button("Back", "Return to the choices", self.go_back)
        ends = self.back_button, self.close_button, self.start_button
        self.buttons = row(self._copy_button, STRETCH, *ends)
        self._summary_buttons: list[QWidget] = [self._copy_button, self.back_button]
        self._lay_out(title)

    def start(self) -> None:
        """Start the task. Raises `InputError` if the form is not valid."""
        raise NotImplementedError

    def page_shown(self, *, is_form: bool, is_summary: bool) -> None:
        """Let a subclass show or hide its own buttons when the page changes."""

    def worded(self, text: str) -> str:
        """Replace the command-line options in an engine message with the dialog's labels."""
        return text

    def in_display_order(self, report: Report) -> list[Report]:
        """Return the report's parts in the order in which they are listed."""
        return [report]

    def go_back(self) -> None:
        self._show_form("")

    def run(
        self, task: Callable[[Job], T], done: Callable[[T], object], progress_text: str
    ) -> None:
        def succeeded(result: T) -> None:
            done(result)
            self._ended()

        self._progress_text = progress_text
        self._bar.setRange(0, 0)
        self._count.setText(f"{progress_text}…")
        self._show(self._progress_page, "Stop")
        self.close_button.setFocus()
        self._task.start(task, succeeded, self._failed, self._progressed)

    def present(self, summary: Report, close_text: str = "Close") -> None:
        self.summary = summary
        self.headline.setText(wrappable(summary.headline))
        list_report(self.classes, [Report(classes=summary.classes)], str)
        list_report(self.details, self.in_display_order(replace(summary, classes=[])), self.worded)
        self.classes.setVisible(bool(summary.classes))
        self.close_button.setFocus()
        self._show(self.summary_page, close_text)

    def add_summary_button(self, widget: QWidget) -> None:
        self._summary_buttons.append(widget)
        self.buttons.insertWidget(1, widget)
        widget.hide()

    def add_below_form(self, layout: QLayout) -> None:
        """Add a layout that takes all the room below the form."""
        self._form_column.setStretch(1, 0)
        self._form_column.insertLayout(1, layout, 1)

    def showEvent(self, event: QShowEvent) -> None:
        self.align_labels()
        super().showEvent(event)

    def align_labels(self) -> None:
        """Align each label with its field's text. Qt puts it too high beside a tall field."""
        line, roles = self.start_button.sizeHint().height(), QFormLayout.ItemRole
        for number in range(self.form.rowCount()):
            name = self.form.itemAt(number, roles.LabelRole)
            field = self.form.itemAt(number, roles.FieldRole)
            if name and field and (title := name.widget()):
                title.setMinimumHeight(min(field.sizeHint().height(), line))

    def _lay_out(self, title: str) -> None:
        self.form.setContentsMargins(0, 0, 0, 0)
        self.form.setHorizontalSpacing(16)
        self.form.setVerticalSpacing(10)
        self.form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._form_page = QScrollArea()
        self._form_page.setFrameShape(QFrame.Shape.NoFrame)
        self._form_page.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._form_page.setWidgetResizable(True)
        self._form_column = column(self.form, STRETCH)
        self._form_page.setWidget(framed(self._form_column))
        self._bar.setTextVisible(False)
        self._progress_page = framed(column(STRETCH, self._bar, self._count, STRETCH))
        self.summary_column = column(
            self.headline, row(self.classes, self.details, spacing=10), spacing=12
        )
        self.summary_page = framed(self.summary_column)
        self._pages = QStackedWidget()
        for page in (self._form_page, self._progress_page, self.summary_page):
            self._pages.addWidget(page)
        parts = label(title, "heading"), self._pages, self.problem, self.buttons
        self.setLayout(column(*parts, spacing=14, margins=(20, 18, 20, 18)))
        self.resize(self.wanted_size.boundedTo(self.screen().availableSize() * _SCREEN_SHARE))

    def _show(self, page: QWidget, close_text: str, problem: str = "") -> None:
        self._pages.setCurrentWidget(page)
        self.problem.setText(wrappable(self.worded(problem)))
        self.problem.setVisible(bool(problem))
        self.start_button.setVisible(page is self._form_page)
        for widget in self._summary_buttons:
            widget.setVisible(page is self.summary_page)
        (self.start_button if page is self._form_page else self.close_button).setDefault(True)
        self.close_button.setText(close_text)
        self.close_button.setAccessibleName(close_text)
        self.page_shown(is_form=page is self._form_page, is_summary=page is self.summary_page)

    def _show_form(self, problem: str) -> None:
        self._show(self._form_page, "Cancel", problem)
        if first := self._form_page.focusWidget():
            first.setFocus()

    def _submit(self) -> None:
        try:
            self.start()
        except InputError as error:
            self._show_form(str(error))

    def _progressed(self, done: int, total: int) -> None:
        self._bar.setRange(0, total)
        self._bar.setValue(done)
        self._count.setText(f"{self._progress_text}: {done:,} of {total:,} {self.unit}")

    def _failed(self, error: BaseException) -> None:
        self._show_form(self.cancelled_text if isinstance(error, Cancelled) else str(error))
        self._ended()
        if not isinstance(error, Cancelled | InputError | OSError):
            self._workers.failed.emit(error)

    def _ended(self) -> None:
        if self._closing:
            self.reject()

    def _copy(self) -> None:
        if self.summary:
            QApplication.clipboard().setText("\n".join(self.summary.lines()))

    def _dismiss(self) -> None:
        if self._task.busy:
            self._stop()
        else:
            self.reject()

    def _stop(self) -> None:
        self._count.setText("Stopping…")
        self._task.interrupt()

    def reject(self) -> None:
        """While the task runs, stay open until it has stopped and tidied up."""
        if self._task.busy:
            self._closing = True
            self._stop()
        else:
            super().reject()


def text_pane(name: str, tip: str) -> QTextEdit:
    pane = described(QTextEdit(), name, tip)
    pane.setReadOnly(True)
    pane.setTabChangesFocus(True)
    return pane


def list_report(pane: QTextEdit, reports: list[Report], worded: Callable[[str], str]) -> None:
    bold, plain, spaced = QTextCharFormat(), QTextCharFormat(), QTextBlockFormat()
    bold.setFontWeight(QFont.Weight.DemiBold)
    spaced.setBottomMargin(6)
    pane.clear()
    cursor = QTextCursor(pane.document())
    cursor.beginEditBlock()
    cursor.setBlockFormat(spaced)
    for title, lines in (each for report in reports for each in report.sections().items()):
        cursor.insertText(f"{title} ({len(lines):,})\n", bold)
        rest = ["… Use Copy to get the full list."] if len(lines) > _LISTED_LINES else []
        shown = (f"{one_line(worded(line))}\n" for line in lines[:_LISTED_LINES] + rest)
        cursor.insertText("".join(shown), plain)
    cursor.endEditBlock()
    pane.moveCursor(QTextCursor.MoveOperation.Start)


def wrappable(text: str) -> str:
    """Allow line breaks inside long words, so that a long file name cannot widen the dialog."""
    return re.sub(rf"[^\s/]{{{_LONGEST_WORD}}}", "\\g<0>\N{ZERO WIDTH SPACE}", one_line(text))
