"""Suggest: drafts for a folder, each class from the method that suits it."""

from collections.abc import Callable
from dataclasses import dataclass

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, Progress
from divseg_engine.imaging.other_files import why_no_photos
from divseg_engine.jobs.drafting import DraftingJob, DraftSource, DraftTask
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.sources.fewshot import FewShotFinder
from divseg_engine.jobs.workers import naming_photo
from divseg_engine.project.labels.photo_labels import LabelObject


@dataclass(frozen=True)
class SuggestSource(DraftSource):
    name = "suggest"
    classes_compete = True
    up_to_date_note = "Left as they are, because nothing has been learnt since"

    fewshot: FewShotFinder | None

    @property
    def stamp(self) -> str:
        return self.fewshot.stamp if self.fewshot else ""

    def drafts(self, task: DraftTask, cancel: CancelToken | None) -> list[LabelObject]:
        with naming_photo(task.files["photo"]):
            return self.fewshot.find(task.segmenter(), task.labels, cancel) if self.fewshot else []


def suggest_job(
    trainer: FewShotTrainer,
    *,
    on_failure: Callable[[str], object] | None = None,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> DraftingJob:
    """Train on the project's labels, and return the job that drafts from them.

    Each photo is drafted with the examples as they are when its turn comes. `progress` is that of
    the training. Raises `InputError` if no class has an example.
    """
    project = trainer.project

    def source_for(name: str = "") -> SuggestSource:
        return SuggestSource(FewShotFinder.of(trainer, {each.id for each in project.classes}))

    trainer.train_on_project(progress, cancel)
    if not source_for().fewshot:
        scan = project.scan(cancel=cancel)
        if not scan.names:
            raise InputError(why_no_photos(project.folder))
        if any(each.count(project.classes, draft=False) for each in scan.summaries.values()):
            cause = "no photo with an accepted object could be read"
        else:
            cause = "nothing has been accepted yet. Label a few objects first"
        raise InputError(f"{project.folder}: there is nothing to learn from: {cause}")
    return DraftingJob(project, trainer.model, source_for, on_failure)
