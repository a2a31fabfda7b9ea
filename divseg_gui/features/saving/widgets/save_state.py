"""Whether the work is saved: a word in the status line, and a bar that says what to do if not."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from PySide6.QtWidgets import QFrame

from divseg_engine.project.changed_photo import PhotoChanged, SizeChanged
from divseg_engine.project.document import Document, Keep
from divseg_engine.project.storage.conflicts import SyncConflict
from divseg_engine.project.storage.stored_json import DamagedFile
from divseg_gui.document.saver import SaveState
from divseg_gui.document.session import Session
from divseg_gui.features.saving.problem_text import problem_text
from divseg_gui.features.saving.widgets.recovery import Recovery
from divseg_gui.widgets.controls import STRETCH, button, column, described, label, row, with_role
from divseg_gui.widgets.theme import set_icon

# The icon, its colour, and the role of the word.
_STATE_STYLES = {
    SaveState.SAVED: ("check", "success", "muted"),
    SaveState.SAVING: ("sync", "muted", "muted"),
    SaveState.FAILED: ("alert-circle", "danger", "danger"),
}
_MAX_BUTTONS = 3


class SaveIndicator(QFrame):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._icon, self.word = label(), label()
        widest = max(self.fontMetrics().horizontalAdvance(state.value) for state in SaveState)
        self.word.setMinimumWidth(widest)
        self.setLayout(row(self._icon, self.word, spacing=4))
        self._session.saver.changed.connect(self._refresh)
        self._session.folder.changed.connect(self._refresh)
        self._session.queue.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        state, project = self._session.saver.state, self._session.folder.project
        if state is SaveState.SAVED and self._session.queue.has_backlog:
            state = SaveState.SAVING
        if self.word.text() != state.value:
            glyph, colour, role = _STATE_STYLES[state]
            set_icon(self._icon, glyph, colour)
            with_role(self.word, role).setText(state.value)
        for part in (self._icon, self.word):
            part.setVisible(project is not None or state is not SaveState.SAVED)
        place = f" in {project.labels_folder}" if project else ""
        described(self, state.value, f"Every change is saved{place}")


@dataclass(frozen=True)
class _Fix:
    text: str
    tip: str
    act: Callable[[], object]


@dataclass(frozen=True)
class _Problem:
    headline: str
    detail: str
    choices: list[_Fix] = field(default_factory=list)
    colour: str = "warning"


class ProblemBanner(QFrame):
    """Shows the most urgent problem with the labels until it is fixed. It blocks nothing."""

    def __init__(self, session: Session, recovery: Recovery) -> None:
        super().__init__()
        self._session, self._recovery = session, recovery
        self._problem: _Problem | None = None
        self._icon = label()
        self.headline, self.detail = label("", "heading", wrap=True), label("", wrap=True)
        # A long path must not widen the window.
        self.detail.setMinimumWidth(1)
        self.buttons = [
            button("", "", partial(self._choose, n), "" if n else "primary")
            for n in range(_MAX_BUTTONS)
        ]
        text = column(self.headline, self.detail, 4, row(*self.buttons, STRETCH), spacing=3)
        layout = row(column(self._icon, STRETCH), text, spacing=10, margins=(14, 10, 14, 10))
        layout.setStretchFactor(text, 1)
        with_role(self, "banner").setLayout(layout)
        self.setAccessibleName("Problem with the labels")
        self._session.saver.changed.connect(self._refresh)
        self._session.photo.labels_changed.connect(self._refresh)
        self.hide()

    def _choose(self, number: int) -> None:
        if self._problem:
            self._problem.choices[number].act()

    def _refresh(self) -> None:
        self._problem = shown = self._saving_problem() or self._reading_problem()
        self.setVisible(shown is not None)
        if shown is None:
            return
        set_icon(self._icon, "alert", shown.colour)
        self.headline.setText(shown.headline)
        self.detail.setText(shown.detail)
        for number, widget in enumerate(self.buttons):
            widget.setVisible(number < len(shown.choices))
        for widget, choice in zip(self.buttons, shown.choices, strict=False):
            described(widget, choice.text, choice.tip).setText(choice.text)

    @property
    def _elsewhere(self) -> _Fix:
        tip = "Choose a folder for the labels. The photos stay where they are"
        return _Fix("Keep the labels elsewhere…", tip, self._recovery.ask_for_labels_folder)

    def _merge(self, *names: str) -> _Fix:
        tip = "Keep the work of both versions. The files are kept as backups"
        return _Fix("Merge them", tip, partial(self._recovery.merge_conflicts, *names))

    def _saving_problem(self) -> _Problem | None:
        saver = self._session.saver
        if conflicts := saver.conflicts:
            return self._conflict_problem(*next(iter(conflicts.items())))
        if (failure := saver.failure) is None:
            detail = "You can keep working. This window keeps your work, and saves it afterwards."
            return _Problem(saver.wait_reason, detail) if saver.wait_reason else None
        choices = [self._elsewhere, _Fix("Try again", "Try to save now", saver.retry)]
        if isinstance(failure, DamagedFile):
            tip = "Keep the damaged file as a backup, and write the classes shown here"
            choices[0] = _Fix("Rebuild the classes", tip, self._recovery.rebuild_classes)
        elif isinstance(failure, SyncConflict):
            choices[0] = self._merge()
        headline = "Not saved. This window keeps your work, and keeps trying"
        return _Problem(headline, problem_text(failure), choices, "danger")

    def _conflict_problem(self, document: Document, why: Exception) -> _Problem:
        choices = [
            _Fix(text, tip, partial(self._recovery.settle, document, keep))
            for text, tip, keep in (
                ("Keep both", "Combine the changes of both sides", Keep.BOTH),
                ("Keep mine", "Save this window's labels, and theirs as a backup", Keep.MINE),
                ("Keep theirs", "Show their labels. Undo brings yours back", Keep.THEIRS),
            )
        ]
        return _Problem("Not saved. Whose labels should stay?", str(why), choices, "danger")

    def _reading_problem(self) -> _Problem | None:
        document, project = self._session.photo.document, self._session.folder.project
        if document is None or project is None:
            return None
        if conflict := self._session.folder.class_conflict:
            return _Problem(
                "The list of classes exists in two versions",
                problem_text(conflict),
                [self._merge()],
            )
        if isinstance(problem := document.version.problem, SyncConflict):
            headline = "This photo's labels exist in two versions"
            return _Problem(headline, problem_text(problem), [self._merge(document.name)])
        if problem:
            return _label_file_problem(document, problem)
        if project.missing_labels_folder:
            detail = (
                f"They were in {project.missing_labels_folder}. Connect its drive and open the "
                "folder again, or choose where they are now."
            )
            return _Problem("This folder's labels cannot be found", detail, [self._elsewhere])
        if self._session.folder.read_only:
            detail = f"Labels cannot be saved in {project.labels_folder}."
            return _Problem("This folder is read-only", detail, [self._elsewhere])
        return None


def _label_file_problem(document: Document, problem: Exception) -> _Problem:
    tip = "Keep the label file as a backup, and continue with no labels"
    start_again = _Fix("Back up and start again", tip, partial(document.unlock, keep_labels=False))
    if isinstance(problem, PhotoChanged):
        tip = "Keep the label file as a backup, and continue with the labels as shown"
        headline, verb = "This photo has changed. Do its labels still fit?", "Keep"
        if isinstance(problem, SizeChanged):
            headline, verb = "This photo's size has changed", "Stretch"
        keep = _Fix(f"{verb} the labels", tip, partial(document.unlock, keep_labels=True))
        return _Problem(headline, problem_text(problem), [keep, start_again])
    choices = [start_again] if isinstance(problem, DamagedFile) else []
    return _Problem(
        "This photo's labels cannot be read. Their file is unchanged", str(problem), choices
    )
