"""Suggest: drafts for the whole folder, made in the background from the open photo onwards."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.report import Report
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models
from divseg_gui.features.models.training import BackgroundTraining

if TYPE_CHECKING:
    from divseg_engine.jobs.fewshot_trainer import FewShotTrainer

_ACTIVITY = "suggest"


class Suggester(QObject):
    changed = Signal()

    def __init__(self, session: Session, models: Models, training: BackgroundTraining) -> None:
        super().__init__(session)
        self._session, self._models, self._training = session, models, training
        self._workers, self._activities = session.workers, session.activities
        self._task = TaskSlot(session.workers)
        # Whether Suggest is running, or is waiting for the training to end.
        self.is_on = False
        self._trainer: FewShotTrainer | None = None
        session.folder.changed.connect(self.stop)
        training.changed.connect(self._start_if_due)
        session.overview.scanned.connect(self._start_if_due)

    def start(self) -> None:
        self.is_on = True
        self._activities.show(_ACTIVITY, "Suggesting", stop=self.stop)
        self._start_if_due()
        self.changed.emit()

    def stop(self) -> None:
        """Stop. The drafts so far stay, and the next start resumes with the other photos."""
        self._task.drop()
        self.is_on = False
        self._activities.end(_ACTIVITY)
        self._models.pause_prefetch(_ACTIVITY, False)
        self.changed.emit()

    def _start_if_due(self) -> None:
        training, session = self._training, self._session
        if self._trainer is not training.trainer:
            self._task.drop()  # It restarts with the other model, once that is trained.
        self._trainer = trainer = training.trainer
        if not self.is_on or self._task.busy or training.busy or not session.overview.complete:
            return
        if trainer is None or not training.has_accepted_objects:
            self.stop()
            self._session.messages.informed.emit(
                "Suggest learns from your objects. Accept a few first."
            )
        else:
            self._run(trainer)

    def _run(self, trainer: "FewShotTrainer") -> None:
        names, here = self._session.overview.names, self._session.navigator.target or ""
        gate = self._models.folder_gate

        def work(job: Job) -> Report:
            from divseg_engine.jobs.sources.suggest import suggest_job

            cancel = gate.pausing(job.cancel)
            drafting = suggest_job(trainer, cancel=cancel)
            due = drafting.plan(_nearest_first(names, here), cancel=cancel)
            drafting.run(due, on_photo=job.post, progress=job.progress, cancel=cancel)
            return drafting.report()

        self._task.start(
            work, self._done, self._failed, self._show, self._session.label_files.drafts_arrived
        )
        self._models.pause_prefetch(_ACTIVITY, True)

    def _show(self, done: int, total: int) -> None:
        self._activities.show(_ACTIVITY, "Suggesting", done, total, self.stop)

    def _done(self, report: Report) -> None:
        self.stop()
        self._session.messages.informed.emit(f"{report.headline}.")
        if failures := report.skipped:
            others = f" So were {len(failures) - 1:,} more." * (len(failures) > 1)
            self._session.messages.warned.emit(
                f"A photo was left without drafts. {failures[0]}.{others}"
            )

    def _failed(self, error: BaseException) -> None:
        self.stop()
        if isinstance(error, InputError):
            self._session.messages.warned.emit(f"Suggest has stopped. {error}")
        elif not isinstance(error, Cancelled):
            self._workers.failed.emit(error)


def _nearest_first(names: Sequence[str], start: str) -> list[str]:
    """Return `start` and the photos after it, and then those before it, backwards."""
    at = names.index(start) if start in names else 0
    return [*names[at:], *reversed(names[:at])]
