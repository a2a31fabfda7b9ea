"""The store of a project's examples, which keeps each class's model in step with the labels."""

import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.fewshot.annotations import ClassAnnotations
from divseg_engine.fewshot.class_model import fit_class_model
from divseg_engine.fewshot.examples import Examples, examples_from_model, latest_training_photos
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.training_samples import TrainingSamples, extract_samples
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.photo import Photo
from divseg_engine.jobs.photo_job import make_stamp
from divseg_engine.jobs.training_photos import (
    TRAINING_PHOTOS,
    annotations_by_class,
    choose_training_photos,
)
from divseg_engine.models import registry
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.segment.segmenter import Segmenter, prepared_photo_of


class _TrainingPhoto(NamedTuple):
    annotations: ClassAnnotations
    # The photo's fingerprint and its display, which decide the pixels that were sampled.
    pixels: tuple[str, Display]
    samples: TrainingSamples


class FewShotTrainer:
    """Holds each class's training samples and its fitted model, for the commands and the window.

    `train_on_project` picks a few photos per class from the stored labels. `train_on_photo` adds
    one that a person has just edited, which then displaces the oldest. Both are slow, and the other
    members answer at once. Any thread may use any of them.
    """

    def __init__(self, project: LabelProject, model: str = registry.AUTO) -> None:
        self.project = project
        self.model = registry.resolve(model).name
        # By class and then by photo, the oldest first.
        self._photos: dict[int, dict[str, _TrainingPhoto]] = {}
        # The classes whose samples have changed since they were fitted.
        self._stale: set[int] = set()
        # The photos that `train_on_photo` was given, each with digests of what it was trained on.
        self._edited: dict[str, object] = {}
        self._examples: dict[int, Examples] = {}
        self._stamps: dict[int, str] = {}
        self._lock = threading.Lock()

    def examples(self, class_id: int | None) -> Examples | None:
        found = None if class_id is None else self.project.classes.get(class_id)
        return self._examples.get(found.id) if found else None

    def all_examples(self) -> dict[int, Examples]:
        """Return the examples by class, without the classes that were deleted or merged."""
        classes = self.project.classes
        return {
            class_id: examples
            for class_id, examples in self._examples.items()
            if (found := classes.get(class_id)) and found.id == class_id
        }

    def samples_of_other_photos(self, item: LabelObject) -> list[TrainingSamples]:
        """Return the samples of an object's class from all photos but the object's own."""
        photos = dict(self._photos.get(item.class_id, {}))
        return [x.samples for x in photos.values() if item.mask not in x.annotations.objects]

    @property
    def stamp(self) -> str:
        """A digest of the model and the training data. It is the same in every process."""
        stamps = self._stamps
        parts = sorted((class_id, stamps.get(class_id)) for class_id in self.all_examples())
        return make_stamp(self.model, repr(parts))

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
        """Replace a photo's samples and fit its classes again, unless nothing has changed.

        `labels` and `display` default to the stored ones. A photo whose stored labels cannot be
        used loses its samples. `segmenter`, if given, saves preparing the photo again.
        """
        with self._lock:
            self._edited.setdefault(name, None)
            labels = (labels or self._stored_labels(name)).under(self.project.classes)
            photo = self.project.photo(name)
            photo = photo if display is None else replace(photo, display=display)
            digests = {n: x.digest for n, x in annotations_by_class(labels, ()).items()}
            state = digests, labels.done, labels.fingerprint, photo.display
            if state != self._edited[name]:
                self._edited[name] = None
                self._sample(name, photo, labels, None, segmenter, cancel)
                # It becomes the newest. The oldest goes back to `train_on_project`.
                edited = [pair for pair in self._edited.items() if pair[0] != name]
                self._edited = dict([*edited, (name, state)][-TRAINING_PHOTOS.max_edited_photos :])
            self._refit(cancel)

    def train_on_project(
        self, progress: Progress | None = None, cancel: CancelToken | None = None
    ) -> None:
        """Train on the stored labels: on a few photos per class, however many are labelled."""
        project = self.project
        chosen = choose_training_photos(project.scan(cancel=cancel), project.classes)
        for done, (name, class_ids) in enumerate(chosen.items()):
            if progress:
                progress(done, len(chosen))
            # The window and the commands report a bad photo when they come to it.
            with self._lock, suppress(InputError):
                if name not in self._edited and (labels := project.read(name)):
                    self._sample(name, project.photo(name), labels, class_ids, None, cancel)
        with self._lock:
            for class_id, photos in self._photos.items():
                for name in [name for name in photos if name not in self._edited]:
                    if class_id not in chosen.get(name, ()):
                        del photos[name]
                        self._stale.add(class_id)
            self._refit(cancel)

    def _stored_labels(self, name: str) -> PhotoLabels:
        with suppress(InputError):
            if labels := self.project.read(name):
                return labels
        return PhotoLabels(1, 1, "")

    def _sample(
        self,
        name: str,
        photo: Photo,
        labels: PhotoLabels,
        class_ids: Iterable[int] | None,
        segmenter: Segmenter | None,
        cancel: CancelToken | None,
    ) -> None:
        """Extract a photo's samples anew for each class whose annotations or pixels changed."""
        by_class = annotations_by_class(labels, self._photos if class_ids is None else class_ids)
        pixels = labels.fingerprint, photo.display
        prepared: PreparedPhoto | None = None
        for class_id in by_class if class_ids is None else class_ids:
            check_cancelled(cancel)
            annotations, photos = by_class[class_id], self._photos.setdefault(class_id, {})
            old = photos.get(name)
            if old and (old.annotations, old.pixels) == (annotations, pixels):
                continue
            if annotations:
                prepared = prepared or self._prepare(photo, labels, segmenter, cancel)
                samples = extract_samples(prepared, annotations, cancel)
                photos.pop(name, None)  # The photo becomes the newest.
                photos[name] = _TrainingPhoto(annotations, pixels, samples)
                self._stale.add(class_id)
            elif old:
                del photos[name]
                self._stale.add(class_id)
        self._drop_oldest_photos()

    def _prepare(
        self, photo: Photo, labels: PhotoLabels, given: Segmenter | None, cancel: CancelToken | None
    ) -> PreparedPhoto:
        if given is None or given.model != self.model:
            given = Segmenter(photo.pixels(), self.model)
        prepared = prepared_photo_of(given, cancel)
        if prepared.shape != labels.shape:
            raise InputError(f"{photo.path}: the photo is not the size that it was labelled at")
        return prepared

    def _drop_oldest_photos(self) -> None:
        """Keep to the limit per class, and then to the limit for all classes together."""
        for class_id, photos in self._photos.items():
            names = list(photos)
            kept = latest_training_photos([bool(x.annotations.objects) for x in photos.values()])
            self._photos[class_id] = {names[index]: photos[names[index]] for index in kept}
        while len(set().union(*self._photos.values())) > TRAINING_PHOTOS.max_photos:
            longest = max(self._photos.values(), key=len)
            if len(longest) == 1:
                break
            del longest[next(iter(longest))]

    def _refit(self, cancel: CancelToken | None) -> None:
        for class_id in sorted(self._stale):
            photos = dict(sorted(self._photos[class_id].items()))
            class_model = fit_class_model([photo.samples for photo in photos.values()], cancel)
            # Other threads read without the lock, so the dictionaries are replaced, not changed.
            examples = {key: value for key, value in self._examples.items() if key != class_id}
            if class_model is not None:
                count = sum(len(photo.annotations.objects) for photo in photos.values())
                model_name = registry.named(self.model).model.name
                examples[class_id] = examples_from_model(model_name, class_model, count)
            parts = [
                part
                for name, photo in photos.items()
                for part in (name, photo.annotations.digest, repr(photo.pixels))
            ]
            self._examples, self._stamps = examples, {**self._stamps, class_id: make_stamp(*parts)}
            self._stale.discard(class_id)
