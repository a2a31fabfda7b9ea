"""All that an import would add, held in memory so that it can be shown before it is written."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from divseg_engine.dataset.exchange.formats.catalogue import FORMATS, ImportOptions
from divseg_engine.dataset.exchange.formats.reading import Traits, storable
from divseg_engine.dataset.exchange.texts.listed_class import ListedClass
from divseg_engine.dataset.labels.classes import MAX_CLASS_ID, Classes
from divseg_engine.dataset.labels.photo_labels import Drawing, LabelObject, PhotoLabels
from divseg_engine.errors import InputError
from divseg_engine.images.photo import Photo
from divseg_engine.masks.mask import Mask
from divseg_engine.report import Report, counted

SAMPLES = 4

# Ids that a source asks for stay below this, so that there is always room above them.
_MAX_PREFERRED_ID = MAX_CLASS_ID // 2
_DARKEST = 48  # a listed colour below this in every channel would not show on a photo


class TrackKey(NamedTuple):
    """A track of the source."""

    scope: str
    name: str


@dataclass(frozen=True, slots=True)
class PlannedObject:
    class_name: str
    # Far smaller than a mask, of which a large set has a million.
    rle: dict[str, Any]
    area: int
    traits: Traits

    @property
    def is_box(self) -> bool:
        return self.traits.box

    @property
    def is_draft(self) -> bool:
        return self.traits.is_draft

    @property
    def track(self) -> TrackKey | None:
        return TrackKey(self.traits.track_scope, self.traits.track) if self.traits.track else None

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
    # The places of those that the project lacks.
    fresh: list[int]
    # The source lists all of its objects.
    complete: bool
    # For a photo that the import adds to the folder: the file that holds it.
    origin: Path | None = None
    # Its boxes could not be outlined.
    failed: bool = False
    # How many drafts it does not get, because it is done.
    withheld: int = 0
    # The source says that a person has finished it.
    finished: bool = False
    # As an RLE.
    void: dict[str, Any] | None = None
    subset: str = ""
    imported: dict[str, Any] = field(default_factory=dict)

    def coming(self, class_id: Callable[[str], int]) -> list[LabelObject]:
        """Each object with its place for an id, and as yet with no track."""
        objects = []
        for place, item in enumerate(self.objects):
            traits = item.traits
            plain = LabelObject(
                place,
                class_id(item.class_name),
                item.mask,
                crowd=traits.crowd,
                z_order=traits.z_order,
                attributes=traits.attributes,
                imported=traits.imported,
            )
            if item.is_box:
                plain = replace(
                    plain, draft=True, source="box", drawing=Drawing(box=plain.mask.box)
                )
            elif item.is_draft:
                is_share = traits.score is not None and 0 <= traits.score <= 1
                score = traits.score if is_share else None
                plain = replace(plain, draft=True, source="import", score=score)
            objects.append(plain)
        return objects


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
    not_taken: Counter[str] = field(default_factory=Counter)
    # The project's number for each track of which it has a part already.
    known_tracks: dict[TrackKey, int] = field(default_factory=dict)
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
        is_asked = (self.options.mark_done or photo.finished) and not any(
            item.is_draft for item in photo.objects
        )
        return labels.done or (photo.complete and (is_empty or is_asked))

    @property
    def has_boxes(self) -> bool:
        """Whether a model is needed to apply it."""
        return any(photo.objects[n].is_box for photo in self.photos for n in photo.fresh)

    def classes_after(self, classes: Classes) -> Classes:
        """The source's whole list comes first, so that its order and numbers carry over."""
        wanted = dict.fromkeys(item.name for item in self.listed)
        wanted |= dict.fromkeys(item.class_name for photo in self.photos for item in photo.objects)
        colours = {x.name: x.colour for x in self.listed if x.colour and _shows(x.colour)}
        ids = {item.name: item.number for item in self.listed if item.number is not None}
        missing = [name for name in wanted if not classes.named(name)]
        before = classes
        if min(ids.values(), default=0) >= 1:  # ours start at 1; of others only the order is kept
            kept = [name for name in missing if ids.get(name, MAX_CLASS_ID) <= _MAX_PREFERRED_ID]
            classes = classes.with_new((ids[name], name, colours.get(name)) for name in kept)
        spare = itertools.count(min([0, *classes.entries]) - 1, -1)
        classes = classes.with_new((next(spare), x, colours.get(x)) for x in missing).numbered()
        described = [
            replace(new, region=x.region, imported=storable(x.imported, Counter()))
            for x in self.listed
            if (x.region or x.imported) and not before.named(x.name)
            if (new := classes.named(x.name))
        ]
        return Classes([*classes.entries.values(), *described])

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
        read = [photo for photo in self.photos if not photo.failed]
        fresh = [[photo.objects[n] for n in photo.fresh] for photo in read]
        objects = [item for items in fresh for item in items]
        by_class = defaultdict(list)
        for item in objects:
            by_class[item.class_name].append(item)
        photos = Counter(name for items in fresh for name in {x.class_name for x in items})
        amounts = f"{_amounts(objects)} for {counted(len(read), 'photo')}"
        title = FORMATS[self.options.format].title
        verb = "Imported" if done else "Would import"
        report = Report(f"{verb} {amounts} from {self.options.source} ({title})")
        report.classes = [
            f"{name}: {_amounts(items)} in {counted(photos[name], 'photo')}"
            + ("" if classes.named(name) else " (new)")
            for name, items in sorted(by_class.items(), key=lambda pair: -len(pair[1]))
        ]
        if not done:
            report.photos = [f"{photo.name}: {contents(photo)}" for photo in self.samples()]
        report.notes, report.skipped = list(self.notes), list(self.skipped)
        report.not_taken = [f"{kind}: {n:,}" for kind, n in self.not_taken.items() if n]
        if unused := {x.name for x in self.listed if not classes.named(x.name)} - by_class.keys():
            report.notes.append(f"The list adds {counted(len(unused), 'class')} with no objects.")
        if tracks := {item.track for item in objects if item.track}:
            report.notes.append(
                f"Objects are joined through their frames ({counted(len(tracks), 'track')})."
            )
        if boxes := sum(item.is_box for item in objects):
            fate = "became" if done else "will be outlined by the model, as"
            report.notes.append(
                f"Each box {fate} a draft, for you to review ({counted(boxes, 'box')})."
            )
        known = sum(len(photo.objects) - len(photo.fresh) - photo.withheld for photo in read)
        report.note_counts(
            Counter({"Already in the project, and not added again": known}), "object"
        )
        return report


def _amounts(objects: list[PlannedObject]) -> str:
    drafts = sum(item.is_draft for item in objects)
    parts = (
        [counted(len(objects) - drafts, "object")] if len(objects) > drafts or not drafts else []
    )
    return " and ".join(parts + [counted(drafts, "draft")] * bool(drafts))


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
