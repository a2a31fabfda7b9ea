"""Drafts from a class's examples: Suggest for a whole folder, and Find more for one photo."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, Progress
from divseg_engine.fewshot.class_model import fit_class_model
from divseg_engine.fewshot.examples import Examples, examples_from_model
from divseg_engine.fewshot.training_samples import extract_samples
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.drafting import DraftingJob, DraftSource, DraftTask, as_draft
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.training_photos import annotations_by_class
from divseg_engine.jobs.workers import naming_photo
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.segment.segmenter import Segmenter, prepared_photo_of


@dataclass(frozen=True)
class FewShotSource(DraftSource):
    """Finds the objects of every class that has examples."""

    name = "suggest"
    classes_compete = True
    up_to_date_note = "Left as they are, because nothing has been learnt since"

    training_stamp: str
    examples_by_class: Mapping[int, Examples]

    @property
    def stamp(self) -> str:
        return self.training_stamp

    def drafts(self, task: DraftTask, cancel: CancelToken | None) -> list[LabelObject]:
        with naming_photo(task.files["photo"]):
            return find_all_classes(task.segmenter(), self.examples_by_class, task.labels, cancel)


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
    trainer.train_on_project(progress, cancel)
    if not trainer.all_examples():
        scan = project.scan(cancel=cancel)
        if not scan.names:
            raise InputError(f"{project.folder}: it holds no photos")
        if any(each.count(project.classes, draft=False) for each in scan.summaries.values()):
            cause = "no photo with an accepted object could be read"
        else:
            cause = "nothing has been accepted yet. Label a few objects first"
        raise InputError(f"{project.folder}: there is nothing to learn from: {cause}")

    def source_for(name: str) -> FewShotSource:
        # The stamp is read first. If training ends in between, the next run redoes the photo.
        return FewShotSource(trainer.stamp, trainer.all_examples())

    return DraftingJob(project, trainer.model, source_for, on_failure)


def find_all_classes(
    segmenter: Segmenter,
    examples_by_class: Mapping[int, Examples],
    labels: PhotoLabels,
    cancel: CancelToken | None = None,
) -> list[LabelObject]:
    """Return drafts of all classes, highest score first."""
    drafts = [
        as_draft(found, class_id)
        for class_id, examples in examples_by_class.items()
        for found in segmenter.find(examples, taken=_labelled(labels, class_id), cancel=cancel)
    ]
    return sorted(drafts, key=lambda item: -(item.score or 0))


def find_more(
    segmenter: Segmenter,
    labels: PhotoLabels,
    example: LabelObject,
    trainer: FewShotTrainer | None = None,
    cancel: CancelToken | None = None,
) -> list[LabelObject]:
    """Return drafts of the other objects of the example's class in its photo.

    The class model is fitted to this photo's labels, and to the trainer's other photos.
    """
    photo, class_id = prepared_photo_of(segmenter, cancel), example.class_id
    annotations = annotations_by_class(labels, [class_id])[class_id]
    objects = annotations.objects
    objects = objects if example.mask in objects else (*objects, example.mask)
    # A person who asks for more does not think that the photo is complete, even if it is done.
    annotations = replace(annotations, objects=objects, is_complete=False, ignored=())
    samples = [extract_samples(photo, annotations, cancel)]
    if trainer is not None and trainer.model == segmenter.model:
        samples += trainer.samples_of_other_photos(example)
    class_model = fit_class_model(samples, cancel)
    if class_model is None:
        return []
    examples = examples_from_model(photo.model.name, class_model, len(objects))
    taken = [*_labelled(labels, class_id), example.mask]
    return [as_draft(x, class_id) for x in segmenter.find(examples, taken=taken, cancel=cancel)]


def _labelled(labels: PhotoLabels, class_id: int) -> list[Mask]:
    """Return the masks of a class that a person has accepted or worked on."""
    return [x.mask for x in labels.objects if x.class_id == class_id and not labels.is_untouched(x)]
