"""Refine: better outlines for many objects. No label changes until the user takes them."""

from collections.abc import Sequence

from divseg_engine.core.report import Report
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_gui.core.workers import Job
from divseg_gui.document.session import Session
from divseg_gui.features.check.finding_list import FindingList
from divseg_gui.features.check.folder_task import FolderTask
from divseg_gui.features.models.models import Models
from divseg_gui.features.review.sheet_list import SheetEntry


class Refiner(FindingList):
    def __init__(self, session: Session, models: Models) -> None:
        super().__init__(session, FolderTask(session, models, "Refining"))
        self._models = models
        # The objects of the last run, or none if it was for all listed photos.
        self.chosen: Sequence[SheetEntry] = ()

    def start(self, chosen: Sequence[SheetEntry] = ()) -> None:
        """Redraw these objects, or else those that the list of photos and its filter show."""
        overview, project = self._session.overview, self._session.folder.project
        if project is None:
            return
        self.chosen, model, only = chosen, self._models.wanted.name, overview.only_class
        wanted = {(entry.name, entry.item.id) for entry in chosen}
        holders = overview.summary_index.holding(overview.classes)
        names = [entry.name for entry in chosen] or filter(holders.__contains__, overview.shown)
        photos = list(dict.fromkeys(names))

        def is_wanted(name: str, item: LabelObject) -> bool:
            return (name, item.id) in wanted if wanted else not only or item.class_id == only.id

        def work(job: Job) -> Report:
            from divseg_engine.jobs.refining import RefineJob

            refining = RefineJob(project, model, is_wanted, job.post)
            refining.run(photos, progress=job.progress, cancel=job.cancel)
            return refining.report("Found a better outline for")

        self._begin()
        self.task.start(work, self._add)
