"""Which photos of a project each class is trained on, and what their labels say about it."""

from collections.abc import Iterable
from dataclasses import dataclass

from divseg_engine.fewshot.annotations import ClassAnnotations
from divseg_engine.fewshot.examples import EXAMPLE_PARAMS
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.scan import ProjectScan


@dataclass(frozen=True)
class TrainingPhotoParameters:
    # All classes together are trained on at most this many photos. Each holds 3 MB of features.
    max_photos: int = 60
    # The trainer remembers this many edited photos. It has dropped older ones' samples by then.
    max_edited_photos: int = 200
    # At most one in this many of a class's photos shows no object of the class.
    photos_per_negative_photo: int = 3
    # If accepted objects cover this share of a rejected draft, only its outline was wrong. It is
    # then no negative example.
    redrawn_share: float = 0.25


TRAINING_PHOTOS = TrainingPhotoParameters()


def annotations_by_class(
    labels: PhotoLabels, class_ids: Iterable[int]
) -> dict[int, ClassAnnotations]:
    """Return a photo's annotations for the given classes, and for those in its labels.

    Accepted objects are positive examples, and rejected drafts negative ones. In a photo that is
    done, all the rest is background too, except for crowds and drafts, which are ignored.
    """
    annotations = {}
    for class_id in {*class_ids, *(item.class_id for item in (*labels.accepted, *labels.rejected))}:
        own = [item for item in labels.objects if item.class_id == class_id and item.mask]
        objects = tuple(item.mask for item in own if not (item.draft or item.crowd))
        accepted = Mask.union(objects, labels.shape)
        # A rejected draft of a track says that one object is not there, and nothing of its class.
        rejected = tuple(
            item.mask
            for item in labels.rejected
            if item.class_id == class_id and item.mask and not item.track
            if containment(item.mask, accepted) < TRAINING_PHOTOS.redrawn_share
        )
        ignored = tuple(item.mask for item in own if labels.done and (item.draft or item.crowd))
        annotations[class_id] = ClassAnnotations(objects, rejected, labels.done, ignored)
    return annotations


def choose_training_photos(scan: ProjectScan, classes: Classes) -> dict[str, set[int]]:
    """Return the photos to train on, each with its classes. Every class gets at least one photo.

    Photos that are done are preferred, because they show the background too. They are spread over
    the folder, because neighbours tend to be alike. A few photos without the class are added as
    negative examples, first those in which a draft of the class was rejected.
    """
    summaries = {
        name: scan.summaries[name]
        for name in scan.names
        if name in scan.summaries and name not in scan.problems
    }
    with_objects: dict[int, dict[str, None]] = {}
    with_rejections: dict[int, list[str]] = {}
    for name, summary in summaries.items():
        for stored_id, is_draft in summary.counts:
            if not is_draft and (found := classes.get(stored_id)):
                with_objects.setdefault(found.id, {})[name] = None
        for found in filter(None, map(classes.get, summary.rejected)):
            with_rejections.setdefault(found.id, []).append(name)
    share = TRAINING_PHOTOS.max_photos // max(len(with_objects), 1)
    per_class = max(1, min(EXAMPLE_PARAMS.max_photos, share))
    max_negative = min(
        EXAMPLE_PARAMS.max_photos_without_objects,
        per_class // TRAINING_PHOTOS.photos_per_negative_photo,
    )
    all_done = [name for name, summary in summaries.items() if summary.done]
    chosen: dict[str, set[int]] = {}
    for class_id, names in sorted(with_objects.items()):
        rejecting = [name for name in with_rejections.get(class_id, ()) if name not in names]
        negative = _evenly_spaced(rejecting, max_negative)
        empty = [name for name in all_done if name not in names and name not in negative]
        negative += _evenly_spaced(empty, max_negative - len(negative))
        room = per_class - len(negative)
        positive = _evenly_spaced([name for name in names if summaries[name].done], room)
        started = [name for name in names if not summaries[name].done]
        positive += _evenly_spaced(started, room - len(positive))
        for name in (*positive, *negative):
            chosen.setdefault(name, set()).add(class_id)
    return chosen


def _evenly_spaced(names: list[str], most: int) -> list[str]:
    count = min(most, len(names))
    return [names[index * len(names) // count] for index in range(count)]
