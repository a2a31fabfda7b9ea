"""Decides which of a project's classes a detector serves: by their names, or by their examples."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import median

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import area
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.jobs.training_photos import photos_by_class
from divseg_engine.models.class_names import KnownNames
from divseg_engine.models.interfaces import Detection, Detector
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.project.scan import ProjectScan


@dataclass(frozen=True)
class ClassMatchingParameters:
    """In these numbers, agreement means an F1 of the detector's boxes on a class's examples."""

    # The classes share this many photos with examples. Each gets a number in the second range.
    all_photos: int = 100
    photos_per_class: tuple[int, int] = (3, 10)
    # A box finds an example from this IoU, as is usual in detection.
    match_iou: float = 0.5
    # In the median, the boxes' areas may differ from the examples' by this factor. Beyond it they
    # show something else, such as the person who wears a coat.
    max_area_ratio: float = 1.35
    # A box below the detector's threshold counts less and less, down to this share of the
    # threshold. Three photos show too few objects to do without such evidence.
    weak_score_share: float = 0.5
    # From this agreement, the detector serves a class whose name it does not know.
    min_agreement: float = 0.5
    # Each of the detector's classes must find this many examples, or this share of very few. One
    # find happens by chance, as when a blood cell passes for a cake.
    min_hits: float = 1.5
    min_hit_share: float = 0.75
    # A further class of the detector joins if it raises the agreement by this much. So "vehicle"
    # can mean cars and buses.
    min_gain: float = 0.1
    # A known name means something else, as "mouse" may, if the detector finds none of this many
    # examples under it.
    examples_against_name: int = 3
    # A detection is small if its box has under this share of the smallest example's area. Once a
    # person has left out so many of those, as with distant pedestrians, none is drafted.
    small_area_share: float = 0.25
    small_left_out: int = 3


_PARAMS = ClassMatchingParameters()


@dataclass
class Evidence:
    """How the detector's classes fare on the examples of one class of the project."""

    # For each example, how surely each of the detector's classes finds it, from 0 to 1.
    examples: list[dict[str, float]] = field(default_factory=list)
    # The areas of the examples' boxes, as shares of their photos.
    areas: list[float] = field(default_factory=list)
    # By name, the areas of the boxes that find an example, over those of the examples' boxes.
    area_ratios: dict[str, list[float]] = field(default_factory=dict)
    # The name and the area of each detection that would be a wrong draft.
    false_positives: list[tuple[str, float]] = field(default_factory=list)

    def add(
        self, labels: PhotoLabels, class_id: int, detections: Sequence[Detection], min_score: float
    ) -> None:
        """Count one photo. Only a photo that is done, or a rejection, makes a detection wrong."""
        own = [item for item in labels.objects if item.class_id == class_id and item.mask]
        boxes = [item.mask.box for item in own if not (item.draft or item.crowd)]
        has_crowd = any(item.crowd for item in own)
        rejected = [item.mask.box for item in labels.rejected if item.class_id == class_id]
        scores: list[dict[str, float]] = [{} for _ in boxes]
        pixels = labels.width * labels.height
        for found in detections:
            ious = [
                0 if found.name in taken else box_iou(found.box, box)
                for box, taken in zip(boxes, scores, strict=True)
            ]
            if max(ious, default=0) >= _PARAMS.match_iou:
                best, weak = ious.index(max(ious)), _PARAMS.weak_score_share
                scores[best][found.name] = min((found.score / min_score - weak) / (1 - weak), 1)
                ratio = area(found.box) / area(boxes[best])
                self.area_ratios.setdefault(found.name, []).append(ratio)
            elif found.score >= min_score and not has_crowd:
                was_rejected = any(box_iou(found.box, x) >= _PARAMS.match_iou for x in rejected)
                if labels.done or was_rejected:
                    self.false_positives.append((found.name, area(found.box) / pixels))
        self.examples += scores
        self.areas += [area(box) / pixels for box in boxes]

    def min_area(self, name: str) -> float:
        """Return the share of a photo below which the person does not want such objects."""
        limit = min(self.areas, default=0) * _PARAMS.small_area_share
        small = sum(each == name and size < limit for each, size in self.false_positives)
        return limit if small >= _PARAMS.small_left_out else 0.0

    def hits(self, names: Collection[str]) -> float:
        """Return how many examples these classes of the detector find. Weak finds count less."""
        return sum(max((each.get(name, 0) for name in names), default=0) for each in self.examples)

    def agreement(self, names: Collection[str]) -> float:
        """Return the F1 that these classes of the detector reach together."""
        hits, limits = self.hits(names), {name: self.min_area(name) for name in names}
        false = sum(name in limits and size >= limits[name] for name, size in self.false_positives)
        return 2 * hits / max(len(self.examples) + hits + false, 1)

    def best_names(self, excluded: Collection[str]) -> list[str]:
        """Return the detector's classes that together agree best, or none if they agree poorly."""
        names: list[str] = []
        left = [
            name
            for name, ratios in sorted(self.area_ratios.items())
            if name not in excluded
            and 1 / _PARAMS.max_area_ratio <= median(ratios) <= _PARAMS.max_area_ratio
        ]
        needed = min(_PARAMS.min_hits, _PARAMS.min_hit_share * len(self.examples))
        for name in sorted(left, key=lambda name: -self.agreement([name])):
            more = [*names, name]
            gain = self.agreement(more) - self.agreement(names)
            if gain >= _PARAMS.min_gain and self.hits(more) - self.hits(names) >= needed:
                names = more
        return names if self.agreement(names) >= _PARAMS.min_agreement else []

    def contradicts(self, name: str) -> bool:
        """Return whether the examples show something else than the detector's class of a name."""
        is_found = name in self.area_ratios
        return len(self.examples) >= _PARAMS.examples_against_name and not is_found


def classes_by_name(classes: Classes, detector: Detector) -> dict[str, int | None]:
    """Return the project's class for each of the detector's names that it has too.

    The name of a merged class gives the class that took it in, and that of a deleted one None.
    """
    known, found = KnownNames(detector.names.values()), {}
    entries = classes.entries.values()
    for item in sorted(entries, key=lambda x: (not x.live, known.match(x.name) != x.name)):
        if (name := known.match(item.name)) is not None and name not in found:
            found[name] = target.id if (target := classes.get(item.id)) else None
    return found


def match_classes(
    by_name: Mapping[str, int | None], evidence: Mapping[int, Evidence]
) -> dict[str, int]:
    """Return the project's class for each of the detector's names that serves one.

    Classes that share one of the detector's, such as players and referees, are not served by their
    examples, because the detector cannot tell them apart.
    """
    served = {
        name: class_id
        for name, class_id in by_name.items()
        if class_id is not None
        and not (class_id in evidence and evidence[class_id].contradicts(name))
    }
    claims = {
        class_id: each.best_names(served)
        for class_id, each in evidence.items()
        if class_id not in served.values()
    }
    claimants = Counter(name for names in claims.values() for name in names)
    for class_id, names in claims.items():
        if all(claimants[name] == 1 for name in names):
            served |= dict.fromkeys(names, class_id)
    return served


def gather_evidence(
    project: LabelProject,
    detector: Detector,
    class_ids: Collection[int],
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> dict[int, Evidence]:
    """Run the detector on a few labelled photos of each class. Classes share the photos' runs."""
    classes, evidence = project.classes, {class_id: Evidence() for class_id in class_ids}
    chosen = _photos_to_check(project.scan(cancel=cancel), classes, class_ids)
    for done, (name, shown) in enumerate(chosen.items()):
        check_cancelled(cancel)
        if progress:
            progress(done, len(chosen))
        with suppress(InputError):  # A bad photo is reported when its turn comes to be drafted.
            labels, pixels = project.read(name), project.photo(name).pixels()
            if labels and labels.shape == pixels.shape[:2]:
                weak_score = detector.min_score * _PARAMS.weak_score_share
                found = detector.detect(pixels, weak_score, cancel=cancel)
                for class_id in shown:
                    evidence[class_id].add(labels, class_id, found, detector.min_score)
    return evidence


def _photos_to_check(
    scan: ProjectScan, classes: Classes, class_ids: Collection[int]
) -> dict[str, list[int]]:
    """Return photos with their classes: some with examples, and a like share of those without.

    A photo without an example is one in which a person has rejected a draft of the class.
    """
    usable = {x: scan.summaries[x] for x in scan.summaries.keys() - scan.problems.keys()}
    with_examples, with_rejections = photos_by_class(usable, classes)
    place = {name: index for index, name in enumerate(scan.names)}
    fewest, most = _PARAMS.photos_per_class
    per_class = min(max(_PARAMS.all_photos // max(len(class_ids), 1), fewest), most)
    chosen: dict[str, list[int]] = {}
    for class_id in class_ids:
        positive = sorted(with_examples[class_id], key=place.__getitem__)
        negative = sorted(with_rejections[class_id].difference(positive), key=place.__getitem__)
        share = min(per_class / len(positive), 1) if positive else 0
        for names in (positive, negative):
            count = min(round(share * len(names)), 2 * per_class)
            for index in range(count):
                chosen.setdefault(names[index * len(names) // count], []).append(class_id)
    return chosen
