"""A background job over the folder's saved labels, shown in the status line."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.report import Report
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models


class FolderTask(QObject):
    changed = Signal()

    def __init__(self, session: Session, models: Models, title: str) -> None:
        super().__init__(session)
        self._session, self._models, self._task = session, models, TaskSlot(session.workers)
        self.title, self.is_running, self.progress = title, False, (0, 0)
        # How the last run ended, and which objects it left out.
        self.outcome = ""
        self._starts = 0
        session.folder.changed.connect(self.stop)

    def start(self, work: Callable[[Job], Report], posted: Callable[[Any], object]) -> None:
        """Start once all labels are saved. The work pauses whenever a stroke needs the cores."""
        self.stop()
        number, gate = self._starts, self._models.folder_gate

        def begin() -> None:
            if number == self._starts:
                self._task.start(
                    lambda job: work(replace(job, cancel=gate.pausing(job.cancel))),
                    self._done,
                    self._failed,
                    self._show,
                    posted,
                )

        self.is_running = True
        self._models.pause_prefetch(self.title, True)
        self._show(0, 0)
        self._session.saver.after_saves(begin)

    def stop(self) -> None:
        """Stop. What has been computed is cached, so the next start resumes."""
        self._end("Stopped." if self.is_running else "")

    def _show(self, done: int, total: int) -> None:
        self.progress = done, total
        self._session.activities.show(self.title, self.title, done, total, self.stop)
        self.changed.emit()

    def _done(self, report: Report) -> None:
        self._end("\n".join([f"{report.headline}.", *report.notes]))
        if failures := report.skipped:
            others = f" So were {len(failures) - 1:,} more." * (len(failures) > 1)
            self._session.messages.warned.emit(f"A photo was left out. {failures[0]}.{others}")

    def _failed(self, error: BaseException) -> None:
        self._end(str(error) if isinstance(error, InputError) else "Stopped.")
        if not isinstance(error, InputError | Cancelled):
            self._session.workers.failed.emit(error)

    def _end(self, outcome: str) -> None:
        self._task.drop()
        self.is_running, self.outcome, self._starts = False, outcome, self._starts + 1
        self._session.activities.end(self.title)
        self._models.pause_prefetch(self.title, False)
        self.changed.emit()
