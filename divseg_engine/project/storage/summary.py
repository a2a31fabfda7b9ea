"""What a list of photos, a review queue or a timeline needs to know of one photo's labels."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from divseg_engine.core.regions import Shape
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.job_notes import NO_JOB_NOTES, JobNotes
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels, Status


class ObjectSummary(NamedTuple):
    """One object, or one rejected draft, without its mask."""

    class_id: int
    draft: bool
    rejected: bool
    track: int | None
    review_priority: float
    # Only a draft has one here.
    score: float | None = None

    @classmethod
    def of(cls, item: LabelObject, *, rejected: bool = False) -> "ObjectSummary":
        score = item.score if item.draft else None
        return cls(item.class_id, item.draft, rejected, item.track, item.review_priority, score)


@dataclass(frozen=True)
class LabelSummary:
    """The counts and flags of one label file, read without its masks. Class ids are as stored."""

    shape: Shape
    fingerprint: str
    done: bool
    # Whether anyone has an unfinished object.
    unfinished: bool
    # How many objects there are of each (class id, is a draft).
    counts: Counter[tuple[int, bool]]
    # How many rejected drafts, and the highest review priority of a draft, by class id.
    rejected: Counter[int] = field(default_factory=Counter)
    review_priorities: dict[int, float] = field(default_factory=dict)
    tracks: dict[int, ObjectSummary] = field(default_factory=dict)
    job_notes: JobNotes = NO_JOB_NOTES
    image_hash: str = field(default="", compare=False)
    # The scores of the drafts that have one, in percent, by class id.
    draft_scores: dict[int, list[int]] = field(default_factory=dict)

    @classmethod
    def of(cls, labels: PhotoLabels) -> "LabelSummary":
        summary = cls(
            labels.shape,
            labels.fingerprint,
            labels.done,
            bool(labels.all_unfinished),
            Counter(),
            job_notes=labels.job_notes,
            image_hash=labels.image_hash,
        )
        summary.add(map(ObjectSummary.of, labels.objects))
        summary.add(ObjectSummary.of(item, rejected=True) for item in labels.rejected)
        return summary

    def add(self, objects: Iterable[ObjectSummary]) -> None:
        """Count these objects. Call it only while the summary is being built."""
        for each in objects:
            class_id = each.class_id
            if each.rejected:
                self.rejected[class_id] += 1
            else:
                self.counts[class_id, each.draft] += 1
            if each.draft and not each.rejected:
                highest = self.review_priorities.get(class_id, 0)
                self.review_priorities[class_id] = max(each.review_priority, highest)
                if each.score is not None:
                    self.draft_scores.setdefault(class_id, []).append(score_percent(each.score))
            if each.track:
                rivals = each, self.tracks.get(each.track, each)
                self.tracks[each.track] = min(rivals, key=lambda one: (one.rejected, one.draft))

    @property
    def is_blank(self) -> bool:
        """Whether the file holds nothing but job notes."""
        return not (self.done or self.unfinished or self.counts or self.rejected)

    @property
    def is_begun(self) -> bool:
        """Whether a person has worked here in a way that leaves no object."""
        return self.unfinished or bool(self.rejected)

    def count(self, classes: Classes, *, draft: bool, class_id: int | None = None) -> int:
        """Count the objects or the drafts of all classes, or of one and those merged into it."""
        return sum(
            number
            for (stored, is_draft), number in self.counts.items()
            if is_draft == draft and _is_among(stored, class_id, classes)
        )

    def review_priority(self, classes: Classes, class_id: int | None = None) -> float | None:
        """Return the highest review priority of a draft, or None if there is no draft."""
        priorities = self.review_priorities.items()
        return max((x for key, x in priorities if _is_among(key, class_id, classes)), default=None)

    def status(self, classes: Classes) -> Status:
        if self.done:
            return Status.DONE
        started = self.is_begun or any(classes.get(class_id) for class_id, _ in self.counts)
        return Status.STARTED if started else Status.NEW


def score_percent(score: float) -> int:
    """Return a score as a person sees it. A threshold is compared with this."""
    return round(100 * score)


def _is_among(stored: int, wanted: int | None, classes: Classes) -> bool:
    found = classes.get(stored)
    return found is not None and (wanted is None or found == classes.get(wanted))
