"""Keeping each class's examples in step with a project's labels, and drafting from them."""

import hashlib
import threading
from collections.abc import Iterable, Mapping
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
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou
from divseg_engine.imaging.photo import Photo
from divseg_engine.jobs.syllabus import markings_of, photos_to_study
from divseg_engine.models import registry
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import Project
from divseg_engine.segment.finding import Found
from divseg_engine.segment.segmenter import Segmenter, prepared_photo_of

_MOST_PHOTOS = 60  # of all classes together; each holds 3 MB of patches
_SAME_OBJECT = 0.7  # IoU from which drafts of two classes are one object


class _Studied(NamedTuple):
    marking: ClassAnnotations
    # The photo's fingerprint and its display, which decide the pixels that were learned from.
    pixels: tuple[str, Display]
    lesson: TrainingSamples


class Teacher:
    """Safe on any thread. `learn` and `catch_up` are slow; the rest answers at once."""

    def __init__(self, project: Project, model: str = registry.AUTO) -> None:
        self._project = project
        self.model = registry.resolve(model).name
        # By class and then by photo, the oldest first.
        self._studied: dict[int, dict[str, _Studied]] = {}
        self._stale: set[int] = set()
        # Photos whose labels were handed in. Those are newer than their files may be.
        self._told: set[str] = set()
        self._examples: dict[int, Examples] = {}
        self._digests: dict[int, str] = {}
        self._turn = threading.Lock()

    def examples(self, class_id: int | None) -> Examples | None:
        found = None if class_id is None else self._project.classes.get(class_id)
        return self._examples.get(found.id) if found else None

    def all_examples(self) -> dict[int, Examples]:
        classes = self._project.classes
        return {
            class_id: examples
            for class_id, examples in self._examples.items()
            if (found := classes.get(class_id)) and found.id == class_id
        }

    def other_lessons(self, item: LabelObject) -> list[TrainingSamples]:
        """What the photos but this object's own teach of its class."""
        photos = dict(self._studied.get(item.class_id, {}))
        return [x.lesson for x in photos.values() if item.mask not in x.marking.objects]

    @property
    def stamp(self) -> str:
        """Equal in any process for as long as the model and the lessons are."""
        digests = self._digests
        parts = sorted((class_id, digests.get(class_id)) for class_id in self.all_examples())
        return _digest([self.model, repr(parts)])

    def learn(
        self,
        name: str,
        labels: PhotoLabels,
        segmenter: Segmenter | None = None,
        cancel: CancelToken | None = None,
        display: Display | None = None,
    ) -> None:
        """Set what this photo teaches now. Lessons that it taught before are taken back.

        `display` is how the segmenter's pixels are shown, if that may not be stored yet.
        """
        with self._turn:
            self._told.add(name)
            self._study(name, labels, segmenter, display, None, cancel)
            self._refit(cancel)

    def catch_up(self, progress: Progress | None = None, cancel: CancelToken | None = None) -> None:
        """Learn from the stored labels: a few photos for each class, however many there are."""
        scan = self._project.scan(cancel=cancel)
        wanted = photos_to_study(scan, self._project.classes, _MOST_PHOTOS)
        for done, (name, class_ids) in enumerate(wanted.items()):
            if progress:
                progress(done, len(wanted))
            # The window and the commands report a bad photo where they come to it.
            with self._turn, suppress(InputError):
                if name not in self._told and (labels := self._project.read(name)):
                    self._study(name, labels, None, None, class_ids, cancel)
        with self._turn:
            for class_id, photos in self._studied.items():
                for name in [name for name in photos if name not in self._told]:
                    if class_id not in wanted.get(name, ()):
                        del photos[name]
                        self._stale.add(class_id)
            self._refit(cancel)

    def _study(
        self,
        name: str,
        labels: PhotoLabels,
        segmenter: Segmenter | None,
        display: Display | None,
        class_ids: Iterable[int] | None,
        cancel: CancelToken | None,
    ) -> None:
        labels = labels.under(self._project.classes)
        markings = markings_of(labels, self._studied if class_ids is None else class_ids)
        photo = self._project.photo(name)
        photo = photo if display is None else replace(photo, display=display)
        pixels = labels.fingerprint, photo.display
        scene: PreparedPhoto | None = None
        for class_id in markings if class_ids is None else class_ids:
            check_cancelled(cancel)
            marking, photos = markings[class_id], self._studied.setdefault(class_id, {})
            old = photos.get(name)
            if (
                (old.marking, old.pixels) == (marking, pixels)
                if old
                else marking == ClassAnnotations()
            ):
                continue
            if marking:
                scene = scene or self._scene(photo, labels, segmenter, cancel)
                studied = _Studied(marking, pixels, extract_samples(scene, marking, cancel))
            photos.pop(name, None)
            if marking:
                photos[name] = studied
            self._stale.add(class_id)
        self._forget_the_oldest()

    def _scene(
        self, photo: Photo, labels: PhotoLabels, given: Segmenter | None, cancel: CancelToken | None
    ) -> PreparedPhoto:
        if given is None or given.model != self.model:
            given = Segmenter(photo.pixels(), self.model)
        scene = prepared_photo_of(given, cancel)
        if scene.shape != labels.shape:
            raise InputError(f"{photo.path}: the photo is not the size that it was labelled at")
        return scene

    def _forget_the_oldest(self) -> None:
        for class_id, photos in self._studied.items():
            names = list(photos)
            kept = latest_training_photos(
                [bool(studied.marking.objects) for studied in photos.values()]
            )
            self._studied[class_id] = {names[index]: photos[names[index]] for index in kept}
        while len({name for photos in self._studied.values() for name in photos}) > _MOST_PHOTOS:
            longest = max(self._studied.values(), key=len)
            if len(longest) == 1:
                break
            del longest[next(iter(longest))]

    def _refit(self, cancel: CancelToken | None) -> None:
        for class_id in sorted(self._stale):
            photos = dict(sorted(self._studied[class_id].items()))
            class_model = fit_class_model([studied.lesson for studied in photos.values()], cancel)
            examples = {key: value for key, value in self._examples.items() if key != class_id}
            if class_model is not None:
                count = sum(len(studied.marking.objects) for studied in photos.values())
                examples[class_id] = examples_from_model(
                    registry.named(self.model).model.name, class_model, count
                )
            digest = _digest(
                x for name, s in photos.items() for x in (name, s.marking.digest, repr(s.pixels))
            )
            self._examples, self._digests = examples, {**self._digests, class_id: digest}
            self._stale.discard(class_id)


def drafts_for(
    segmenter: Segmenter,
    examples_by_class: Mapping[int, Examples],
    labels: PhotoLabels,
    cancel: CancelToken | None = None,
) -> list[LabelObject]:
    """Drafts of all classes, surest first. An object that two classes claim goes to the surer."""
    drafts = [
        _draft(class_id, found)
        for class_id, examples in examples_by_class.items()
        for found in segmenter.find(examples, taken=_settled(labels, class_id), cancel=cancel)
    ]
    kept: list[LabelObject] = []
    for draft in sorted(drafts, key=lambda item: -(item.score or 0)):
        rivals = (item for item in kept if item.class_id != draft.class_id)
        if all(iou(item.mask, draft.mask) < _SAME_OBJECT for item in rivals):
            kept.append(draft)
    return kept


def more_like(
    segmenter: Segmenter,
    labels: PhotoLabels,
    item: LabelObject,
    teacher: Teacher | None = None,
    cancel: CancelToken | None = None,
) -> list[LabelObject]:
    """Drafts of the others of an object's class in its photo."""
    scene = prepared_photo_of(segmenter, cancel)
    marking = markings_of(labels, [item.class_id])[item.class_id]
    # Whoever asks for more does not hold the photo to be complete.
    objects = marking.objects if item.mask in marking.objects else (*marking.objects, item.mask)
    marking = replace(marking, objects=objects, is_complete=False, ignored=())
    lessons = [extract_samples(scene, marking, cancel)]
    if teacher is not None and teacher.model == segmenter.model:
        lessons += teacher.other_lessons(item)
    class_model = fit_class_model(lessons, cancel)
    if class_model is None:
        return []
    examples = examples_from_model(scene.model.name, class_model, len(objects))
    taken = [*_settled(labels, item.class_id), item.mask]
    return [_draft(item.class_id, x) for x in segmenter.find(examples, taken=taken, cancel=cancel)]


def _settled(labels: PhotoLabels, class_id: int) -> list[Mask]:
    """The masks of this class that a person has accepted or worked on."""
    return [x.mask for x in labels.objects if x.class_id == class_id and not labels.is_untouched(x)]


def _draft(class_id: int, found: Found) -> LabelObject:
    score, disagreement = round(found.score, 3), round(found.disagreement, 3)
    return LabelObject(0, class_id, found.runs, draft=True, score=score, disagreement=disagreement)


def _digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="surrogatepass")).hexdigest()[:16]
