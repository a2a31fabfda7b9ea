"""The labels of one photo, as immutable values. Edited copies share all that did not change."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum

from divseg_engine.dataset.labels.classes import Classes
from divseg_engine.dataset.labels.strokes import Mark, Patch, Stroke
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Region, Shape


class Status(StrEnum):
    NEW = "new"
    STARTED = "started"
    DONE = "done"


@dataclass(frozen=True)
class Drawing:
    """All that a person said about one object."""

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
    # Made by a batch run, and not yet accepted.
    draft: bool = False
    # Hidden in the window. It is still exported.
    hidden: bool = False


@dataclass(frozen=True)
class Unfinished:
    """The object being drawn. Its mask is `pick`, kept off other objects, with all marks obeyed."""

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


@dataclass(frozen=True)
class PhotoLabels:
    width: int
    height: int
    fingerprint: str
    objects: tuple[LabelObject, ...] = ()
    unfinished: Unfinished = field(default_factory=Unfinished)
    done: bool = False
    # The highest id that an object has had. Each edited copy inherits it.
    last_id: int = field(default=0, compare=False)

    def __post_init__(self) -> None:
        highest = max((item.id for item in self.objects), default=0)
        object.__setattr__(self, "last_id", max(self.last_id, highest))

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
        return Status.STARTED if self.objects or self.unfinished else Status.NEW

    @property
    def next_id(self) -> int:
        return self.last_id + 1

    @property
    def accepted(self) -> list[LabelObject]:
        return [item for item in self.objects if not item.draft]

    def find(self, object_id: int | None) -> LabelObject | None:
        return next((item for item in self.objects if item.id == object_id), None)

    def with_all(self, objects: Iterable[LabelObject]) -> "PhotoLabels":
        """Add objects. Each keeps its id if that is free."""
        by_id = {item.id: item for item in self.objects}
        for item in objects:
            number = max(self.last_id, *by_id) + 1 if item.id in by_id else item.id
            by_id[number] = replace(item, id=number)
        return replace(self, objects=tuple(by_id.values()))

    def without(self, ids: Collection[int]) -> "PhotoLabels":
        """Remove objects. Work on one that was reopened goes on as a new object."""
        unfinished = self.unfinished
        if unfinished.reopened in ids:
            unfinished = replace(unfinished, reopened=None)
        objects = tuple(item for item in self.objects if item.id not in ids)
        return replace(self, objects=objects, unfinished=unfinished)

    def under(self, classes: Classes) -> "PhotoLabels":
        """The labels with merged classes resolved, and without the objects of deleted ones."""
        kept = self.without({item.id for item in self.objects if not classes.get(item.class_id)})
        objects = (
            item
            if classes[item.class_id].id == item.class_id
            else replace(item, class_id=classes[item.class_id].id)
            for item in kept.objects
        )
        return replace(kept, objects=tuple(objects))

    def resized(self, shape: Shape) -> "PhotoLabels":
        """The labels stretched to a photo of another size."""
        stretch = _Stretch(self.shape, shape)
        objects = tuple(
            replace(item, mask=item.mask.resized(shape), drawing=stretch.drawing(item.drawing))
            for item in self.objects
        )
        unfinished = replace(
            self.unfinished,
            drawing=stretch.drawing(self.unfinished.drawing),
            previous=stretch.mask(self.unfinished.previous),
            pick=stretch.mask(self.unfinished.pick),
        )
        return replace(
            self, width=shape[1], height=shape[0], objects=objects, unfinished=unfinished
        )


def paint_order(objects: Iterable[LabelObject]) -> list[LabelObject]:
    """Bottom first. The smaller object lies on top, and of two equal ones the later.

    So a part is never buried under its whole, whichever was labelled first.
    """
    return sorted(objects, key=lambda item: -item.mask.area)


class _Stretch:
    def __init__(self, old: Shape, new: Shape) -> None:
        self._shape = new
        self._down, self._across = new[0] / old[0], new[1] / old[1]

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
