"""Suggest: drafts for the whole folder, made in the background from the open photo onwards."""

from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.report import Report
from divseg_gui.core.activities import Activities
from divseg_gui.core.workers import Job, Lane, Workers
from divseg_gui.document.workbench import Workbench
from divseg_gui.features.models.fewshot import Lessons
from divseg_gui.features.models.models import Models

if TYPE_CHECKING:
    from divseg_engine.jobs.teacher import Teacher

_ACTIVITY = "suggest"


class Suggester(QObject):
    changed = Signal()
    informed = Signal(str)
    warned = Signal(str)

    def __init__(
        self,
        workbench: Workbench,
        models: Models,
        lessons: Lessons,
        workers: Workers,
        activities: Activities,
    ) -> None:
        super().__init__(workbench)
        self._workbench, self._models, self._lessons = workbench, models, lessons
        self._workers, self._activities, self._lane = workers, activities, Lane(workers)
        # It has been asked for, and runs or waits for the lessons.
        self.is_on = False
        self._teacher: Teacher | None = None
        workbench.project_changed.connect(self.stop)
        lessons.changed.connect(self._follow)
        workbench.overview.surveyed.connect(self._follow)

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
        lessons, workbench = self._lessons, self._workbench
        if self._teacher is not lessons.teacher:
            self._lane.drop()  # It goes on with the other model, once that has learnt.
        self._teacher = teacher = lessons.teacher
        if not self.is_on or self._lane.busy or lessons.busy or not workbench.overview.complete:
            return
        if teacher is None or not lessons.can_teach:
            self.stop()
            self.informed.emit("Suggest learns from your objects. Accept a few first.")
        else:
            self._run(teacher)

    def _run(self, teacher: "Teacher") -> None:
        project, here = self._workbench.project, self._workbench.target or ""
        names, model = self._workbench.overview.names, self._models.wanted.name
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

        self._lane.start(work, self._done, self._failed, self._show, self._workbench.drafts_arrived)
        self._models.make_room(_ACTIVITY, True)

    def _show(self, done: int, total: int) -> None:
        self._activities.show(_ACTIVITY, "Suggesting", done, total, self.stop)

    def _done(self, report: Report) -> None:
        self.stop()
        self.informed.emit(f"{report.headline}.")
        if failures := report.skipped:
            others = f" So were {len(failures) - 1:,} more." * (len(failures) > 1)
            self.warned.emit(f"A photo was left without drafts. {failures[0]}.{others}")

    def _failed(self, error: BaseException) -> None:
        self.stop()
        if isinstance(error, InputError):
            self.warned.emit(f"Suggest has stopped. {error}")
        elif not isinstance(error, Cancelled):
            self._workers.failed.emit(error)
