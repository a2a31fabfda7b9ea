"""Which photos of a project teach each class, and what their labels say of it."""

from collections.abc import Iterable

from divseg_engine.fewshot.annotations import ClassAnnotations
from divseg_engine.fewshot.examples import EXAMPLE_LIMITS
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.scan import ProjectScan

# Share of a rejected draft that is accepted now, from which only its outline was wrong.
_REDRAWN = 0.25


def markings_of(labels: PhotoLabels, class_ids: Iterable[int]) -> dict[int, ClassAnnotations]:
    """For the given classes, and for those that the labels name."""
    markings = {}
    for class_id in {*class_ids, *(item.class_id for item in (*labels.accepted, *labels.rejected))}:
        own = [item for item in labels.objects if item.class_id == class_id and item.mask]
        # A rejected frame of a track says that one object is not there, and nothing of its class.
        rejected = [x for x in labels.rejected if x.class_id == class_id and not x.track]
        objects = tuple(item.mask for item in own if not (item.draft or item.crowd))
        accepted = Mask.union(objects, labels.shape)
        markings[class_id] = ClassAnnotations(
            objects,
            tuple(x.mask for x in rejected if x.mask and containment(x.mask, accepted) < _REDRAWN),
            labels.done,
            tuple(item.mask for item in own if labels.done and (item.draft or item.crowd)),
        )
    return markings


def photos_to_study(scan: ProjectScan, classes: Classes, most: int) -> dict[str, set[int]]:
    """Each photo with the classes that it is to teach. Every class gets at least one photo.

    Photos that are done come first, since they show the background too. They are spread over
    the folder, since neighbours tend to be alike.
    """
    summaries = {
        name: scan.summaries[name]
        for name in scan.names
        if name in scan.summaries and name not in scan.problems
    }
    holding: dict[int, dict[str, None]] = {}
    rejecting: dict[int, list[str]] = {}
    for name, summary in summaries.items():
        for stored, is_draft in summary.counts:
            if not is_draft and (found := classes.get(stored)):
                holding.setdefault(found.id, {})[name] = None
        for found in filter(None, map(classes.get, summary.rejected)):
            rejecting.setdefault(found.id, []).append(name)
    each = max(1, min(EXAMPLE_LIMITS.max_photos, most // max(len(holding), 1)))
    all_done = [name for name, summary in summaries.items() if summary.done]
    wanted: dict[str, set[int]] = {}
    for class_id, names in sorted(holding.items()):
        room = min(EXAMPLE_LIMITS.max_photos_without_objects, each // 3)
        bare = _spread([name for name in rejecting.get(class_id, ()) if name not in names], room)
        empty = [name for name in all_done if name not in names and name not in bare]
        bare += _spread(empty, room - len(bare))
        chosen = _spread([name for name in names if summaries[name].done], each - len(bare))
        started = [name for name in names if not summaries[name].done]
        for name in (*chosen, *_spread(started, each - len(bare) - len(chosen)), *bare):
            wanted.setdefault(name, set()).add(class_id)
    return wanted


def _spread(names: list[str], most: int) -> list[str]:
    count = min(most, len(names))
    return [names[index * len(names) // count] for index in range(count)]
