"""Check: the folder's likely mistakes, and how odd each object is in its class."""

from typing import TYPE_CHECKING

from divseg_engine.core.report import Report
from divseg_engine.project.labels.findings import FindingKind
from divseg_gui.core.workers import Job
from divseg_gui.document.session import Session
from divseg_gui.features.check.finding_list import FindingList
from divseg_gui.features.check.folder_task import FolderTask
from divseg_gui.features.models.models import Models
from divseg_gui.features.models.training import BackgroundTraining
from divseg_gui.features.review.sheet import ContactSheet

if TYPE_CHECKING:
    from divseg_engine.jobs.checking.job import CheckResult
    from divseg_engine.project.labels.findings import Finding


class Checker(FindingList):
    def __init__(
        self, session: Session, models: Models, training: BackgroundTraining, sheet: ContactSheet
    ) -> None:
        super().__init__(session, FolderTask(session, models, "Checking"))
        self._models, self._training = models, training
        self._measuring = FolderTask(session, models, "Looking for odd objects")
        sheet.oddness_wanted.connect(self._measure)
        session.actions.on("doubtful_first", self._measure_for_photo_list)

    def start(self) -> None:
        """List the findings, and then redraw the poor outlines among them, the likeliest first."""
        project, model = self._session.folder.project, self._models.wanted.name
        trainer = self._training.trainer
        trainer = trainer if trainer and trainer.model == model else None
        if project is None:
            return

        def work(job: Job) -> Report:
            from divseg_engine.jobs.checking.job import CheckJob
            from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
            from divseg_engine.jobs.refining import RefineJob

            checking = CheckJob(project, model, cancel=job.cancel)
            checking.learn(trainer or FewShotTrainer(project, model), cancel=job.cancel)
            checking.run(checking.names, progress=job.progress, cancel=job.cancel)
            job.post(result := checking.rank(job.cancel))
            poor = [(x.photo, x.item.id) for x in result.findings if x.kind is FindingKind.OUTLINE]
            wanted, names = set(poor), list(dict.fromkeys(name for name, _ in poor))
            refining = RefineJob(
                project, model, lambda name, item: (name, item.id) in wanted, job.post, force=True
            )
            refining.run(names, progress=job.progress, cancel=job.cancel)
            return checking.report(result)

        self._measuring.stop()
        self._begin()
        self.task.start(work, self._on_posted)

    def _on_posted(self, posted: "CheckResult | list[Finding]") -> None:
        if isinstance(posted, list):
            listed = {(entry.name, entry.item.mask) for entry in self._all}
            self._add(x for x in posted if (x.photo, x.item.mask) in listed)
        else:
            self._session.overview.set_oddness(posted.oddness)
            self._add(posted.findings)

    def _measure_for_photo_list(self) -> None:
        """Sort photos by their oddest objects, if they have no drafts to be sorted by."""
        is_ticked = self._session.actions["doubtful_first"].isChecked()
        has_drafts = self._session.overview.draft_count
        if is_ticked and self._training.has_accepted_objects and not has_drafts:
            self._measure()

    def _measure(self) -> None:
        project, model = self._session.folder.project, self._models.wanted.name
        if project is None or self.task.is_running or self._measuring.is_running:
            return

        def work(job: Job) -> Report:
            from divseg_engine.jobs.checking.job import CheckJob

            checking = CheckJob(project, model, cancel=job.cancel)
            checking.run(checking.names, progress=job.progress, cancel=job.cancel)
            job.post(checking.rank(job.cancel).oddness)
            return Report()

        self._measuring.start(work, self._session.overview.set_oddness)
