"""Drafts from a class's examples: Suggest for a whole folder, and Find more for one photo."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from divseg_engine.core.tasks import CancelToken
from divseg_engine.fewshot.class_model import fit_class_model
from divseg_engine.fewshot.examples import Examples, examples_from_model
from divseg_engine.fewshot.training_samples import extract_samples
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.drafting import as_draft
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.training_photos import annotations_by_class
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.segment.segmenter import Segmenter, find_classes, prepared_photo_of


@dataclass(frozen=True)
class FewShotFinder:
    """The part of Suggest that finds classes from their examples. It is pickled for the workers."""

    stamp: str
    examples_by_class: Mapping[int, Examples]

    @classmethod
    def of(cls, trainer: FewShotTrainer, class_ids: Collection[int]) -> "FewShotFinder | None":
        """Return the finder for those of the classes that have examples now, if any has."""
        # The stamp is read first. If training ends in between, the next run redoes the photo.
        stamp = trainer.stamp
        examples = {key: each for key, each in trainer.all_examples().items() if key in class_ids}
        return cls(f"{stamp} {sorted(examples)}", examples) if examples else None

    def find(
        self, segmenter: Segmenter, labels: PhotoLabels, cancel: CancelToken | None
    ) -> list[LabelObject]:
        return find_all_classes(segmenter, self.examples_by_class, labels, cancel)


def find_all_classes(
    segmenter: Segmenter,
    examples_by_class: Mapping[int, Examples],
    labels: PhotoLabels,
    cancel: CancelToken | None = None,
) -> list[LabelObject]:
    """Return drafts of all classes, highest score first."""
    classes = [(examples, _labelled(labels, n)) for n, examples in examples_by_class.items()]
    by_class = zip(examples_by_class, find_classes(segmenter, classes, cancel), strict=True)
    drafts = [as_draft(found, class_id) for class_id, objects in by_class for found in objects]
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
    annotations = replace(annotations, objects=objects, is_complete=False)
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
