"""Turns one photo's measurements into findings, with scores that can be compared between kinds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import (
    containment,
    intersection_over_smaller,
    iou,
    meeting_pairs,
)
from divseg_engine.jobs.checking.measuring import Measurement
from divseg_engine.jobs.checking.statistics import DatasetStatistics
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.findings import Finding, FindingKind
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels


@dataclass(frozen=True)
class FindingParameters:
    """The values were chosen on `labels/coco` and the specialist sets, with planted mistakes.

    A pair defines a logistic function: the value that scores 0.5, and the step that adds 1 logit.
    """

    # A finding with a lower score is not listed.
    min_score: float = 0.15
    # For the margin of `rival_class`.
    class_margin: tuple[float, float] = (0.12, 0.1)
    # For the z-scores of the misfit, and of the appearance or size.
    misfit: tuple[float, float] = (3.0, 1.0)
    outlier: tuple[float, float] = (3.0, 0.8)
    # For the IoU of two objects of one class. Neighbours seldom overlap by much.
    same_class_iou: tuple[float, float] = (0.3, 0.07)
    # For two classes. It is higher, because a jacket can be half of the person who wears it.
    other_class_iou: tuple[float, float] = (0.75, 0.05)
    # An object that lies wholly inside another of its class counts as having this IoU.
    contained_iou: float = 0.35
    # A found object is not missing if other masks cover this share of it.
    max_covered: float = 0.3


_PARAMS = FindingParameters()


class PhotoRanking:
    """The findings of one photo, and how odd each of its objects is."""

    def __init__(
        self,
        name: str,
        labels: PhotoLabels,
        objects: Sequence[Measurement],
        classes: Classes,
        statistics: DatasetStatistics,
    ) -> None:
        self._name, self._labels, self._objects, self._classes = name, labels, objects, classes
        self._statistics, self._photo_misfit = statistics, statistics.photo_misfit(objects)

    def findings(self, found: Sequence[Measurement]) -> list[Finding]:
        """Return the findings of the objects, and of those that the search has `found`."""
        objects = self._objects
        duplicates = list(filter(self._is_listed, self._duplicates(objects)))
        surplus = {finding.item.id for finding in duplicates}
        others = [
            finding
            for measured in objects
            if measured.item.id not in surplus
            for finding in self._of_object(measured)
        ]
        return [*duplicates, *filter(self._is_listed, [*others, *self._missing(found)])]

    def oddness(self, measured: Measurement) -> float:
        """Return how much an object stands out in its class, from 0 to 1."""
        scores = [x.score for x in self._of_object(measured) if x.kind not in x.item.dismissed]
        return max([self._outlier_score(measured), *scores])

    def _is_listed(self, finding: Finding) -> bool:
        return finding.score >= _PARAMS.min_score and finding.holds_in(self._labels, self._classes)

    def _outlier_score(self, measured: Measurement) -> float:
        return _logistic(self._statistics.outlier_z_score(measured), _PARAMS.outlier)

    def _outline_score(self, measured: Measurement) -> float:
        z_score = self._statistics.misfit_z_score(measured, self._photo_misfit)
        return _logistic(z_score, _PARAMS.misfit)

    def _of_object(self, measured: Measurement) -> Iterator[Finding]:
        item, name = measured.item, self._class_name(measured.item)
        rival, margin = self._statistics.rival_class(measured)
        score = _logistic(margin, _PARAMS.class_margin)
        message = f"This is labelled {name}, but looks like “{self._classes[rival].name}”."
        yield Finding(self._name, FindingKind.CLASS, item, score, message, class_id=rival)
        if not self._classes[item.class_id].region:
            message = f"The outline of this {name} does not follow the object in the photo."
            score = self._outline_score(measured)
            yield Finding(self._name, FindingKind.OUTLINE, item, score, message)

    def _duplicates(self, objects: Sequence[Measurement]) -> Iterator[Finding]:
        """Yield each object that repeats a better one, once."""

        def best_first(measured: Measurement) -> tuple[bool, float, int]:
            score = max(finding.score for finding in self._of_object(measured))
            return measured.item.draft, score, measured.item.id

        masks, surplus = [measured.item.mask for measured in objects], set()
        for first, second in meeting_pairs(masks, masks):
            pair = objects[first], objects[second]
            if first >= second or any(x.item.id in surplus for x in pair):
                continue
            score = _overlap_score(pair[0].item, pair[1].item)
            is_dismissed = any(FindingKind.DUPLICATE in x.item.dismissed for x in pair)
            if score >= 0.5 and not is_dismissed:
                kept, item = (measured.item for measured in sorted(pair, key=best_first))
                surplus.add(item.id)
                message = (
                    f"This {self._class_name(item)} covers the same object as "
                    f"{self._class_name(kept)} #{kept.id}."
                )
                yield Finding(
                    self._name, FindingKind.DUPLICATE, item, score, message, original_id=kept.id
                )

    def _missing(self, found: Sequence[Measurement]) -> Iterator[Finding]:
        """Yield the found objects that no mask covers. One that is unlike its class scores less."""
        labels, classes = self._labels, self._classes
        masks = [item.mask for item in labels.objects if not classes[item.class_id].region]
        covered = Mask.union(filter(None, [*masks, labels.void]), labels.shape)
        for measured in found:
            item = measured.item
            if containment(item.mask, covered) <= _PARAMS.max_covered:
                item, covered = replace(item, mask=item.mask - covered), covered | item.mask
                score = (item.score or 0) * (1 - self.oddness(measured))
                message = f"This looks like {self._class_name(item)}, but has no mask."
                yield Finding(self._name, FindingKind.MISSING, item, score, message)

    def _class_name(self, item: LabelObject) -> str:
        return f"“{self._classes[item.class_id].name}”"


def _overlap_score(one: LabelObject, other: LabelObject) -> float:
    overlap = iou(one.mask, other.mask)
    if one.class_id != other.class_id:
        return _logistic(overlap, _PARAMS.other_class_iou)
    contained = _PARAMS.contained_iou * intersection_over_smaller(one.mask, other.mask)
    return _logistic(max(overlap, contained), _PARAMS.same_class_iou)


def _logistic(value: float, curve: tuple[float, float]) -> float:
    middle, step = curve
    return (1 + math.tanh((value - middle) / step / 2)) / 2
