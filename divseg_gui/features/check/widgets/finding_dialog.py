"""The dialogs of Check and Refine. Closing one leaves its work running."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtWidgets import QProgressBar, QPushButton, QWidget

from divseg_engine.core.report import counted
from divseg_engine.models import registry
from divseg_engine.project.labels.locking import is_locked
from divseg_gui.document.session import Session
from divseg_gui.features.check.checker import Checker
from divseg_gui.features.check.finding_list import FindingList
from divseg_gui.features.check.refiner import Refiner
from divseg_gui.features.check.widgets.finding_tiles import FindingTiles, fix_text
from divseg_gui.features.models.models import Models
from divseg_gui.features.review.sheet_opener import EntryOpener
from divseg_gui.features.review.widgets.sheet_window import TileDialog
from divseg_gui.widgets.controls import ElidedLabel, button, described, label

_BAR_SIZE = 160, 6  # logical pixels


class FindingDialog(TileDialog):
    # What an entry is called, and the texts of the buttons that take and dismiss it.
    noun = take = dismiss = ""
    # The action that follows when no entry is left, and what it does.
    next_step: tuple[str, str]

    def __init__(
        self,
        session: Session,
        models: Models,
        opener: EntryOpener,
        findings: FindingList,
        parent: QWidget,
    ) -> None:
        super().__init__(session, opener, FindingTiles(session, findings), parent)
        self._findings = findings
        self._commands |= {
            "accept": partial(self._edit_selected, findings.fix),
            "delete_object": partial(self._edit_selected, findings.dismiss),
        }
        self.count, self._model = label("", "heading"), ElidedLabel("muted")
        if not models.has(best := registry.best()):
            self._model.setText(
                f"The {best.name} model does this better. The Proposals menu downloads it."
            )
        self._bar = described(QProgressBar(), "Progress", "Photos done")
        self._bar.setTextVisible(False)
        self._bar.setFixedSize(*_BAR_SIZE)
        self.run_button = button("Stop", "Stop, or go on where it stopped", self._toggle)

    def _finish(self, restart: Callable[[], object], more: Sequence[QPushButton] = ()) -> None:
        self._restart = restart
        tip = "The label is right as it is. It will not be listed again"
        self.dismiss_button = self._button("delete_object", self.dismiss, tip, "close")
        role, tip = "" if more else "primary", "Change the selected ones as shown"
        self.take_button = self._button("accept", self.take, tip, "check", role)
        self.open_button = self._button("refine_object", "Open", "Show it in its photo", "magnify")
        buttons = self.open_button, self.dismiss_button, self.take_button, *more
        self._lay_out((self.count, 8, self._model, self._bar, self.run_button), self.tiles, buttons)
        self._refresh()

    def _toggle(self) -> None:
        (self._findings.task.stop if self._findings.task.is_running else self._restart)()

    def _refresh(self) -> None:
        task, count = self._findings.task, len(self._findings.entries)
        done, total = task.progress
        state = (
            f"{task.title}: {done:,} of {counted(total, 'photo')}" if total else f"{task.title}…"
        )
        ended = task.outcome + "\nNothing is left here." * self._findings.can_undo
        self.tiles.placeholder = state if task.is_running else ended
        self.count.setText(counted(count, self.noun) if count else "")
        self._bar.setRange(0, total)
        self._bar.setValue(done)
        self._bar.setVisible(task.is_running)
        self.run_button.setText("Stop" if task.is_running else "Look again")
        is_first = count and not self.tiles.model().rowCount()
        super()._refresh()
        if is_first:
            self.tiles.select([0])

    def _update_controls(self) -> None:
        super()._update_controls()
        rows, key = self.tiles.selected, self._session.actions.key_text
        several = f" {len(rows):,}" * (len(rows) > 1)
        self.take_button.setText(f" {self.take}{several}")
        self.dismiss_button.setText(f" {self.dismiss}{several}")
        for widget in (self.open_button, self.dismiss_button, self.take_button):
            widget.setEnabled(bool(rows))
        if self._findings.entries:
            self.hint.setText(self._advice(rows, key("accept"), key("delete_object")))
        elif self._findings.task.is_running:
            self.hint.setText("You can close this and go on. The work continues meanwhile.")
        else:
            action, effect = self.next_step
            self.hint.setText(f"{key(action)} {effect}. Esc closes this.")

    def _advice(self, rows: list[int], take: str, dismiss: str) -> str:
        raise NotImplementedError


class CheckDialog(FindingDialog):
    noun, take, dismiss = "likely mistake", "Fix", "Dismiss"
    next_step = "refine_outlines", "redraws rough outlines"

    def __init__(
        self,
        session: Session,
        models: Models,
        opener: EntryOpener,
        checker: Checker,
        parent: QWidget,
    ) -> None:
        super().__init__(session, models, opener, checker, parent)
        self.setWindowTitle("Check the labels")
        self._commands["check_labels"] = self.reject
        self._finish(checker.start)

    def _advice(self, rows: list[int], take: str, dismiss: str) -> str:
        if not rows:
            return "Select a mistake to fix it."
        opens = f"{self._session.actions.key_text('refine_object')} opens it in its photo"
        entry, classes = self.tiles.entry(rows[0]), self._session.classes.all
        fix = fix_text(entry, classes)
        if len(rows) > 1:
            return f"{take} fixes these {len(rows):,}, and {dismiss} leaves them as they are."
        if is_locked(entry.item, classes):
            return f"Its class is locked. {dismiss} leaves it as it is, {opens}."
        return f"{f'{take} {fix}, ' * bool(fix)}{dismiss} leaves it as it is, {opens}."


class RefineDialog(FindingDialog):
    noun, take, dismiss = "better outline", "Use new", "Keep old"
    next_step = "export_dataset", "exports"

    def __init__(
        self,
        session: Session,
        models: Models,
        opener: EntryOpener,
        refiner: Refiner,
        parent: QWidget,
    ) -> None:
        super().__init__(session, models, opener, refiner, parent)
        self.setWindowTitle("Refine outlines")
        self._commands["accept_drafts"] = lambda: refiner.fix(range(len(refiner.entries)))
        self._commands["refine_outlines"] = self.reject
        tip = "Use every new outline, as one step that Undo takes back"
        self.all_button = self._button("accept_drafts", "Use all", tip, "check-all", "primary")
        self._finish(lambda: refiner.start(refiner.chosen), [self.all_button])

    def _update_controls(self) -> None:
        super()._update_controls()
        count = len(self._findings.entries)
        self.all_button.setText(f" Use all {count:,}" if count else " Use all")
        self.all_button.setEnabled(bool(count))

    def _advice(self, rows: list[int], take: str, dismiss: str) -> str:
        everything = self._session.actions.key_text("accept_drafts")
        return f"Where the old one is better, press {dismiss}. Then {everything} uses all others."
