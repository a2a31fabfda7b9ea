"""All that an import would add, held in memory so that it can be shown before it is written."""

import itertools
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from divseg_engine.dataset.exchange.formats.catalogue import FORMATS, ImportOptions
from divseg_engine.dataset.exchange.texts.listed_class import ListedClass
from divseg_engine.dataset.labels.classes import MAX_CLASS_ID, Classes
from divseg_engine.dataset.labels.photo_labels import PhotoLabels
from divseg_engine.errors import InputError
from divseg_engine.images.photo import Photo
from divseg_engine.masks.mask import Mask
from divseg_engine.report import Report, counted

SAMPLES = 4

# Ids that a source asks for stay below this, so that there is always room above them.
_MAX_PREFERRED_ID = MAX_CLASS_ID // 2
_DARKEST = 48  # a listed colour below this in every channel would not show on a photo


@dataclass(frozen=True, slots=True)
class PlannedObject:
    class_name: str
    # Far smaller than a mask, of which a large set has a million.
    rle: dict[str, Any]
    area: int
    crowd: bool

    @property
    def mask(self) -> Mask:
        return Mask.from_rle(self.rle)


@dataclass
class PlannedPhoto:
    name: str
    # Where it can be read now, and its revision when it was.
    photo: Photo
    revision: object
    blank: PhotoLabels
    objects: list[PlannedObject]
    # The classes of those that the project lacks.
    fresh: list[str]
    # The source lists all of its objects.
    complete: bool
    # For a photo that the import adds to the folder: the file that holds it.
    origin: Path | None = None


class NothingImported(InputError):
    """The message gives the first reason, and `report` all of them if there are several."""

    def __init__(self, skipped: list[str]) -> None:
        self.skipped = skipped
        self.report = Report("Imported nothing", skipped=skipped) if len(skipped) > 1 else None
        rest = f" (nothing was imported; {len(skipped):,} were skipped)" if self.report else ""
        super().__init__(skipped[0] + rest)


@dataclass
class ImportPlan:
    """Close it to remove what was unpacked for it."""

    # With the format that was found.
    options: ImportOptions
    photos: list[PlannedPhoto] = field(default_factory=list)
    listed: list[ListedClass] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    # Whether a photo that is listed with no object is known to show none.
    trusts_empty: bool = True
    # Once it is applied: whether the project lacked any of it.
    has_changed: bool = False
    scratch: ExitStack = field(default_factory=ExitStack)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.scratch.close()

    def is_done(self, photo: PlannedPhoto, labels: PhotoLabels) -> bool:
        """Whether the import leaves the photo marked done, given its labels before."""
        is_empty = self.trusts_empty and not (photo.objects or labels.objects or labels.unfinished)
        return labels.done or (photo.complete and (is_empty or self.options.mark_done))

    def classes_after(self, classes: Classes) -> Classes:
        """The source's whole list comes first, so that its order and numbers carry over."""
        wanted = dict.fromkeys(item.name for item in self.listed)
        wanted |= dict.fromkeys(item.class_name for photo in self.photos for item in photo.objects)
        colours = {x.name: x.colour for x in self.listed if x.colour and _shows(x.colour)}
        ids = {item.name: item.number for item in self.listed if item.number is not None}
        missing = [name for name in wanted if not classes.named(name)]
        if min(ids.values(), default=0) >= 1:  # ours start at 1; of others only the order is kept
            kept = [name for name in missing if ids.get(name, MAX_CLASS_ID) <= _MAX_PREFERRED_ID]
            classes = classes.with_new((ids[name], name, colours.get(name)) for name in kept)
        spare = itertools.count(min([0, *classes.entries]) - 1, -1)
        return classes.with_new((next(spare), x, colours.get(x)) for x in missing).numbered()

    def samples(self) -> list[PlannedPhoto]:
        """A few photos from all over the set, which show as many classes as can be."""
        left = [photo for photo in self.photos if photo.objects]
        size = max(1, -(-len(left) // SAMPLES))
        seen: set[str] = set()
        chosen = []
        for start in range(0, len(left), size):
            best = max(left[start : start + size], key=lambda p: len(_names(p) - seen))
            chosen.append(best)
            seen |= _names(best)
        return chosen

    def report(self, classes: Classes, *, done: bool) -> Report:
        """`classes` are the project's before the import."""
        objects = Counter(name for photo in self.photos for name in photo.fresh)
        photos = Counter(name for photo in self.photos for name in set(photo.fresh))
        amounts = f"{counted(objects.total(), 'object')} for {counted(len(self.photos), 'photo')}"
        title = FORMATS[self.options.format].title
        verb = "Imported" if done else "Would import"
        report = Report(f"{verb} {amounts} from {self.options.source} ({title})")
        report.classes = [
            f"{name}: {counted(count, 'object')} in {counted(photos[name], 'photo')}"
            + ("" if classes.named(name) else " (new)")
            for name, count in objects.most_common()
        ]
        if not done:
            report.photos = [f"{photo.name}: {contents(photo)}" for photo in self.samples()]
        report.notes, report.skipped = list(self.notes), list(self.skipped)
        if unused := {x.name for x in self.listed if not classes.named(x.name)} - objects.keys():
            report.notes.append(f"The list adds {counted(len(unused), 'class')} with no objects.")
        known = sum(len(photo.objects) - len(photo.fresh) for photo in self.photos)
        report.note_counts(
            Counter({"Already in the project, and not added again": known}), "object"
        )
        return report


def contents(photo: PlannedPhoto) -> str:
    counts = Counter(item.class_name for item in photo.objects)
    share = sum(item.area for item in photo.objects) / (photo.blank.width * photo.blank.height)
    listed = ", ".join(
        f"{name} x{count}" if count > 1 else name for name, count in counts.most_common(5)
    )
    return f"{listed}{', ...' if len(counts) > 5 else ''} ({min(share, 1):.0%} of the photo)"


def _names(photo: PlannedPhoto) -> set[str]:
    return {item.class_name for item in photo.objects}


def _shows(colour: str) -> bool:
    return max(bytes.fromhex(colour[1:])) >= _DARKEST
