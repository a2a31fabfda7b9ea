"""Which photos of a project each class is trained on, and what their labels say about it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from divseg_engine.fewshot.annotations import ClassAnnotations
from divseg_engine.fewshot.budget import site_quotas
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import PhotoLabels, void_pixels
from divseg_engine.project.storage.summary import LabelSummary

# If accepted objects cover this share of a rejected draft, only its outline was wrong. It is then
# no negative example.
_REDRAWN_SHARE = 0.25


def annotations_by_class(
    labels: PhotoLabels, class_ids: Iterable[int]
) -> dict[int, ClassAnnotations]:
    """Return a photo's annotations for the given classes, and for those in its labels.

    Accepted objects are positive examples, and rejected drafts negative ones. In a photo that is
    done, all the rest is background too, except for crowds and drafts, which are ignored. Void
    pixels are ignored in any photo.
    """
    annotations, void = {}, void_pixels(labels, labels.accepted)
    for class_id in {*class_ids, *(item.class_id for item in (*labels.accepted, *labels.rejected))}:
        own = [item for item in labels.objects if item.class_id == class_id and item.mask]
        objects = tuple(item.mask for item in own if not (item.draft or item.crowd))
        accepted = Mask.union(objects, labels.shape)
        # A rejected draft of a track says that one object is not there, and nothing of its class.
        rejected = tuple(
            item.mask
            for item in labels.rejected
            if item.class_id == class_id and item.mask and not item.track
            if containment(item.mask, accepted) < _REDRAWN_SHARE
        )
        ignored = tuple(item.mask for item in own if labels.done and (item.draft or item.crowd))
        ignored += (void,) if void else ()
        annotations[class_id] = ClassAnnotations(objects, rejected, labels.done, ignored)
    return annotations


def photos_by_class(
    summaries: Mapping[str, LabelSummary], classes: Classes
) -> tuple[dict[int, set[str]], dict[int, set[str]]]:
    """Return each class's photos with an accepted object, and those with a rejected draft."""
    positive: defaultdict[int, set[str]] = defaultdict(set)
    rejecting: defaultdict[int, set[str]] = defaultdict(set)
    for name, summary in summaries.items():
        accepted = (class_id for class_id, is_draft in summary.counts if not is_draft)
        for photos, class_ids in (positive, accepted), (rejecting, summary.rejected):
            for found in filter(None, map(classes.get, class_ids)):
                photos[found.id].add(name)
    return positive, rejecting


def training_quotas(
    summaries: Mapping[str, LabelSummary], classes: Classes
) -> dict[str, dict[int, int]]:
    """Return the photos to train on, each with the number of sites that it gives to each class."""
    positive, rejecting = photos_by_class(summaries, classes)
    done = {name for name, summary in summaries.items() if summary.done}
    quotas: dict[str, dict[int, int]] = {}
    for class_id, names in positive.items():
        others = rejecting[class_id] - names, done - names - rejecting[class_id]
        for name, quota in site_quotas(names, *others, classes=len(positive)).items():
            quotas.setdefault(name, {})[class_id] = quota
    return quotas
