"""Suggest: drafts for the whole folder, made in the background from the open photo onwards."""

from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.report import Report
from divseg_gui.core.workers import Job, Lane
from divseg_gui.document.session import Session
from divseg_gui.features.models.fewshot import Lessons
from divseg_gui.features.models.models import Models

if TYPE_CHECKING:
    from divseg_engine.jobs.teacher import Teacher

_ACTIVITY = "suggest"


class Suggester(QObject):
    changed = Signal()

    def __init__(self, session: Session, models: Models, lessons: Lessons) -> None:
        super().__init__(session)
        self._session, self._models, self._lessons = session, models, lessons
        self._workers, self._activities, self._lane = (
            session.workers,
            session.activities,
            Lane(session.workers),
        )
        # It has been asked for, and runs or waits for the lessons.
        self.is_on = False
        self._teacher: Teacher | None = None
        session.folder.changed.connect(self.stop)
        lessons.changed.connect(self._follow)
        session.overview.scanned.connect(self._follow)

    def start(self) -> None:
        self.is_on = True
        self._activities.show(_ACTIVITY, "Suggesting", stop=self.stop)
        self._follow()
        self.changed.emit()

    def stop(self) -> None:
        """The drafts so far stay, and the next start goes on with the other photos."""
        self._lane.drop()
        self.is_on = False
        self._activities.end(_ACTIVITY)
        self._models.make_room(_ACTIVITY, False)
        self.changed.emit()

    def _follow(self) -> None:
        lessons, session = self._lessons, self._session
        if self._teacher is not lessons.teacher:
            self._lane.drop()  # It goes on with the other model, once that has learnt.
        self._teacher = teacher = lessons.teacher
        if not self.is_on or self._lane.busy or lessons.busy or not session.overview.complete:
            return
        if teacher is None or not lessons.can_teach:
            self.stop()
            self._session.messages.informed.emit(
                "Suggest learns from your objects. Accept a few first."
            )
        else:
            self._run(teacher)

    def _run(self, teacher: "Teacher") -> None:
        project, here = self._session.folder.project, self._session.navigator.target or ""
        names, model = self._session.overview.names, self._models.wanted.name
        way = self._models.long_work

        def work(job: Job) -> Report:
            from divseg_engine.jobs.suggesting import nearest_first, suggest

            assert project is not None
            return suggest(
                project,
                model=model,
                teacher=teacher,
                names=nearest_first(names, here),
                on_photo=job.post,
                progress=job.progress,
                cancel=way.yielding(job.cancel),
            )

        self._lane.start(
            work, self._done, self._failed, self._show, self._session.label_files.drafts_arrived
        )
        self._models.make_room(_ACTIVITY, True)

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
