"""The labels of one photo, as immutable values. Edited copies share all that did not change."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from divseg_engine.core.regions import Region, Shape
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.job_notes import NO_JOB_NOTES, JobNotes
from divseg_engine.project.labels.strokes import Mark, Patch, Stroke, marks_within

MAX_TRACK = 2**53
MAX_Z_ORDER = 2**31
TRAIN, VAL, TEST = SUBSETS = "train", "val", "test"
# A draft without any score is reviewed between the confident and the uncertain ones.
_UNKNOWN_REVIEW_PRIORITY = 0.5
# Scores are kept to this many decimals, so that a saved one equals the given one.
_DECIMALS = 6


class Status(StrEnum):
    NEW = "new"
    STARTED = "started"
    DONE = "done"


@dataclass(frozen=True)
class Drawing:
    """The strokes and the box that a person gave for one object."""

    marks: tuple[Mark, ...] = ()
    box: Region | None = None
    # The mask that the marks refine, for an object that was imported or merged.
    base: Mask | None = None

    def __bool__(self) -> bool:
        return bool(self.marks or self.box or self.base)


@dataclass(frozen=True)
class LabelObject:
    """A mask with a class. No other object of its photo ever gets its id."""

    id: int
    class_id: int
    mask: Mask
    drawing: Drawing = field(default_factory=Drawing)
    crowd: bool = False
    # No person has accepted it yet.
    draft: bool = False
    # Hidden in the window. It is still exported.
    hidden: bool = False
    # What drafted it: "suggest", "find", "box", "track", "segment", or a script's own text.
    source: str = ""
    # The source's confidence in the mask as it was drafted, from 0 to 1.
    score: float | None = None
    # 1 - IoU of the innermost and the outermost of the draft's nested proposals.
    disagreement: float | None = None
    # One object has the same number in every frame. Unique in the project, from 1.
    track: int | None = None
    # A person has changed this draft, so its source may not replace it.
    edited: bool = False
    # Where objects overlap, the one with the greater value lies on top. See `paint_order`.
    z_order: int = 0
    # Named JSON values that describe the object, such as `occluded`. Never changed in place.
    attributes: Mapping[str, Any] = field(default_factory=dict, hash=False)
    # By format name, the fields of the imported record that an export to that format writes back.
    imported: Mapping[str, Any] = field(default_factory=dict, hash=False)
    # The kinds of finding, such as "outline", that a person has dismissed for this object.
    dismissed: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        for name in ("score", "disagreement"):
            if (value := getattr(self, name)) is not None:
                share = None if math.isnan(value) else min(max(float(value), 0.0), 1.0)
                object.__setattr__(self, name, share and round(share, _DECIMALS))
        if self.track is not None:
            object.__setattr__(self, "track", int(self.track))

    @property
    def review_priority(self) -> float:
        """How much a draft needs a review, from 0 to 1. It is 0 for an accepted object."""
        return review_priority_of(self.score, self.disagreement) if self.draft else 0.0

    @property
    def drawing_to_refine(self) -> Drawing:
        """The drawing to which new marks are added. A mask that was not drawn becomes its base."""
        drawing = self.drawing
        is_given = not drawing or (self.source and not drawing.marks and not drawing.base)
        return replace(drawing, base=self.mask) if is_given else drawing

    def redrawn(self, mask: Mask, drawing: Drawing) -> "LabelObject":
        """Return the object with another mask. Its scores were for the old mask, so they go."""
        item = self if mask == self.mask else replace(self, score=None, disagreement=None)
        return replace(item, mask=mask, drawing=drawing)

    def edited_to(self, mask: Mask, drawing: Drawing | None = None) -> "LabelObject":
        """Return the object with a mask that a person has caused. Its source may not replace it.

        By default the mask becomes the drawing's base, with the marks that still hold for it.
        """
        if drawing is None:
            drawing = Drawing(marks_within(self.drawing.marks, mask), base=mask)
        is_edited = self.draft and (self.edited or bool(self.source))
        return replace(self.redrawn(mask, drawing), edited=is_edited)

    def adjusted_to(self, mask: Mask, drawing: Drawing | None = None) -> "LabelObject":
        """Return the object as an edit of its surroundings leaves it.

        Nobody has judged such a draft, so it keeps the score that the review's threshold needs.
        """
        item = self.edited_to(mask, drawing)
        return replace(item, score=self.score) if self.draft else item


def review_priority_of(score: float | None, disagreement: float | None) -> float:
    known = [x for x in (None if score is None else 1 - score, disagreement) if x is not None]
    return sum(known) / len(known) if known else _UNKNOWN_REVIEW_PRIORITY


@dataclass(frozen=True)
class Unfinished:
    """The object that a person is drawing.

    Its mask is `pick` without the pixels of other objects, and with every mark applied exactly.
    """

    drawing: Drawing = field(default_factory=Drawing)
    # The solver is asked about this many of the marks, and about `previous`.
    asked: int = 0
    previous: Mask | None = None
    pick: Mask | None = None
    # The solver has not answered yet, so `pick` is from before the last stroke.
    waiting: bool = False
    # The id of the object that this one will replace. That stays as it is until then.
    reopened: int | None = None

    def __bool__(self) -> bool:
        return bool(self.drawing or self.pick) or self.reopened is not None


# Begins the keys, in `PhotoLabels.others_unfinished`, of this user's further unfinished objects.
QUEUED = "."
# The fields of `PhotoLabels` that describe the photo as a whole.
PHOTO_FIELDS = "void", "subset", "lacks_object", "imported"


@dataclass(frozen=True)
class PhotoLabels:
    """All labels of one photo, which is identified by its size and its fingerprint."""

    width: int
    height: int
    fingerprint: str
    objects: tuple[LabelObject, ...] = ()
    # This user's unfinished object. Each person has their own.
    unfinished: Unfinished = field(default_factory=Unfinished)
    done: bool = False
    # The highest id that an object has had. Each edited copy inherits it.
    last_id: int = field(default=0, compare=False)
    # Drafts that a person rejected. One with a track says that the track is not here.
    rejected: tuple[LabelObject, ...] = ()
    job_notes: JobNotes = NO_JOB_NOTES
    # Pixels that are neither object nor background. An object may cover them: see `void_pixels`.
    void: Mask | None = None
    # One of `SUBSETS` if the photo came in as part of a split, and otherwise empty.
    subset: str = ""
    # The photo is known to show an object that has no mask, as when an import skipped one.
    lacks_object: bool = False
    # By format name, the fields of the imported record that an export to that format writes back.
    imported: Mapping[str, Any] = field(default_factory=dict, hash=False)
    # Other people's unfinished objects, by those people's ids. Never changed in place.
    others_unfinished: Mapping[str, Unfinished] = field(default_factory=dict, hash=False)
    # The unfinished object as it was read, if the file named no owner. It gets one when it changes.
    ownerless: Unfinished = field(default_factory=Unfinished, compare=False)
    # Recognises the photo after an edit of its metadata. It is empty where that is not known.
    image_hash: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if self.others_unfinished:
            # Work on an object that has gone goes on as a new object.
            ids = {None, *(item.id for item in self.objects)}
            others = {
                key: work if work.reopened in ids else replace(work, reopened=None)
                for key, work in self.others_unfinished.items()
            }
            object.__setattr__(self, "others_unfinished", {k: v for k, v in others.items() if v})
        object.__setattr__(self, "void", self.void or None)
        highest = max((item.id for item in (*self.objects, *self.rejected)), default=0)
        object.__setattr__(self, "last_id", max(self.last_id, highest))
        if not isinstance(self.job_notes, JobNotes):
            object.__setattr__(self, "job_notes", JobNotes(self.job_notes))

    @property
    def shape(self) -> Shape:
        return self.height, self.width

    @property
    def blank(self) -> "PhotoLabels":
        """The same photo with no labels."""
        return PhotoLabels(self.width, self.height, self.fingerprint, last_id=self.last_id)

    @property
    def status(self) -> Status:
        if self.done:
            return Status.DONE
        return Status.STARTED if self.objects or self.all_unfinished else Status.NEW

    @property
    def needs_file(self) -> bool:
        photo_fields = (getattr(self, name) for name in PHOTO_FIELDS)
        return self.status is not Status.NEW or any((self.rejected, self.job_notes, *photo_fields))

    @property
    def all_unfinished(self) -> list[Unfinished]:
        """The unfinished objects of all people."""
        return list(filter(None, (self.unfinished, *self.others_unfinished.values())))

    @property
    def has_unlabelled_work(self) -> bool:
        """Whether anyone has begun a new object here and has not accepted it."""
        return any(work.reopened is None for work in self.all_unfinished)

    @property
    def next_id(self) -> int:
        return self.last_id + 1

    @property
    def accepted(self) -> list[LabelObject]:
        return [item for item in self.objects if not item.draft]

    @property
    def drafts(self) -> list[LabelObject]:
        return [item for item in self.objects if item.draft]

    def is_untouched(self, item: LabelObject) -> bool:
        """Return whether no person has worked on a draft, so that its source may replace it."""
        worked_on = item.edited or item.hidden or item.drawing.marks
        return item.draft and not worked_on and not self.is_reopened(item.id)

    def is_reopened(self, object_id: int) -> bool:
        """Return whether anyone is refining this object."""
        works = (self.unfinished, *self.others_unfinished.values())
        return any(work.reopened == object_id for work in works)

    def with_queued(self, work: Unfinished) -> "PhotoLabels":
        """Add a further unfinished object of this user. It is shown once they have no other."""
        keys = (f"{QUEUED}{number}" for number in itertools.count(1))
        key = next(key for key in keys if key not in self.others_unfinished)
        return replace(self, others_unfinished={**self.others_unfinished, key: work})

    def find(self, object_id: int | None) -> LabelObject | None:
        return next((item for item in self.objects if item.id == object_id), None)

    def with_all(self, objects: Iterable[LabelObject]) -> "PhotoLabels":
        """Add objects. Each keeps its id if that is free."""
        by_id = {item.id: item for item in self.objects}
        rejected = {item.id for item in self.rejected}
        last_id = self.last_id
        for item in objects:
            is_taken = item.id in by_id or item.id in rejected
            number = last_id + 1 if is_taken else item.id
            last_id = max(last_id, number)
            by_id[number] = replace(item, id=number)
        return replace(self, objects=tuple(by_id.values()))

    def replacing(self, objects: Iterable[LabelObject]) -> "PhotoLabels":
        """Put each of the objects in the place of the one that has its id."""
        by_id = {item.id: item for item in objects}
        return replace(self, objects=tuple(by_id.get(item.id, item) for item in self.objects))

    def without(self, ids: Collection[int]) -> "PhotoLabels":
        """Remove objects. Work on one that was reopened goes on as a new object."""
        unfinished = self.unfinished
        if unfinished.reopened in ids:
            unfinished = replace(unfinished, reopened=None)
        objects = tuple(item for item in self.objects if item.id not in ids)
        return replace(self, objects=objects, unfinished=unfinished)

    def accepting(self, ids: Collection[int]) -> "PhotoLabels":
        """Return the labels with these drafts accepted. They keep their source, score and track."""
        objects = (
            replace(item, draft=False, edited=False) if item.id in ids else item
            for item in self.objects
        )
        return replace(self, objects=tuple(objects))

    def rejecting(self, ids: Collection[int]) -> "PhotoLabels":
        """Return the labels with these drafts rejected. Unfinished work on them is dropped."""
        drafts = {item.id: item for item in self.drafts if item.id in ids}
        unfinished = Unfinished() if self.unfinished.reopened in drafts else self.unfinished
        rejected = (*self.rejected, *drafts.values())
        return replace(self.without(drafts), rejected=rejected, unfinished=unfinished)

    def under(self, classes: Classes) -> "PhotoLabels":
        """Return the labels with merged classes resolved, and no objects of deleted classes."""
        kept = self.without({item.id for item in self.objects if not classes.get(item.class_id)})

        def resolved(items: Iterable[LabelObject]) -> tuple[LabelObject, ...]:
            return tuple(
                item if found.id == item.class_id else replace(item, class_id=found.id)
                for item in items
                if (found := classes.get(item.class_id))
            )

        return replace(kept, objects=resolved(kept.objects), rejected=resolved(kept.rejected))

    def resized(self, shape: Shape) -> "PhotoLabels":
        """Return the labels stretched to a photo of another size."""
        stretch = _Stretch(self.shape, shape)
        return replace(
            self,
            width=shape[1],
            height=shape[0],
            objects=tuple(map(stretch.item, self.objects)),
            rejected=tuple(map(stretch.item, self.rejected)),
            unfinished=stretch.unfinished(self.unfinished),
            others_unfinished={k: stretch.unfinished(v) for k, v in self.others_unfinished.items()},
            job_notes=NO_JOB_NOTES,
            void=stretch.mask(self.void),
        )


# An edit of one photo, which returns the changed labels.
Change = Callable[[PhotoLabels], PhotoLabels]


def paint_order(objects: Iterable[LabelObject]) -> list[LabelObject]:
    """Return the objects from bottom to top. The topmost object at a pixel owns that pixel.

    Accepted objects lie above drafts, and a greater `z_order` above a lesser. Otherwise the
    smaller object lies on top, so that a part is never hidden by its whole, and then the later.
    """
    return sorted(objects, key=lambda item: (not item.draft, item.z_order, -item.mask.area))


def void_pixels(labels: PhotoLabels, objects: Iterable[LabelObject]) -> Mask:
    """Return the photo's void pixels that none of `objects` covers."""
    if labels.void is None:
        return Mask(labels.shape)
    return labels.void - Mask.union((item.mask for item in objects), labels.shape)


class _Stretch:
    """Scales masks, boxes and strokes from one photo size to another."""

    def __init__(self, old: Shape, new: Shape) -> None:
        self._shape = new
        self._down, self._across = new[0] / old[0], new[1] / old[1]

    def item(self, item: LabelObject) -> LabelObject:
        mask = item.mask.resized(self._shape)
        return replace(item, mask=mask, drawing=self.drawing(item.drawing))

    def unfinished(self, work: Unfinished) -> Unfinished:
        previous, pick = self.mask(work.previous), self.mask(work.pick)
        return replace(work, drawing=self.drawing(work.drawing), previous=previous, pick=pick)

    def mask(self, mask: Mask | None) -> Mask | None:
        return None if mask is None else mask.resized(self._shape)

    def drawing(self, drawing: Drawing) -> Drawing:
        box = drawing.box and self._box(drawing.box)
        return Drawing(tuple(map(self._mark, drawing.marks)), box, self.mask(drawing.base))

    def _box(self, box: Region) -> Region:
        x0, y0 = int(box[0] * self._across), int(box[1] * self._down)
        x1, y1 = round(box[2] * self._across), round(box[3] * self._down)
        return x0, y0, max(x1, x0 + 1), max(y1, y0 + 1)

    def _mark(self, mark: Mark) -> Mark:
        if isinstance(mark, Patch):
            return Patch(mark.mask.resized(self._shape), mark.adds)
        points = tuple((x * self._across, y * self._down) for x, y in mark.points)
        return Stroke(mark.kind, points, mark.radius * min(self._across, self._down))
