"""The store of a project's examples, which keeps each class's model in step with the labels."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.fewshot.annotations import ClassAnnotations
from divseg_engine.fewshot.class_model import fit_class_model
from divseg_engine.fewshot.examples import Examples, examples_from_model
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.training_samples import TrainingSamples, extract_samples
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.photo import Photo
from divseg_engine.jobs.photo_job import make_stamp
from divseg_engine.jobs.training_photos import annotations_by_class, training_quotas
from divseg_engine.models import registry
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.summary import LabelSummary
from divseg_engine.segment.segmenter import Segmenter, prepared_photo_of

# The labels of this many edited photos are held. Older ones have been saved long since.
_MAX_EDITED_PHOTOS = 200
# A photo keeps this multiple of its quota, so that an Undo need not read all photos again.
_QUOTA_SLACK = 1.25


class _TrainingPhoto(NamedTuple):
    annotations: ClassAnnotations
    # A digest of the annotations, and of the fingerprint and the display that decide the pixels.
    stamp: str
    samples: TrainingSamples


class FewShotTrainer:
    """Holds each class's training samples and its fitted model, for the commands and the window.

    A model follows from the labels alone, in whatever order they were made. `train_on_project`
    reads the stored labels, and `train_on_photo` takes those that a person has just edited. Both
    are slow, and the other members answer at once. Any thread may use any of them.
    """

    def __init__(self, project: LabelProject, model: str = registry.AUTO) -> None:
        self.project = project
        self.model = registry.resolve(model).name
        self._summaries: dict[str, LabelSummary] = {}
        self._edited: dict[str, tuple[PhotoLabels, Display]] = {}
        self._has_read_project = False
        # By photo and then by class: the number of sites that it should give, and its samples.
        self._quotas: dict[str, dict[int, int]] = {}
        self._photos: dict[str, dict[int, _TrainingPhoto]] = {}
        # Each class's stamp and examples. Other threads read this without the lock, so it is
        # replaced and never changed.
        self._fitted: dict[int, tuple[str, Examples | None]] = {}
        self._lock = threading.Lock()

    def examples(self, class_id: int | None) -> Examples | None:
        found = None if class_id is None else self.project.classes.get(class_id)
        return self._fitted.get(found.id, ("", None))[1] if found else None

    def all_examples(self) -> dict[int, Examples]:
        """Return the examples by class, without the classes that were deleted or merged."""
        classes = self.project.classes
        return {
            class_id: examples
            for class_id, (_, examples) in self._fitted.items()
            if examples and (found := classes.get(class_id)) and found.id == class_id
        }

    def samples_of_other_photos(self, item: LabelObject) -> list[TrainingSamples]:
        """Return the samples of an object's class from all photos but the object's own."""
        photos = (each.get(item.class_id) for each in list(self._photos.values()))
        return [x.samples for x in photos if x and item.mask not in x.annotations.objects]

    @property
    def stamp(self) -> str:
        """A digest of the model and the training data. It is the same in every process."""
        fitted, live = self._fitted, self.all_examples()
        return make_stamp(self.model, *(f"{n} {fitted[n][0]}" for n in sorted(fitted) if n in live))

    @property
    def edited_photos(self) -> list[str]:
        """The photos that only `train_on_photo` updates, since their files may be out of date."""
        return list(self._edited)

    def train_on_photo(
        self,
        name: str,
        labels: PhotoLabels | None = None,
        segmenter: Segmenter | None = None,
        cancel: CancelToken | None = None,
        display: Display | None = None,
    ) -> None:
        """Replace a photo's labels, and fit the classes again whose samples that changes.

        `labels` and `display` default to the stored ones. A photo whose stored labels cannot be
        used loses its samples. `segmenter`, if given, saves preparing the photo again.
        """
        with self._lock:
            labels = labels or self._stored_labels(name)
            display = self.project.photo(name).display if display is None else display
            others = [pair for pair in self._edited.items() if pair[0] != name]
            self._edited = dict([*others, (name, (labels, display))][-_MAX_EDITED_PHOTOS:])
            self._summaries[name] = LabelSummary.of(labels)
            self._share_budget()
            self._sample(name, segmenter, cancel)
            if self._has_read_project:  # A deleted example leaves its sites to the other photos.
                for other in filter(self._lacks_samples, self._quotas):
                    self._sample(other, None, cancel)
            self._refit(cancel)

    def train_on_project(
        self, progress: Progress | None = None, cancel: CancelToken | None = None
    ) -> None:
        """Train on the stored labels. Photos whose samples still hold are not read again."""
        scan = self.project.scan(cancel=cancel)
        usable = scan.summaries.keys() & scan.names - scan.problems.keys()
        with self._lock:
            self._summaries = {name: scan.summaries[name] for name in usable} | {
                name: self._summaries[name] for name in self._edited
            }
            self._share_budget()
            names = sorted(self._quotas)
        for done, name in enumerate(names):
            if progress:
                progress(done, len(names))
            with self._lock:
                self._sample(name, None, cancel)
        with self._lock:
            self._has_read_project = True
            self._refit(cancel)

    def _stored_labels(self, name: str) -> PhotoLabels:
        with suppress(InputError):
            if labels := self.project.read(name):
                return labels
        return PhotoLabels(1, 1, "")

    def _share_budget(self) -> None:
        """Set each photo's quotas, and drop the samples beyond them."""
        self._quotas = training_quotas(self._summaries, self.project.classes)
        self._photos = {
            name: {
                n: _thinned(own[n], quota) for n, quota in self._quotas[name].items() if n in own
            }
            for name, own in self._photos.items()
            if name in self._quotas
        }

    def _lacks_samples(self, name: str) -> bool:
        own = self._photos.get(name, {})
        return any(n not in own or own[n].samples.quota < q for n, q in self._quotas[name].items())

    def _sample(self, name: str, segmenter: Segmenter | None, cancel: CancelToken | None) -> None:
        """Extract a photo's samples for each class that has too few, or outdated ones."""
        if name not in self._quotas:
            return
        photo, quotas, old = (
            self.project.photo(name),
            self._quotas[name],
            self._photos.get(name, {}),
        )
        labels, display = self._edited.get(name) or (self._stored_labels(name), photo.display)
        by_class = annotations_by_class(labels.under(self.project.classes), quotas)
        extract = self._extractor(replace(photo, display=display), labels, segmenter, cancel)
        own = {}
        # The window and the commands report a bad photo when they come to it.
        with suppress(InputError):
            for class_id, quota in quotas.items():
                check_cancelled(cancel)
                annotations, kept = by_class[class_id], old.get(class_id)
                stamp = make_stamp(annotations.digest, labels.fingerprint, repr(display))
                if kept and kept.stamp == stamp and kept.samples.quota >= quota:
                    own[class_id] = kept
                elif annotations:
                    whole = _TrainingPhoto(annotations, stamp, extract(annotations))
                    own[class_id] = _thinned(whole, quota)
        self._photos[name] = own

    def _extractor(
        self, photo: Photo, labels: PhotoLabels, given: Segmenter | None, cancel: CancelToken | None
    ) -> Callable[[ClassAnnotations], TrainingSamples]:
        """Return a function that samples the photo. All classes that it lacks share one result."""

        @cache
        def prepared() -> PreparedPhoto:
            is_usable = given is not None and given.model == self.model
            segmenter = given if given and is_usable else Segmenter(photo.pixels(), self.model)
            result = prepared_photo_of(segmenter, cancel)
            if result.shape != labels.shape:
                raise InputError(f"{photo.path}: the photo is not the size that it was labelled at")
            return result

        return cache(lambda annotations: extract_samples(prepared(), annotations, cancel))

    def _refit(self, cancel: CancelToken | None) -> None:
        by_class: dict[int, list[tuple[_TrainingPhoto, int]]] = {}
        for name, own in sorted(self._photos.items()):
            for class_id, photo in own.items():
                by_class.setdefault(class_id, []).append((photo, self._quotas[name][class_id]))
        self._fitted = {key: value for key, value in self._fitted.items() if key in by_class}
        for class_id, photos in sorted(by_class.items()):
            stamp = make_stamp(*(f"{x.stamp} {min(quota, x.samples.quota)}" for x, quota in photos))
            if stamp != self._fitted.get(class_id, ("", None))[0]:
                fitted = fit_class_model([x.samples.thinned(quota) for x, quota in photos], cancel)
                count = sum(len(x.annotations.objects) for x, _ in photos)
                model_name = registry.named(self.model).model.name
                examples = examples_from_model(model_name, fitted, count) if fitted else None
                self._fitted = {**self._fitted, class_id: (stamp, examples)}


def _thinned(photo: _TrainingPhoto, quota: int) -> _TrainingPhoto:
    return photo._replace(samples=photo.samples.thinned(round(_QUOTA_SLACK * quota)))
