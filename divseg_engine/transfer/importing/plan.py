"""The plan of an import: all that it would add, held in memory so that it can be previewed."""

import itertools
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common.listed_class import ListedClass
from divseg_engine.formats.reading import ObjectProperties, storable_by_format
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.photo import Photo
from divseg_engine.project.labels.classes import MAX_CLASS_ID, Classes, LabelClass
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject, PhotoLabels
from divseg_engine.project.storage.undo_records import Origin

SAMPLES = 4

# Ids that a source asks for stay below this, so that there is always room above them.
_MAX_PREFERRED_ID = MAX_CLASS_ID // 2
_MIN_BRIGHTNESS = 48  # A class colour below this in every channel is hard to see on a photo.


class TrackKey(NamedTuple):
    """Identifies a track: its name, and the file or folder in which that is unique."""

    scope: str
    name: str


@dataclass(frozen=True, slots=True)
class PlannedObject:
    """An object that was read from the source."""

    class_name: str
    # An RLE takes far less memory than a mask, and a large set has a million objects.
    rle: dict[str, Any]
    area: int
    properties: ObjectProperties

    @property
    def is_box(self) -> bool:
        return self.properties.box

    @property
    def is_draft(self) -> bool:
        return self.properties.is_draft

    @property
    def track(self) -> TrackKey | None:
        name = self.properties.track
        return TrackKey(self.properties.track_scope, name) if name else None

    @property
    def mask(self) -> Mask:
        return Mask.from_rle(self.rle)


@dataclass
class ImportOutcome:
    """What an import does with one photo's objects. The lists hold indices of `objects`."""

    # The objects that are added: new ones, and those that replace a draft.
    added: list[int] = field(default_factory=list)
    # Those that disagree with the project's version, and a line that describes each conflict.
    disputed: list[int] = field(default_factory=list)
    conflicts: list[str] = field(default_factory=list)
    # How many the photo already has: identical, and with slight differences.
    same: int = 0
    slight: int = 0
    # How many drafts it does not get, because it is done.
    withheld: int = 0
    # How many of the photo's drafts are replaced.
    superseded: int = 0
    newly_done: bool = False
    lacks_object: bool = False


@dataclass
class PlannedPhoto:
    """A photo of the project, with the labels that were read for it."""

    name: str
    # Where it can be read now, and its revision when it was.
    photo: Photo
    revision: object
    blank: PhotoLabels
    objects: list[PlannedObject]
    # The source lists all of its objects.
    complete: bool
    # For a photo that the import adds to the folder: the file that holds it.
    origin: Origin | None = None
    # The source says that a person has finished it.
    finished: bool = False
    # The pixels to ignore, as an RLE.
    void: dict[str, Any] | None = None
    subset: str = ""
    imported: dict[str, Any] = field(default_factory=dict)
    # Its boxes could not be outlined.
    failed: bool = False
    outcome: ImportOutcome = field(default_factory=ImportOutcome)

    def incoming(self, class_id: Callable[[str], int]) -> list[LabelObject]:
        """Return the objects to import. Each has its index as its id, and no track yet."""
        objects = []
        for index, item in enumerate(self.objects):
            properties = item.properties
            plain = LabelObject(
                index,
                class_id(item.class_name),
                item.mask,
                crowd=properties.crowd,
                z_order=properties.z_order,
                attributes=properties.attributes,
                imported=properties.imported,
            )
            if item.is_draft:
                is_share = properties.score is not None and 0 <= properties.score <= 1
                score = properties.score if is_share else None
                plain = replace(plain, draft=True, source="import", score=score)
            if item.is_box:
                plain = replace(plain, source="box", drawing=Drawing(box=plain.mask.box))
            objects.append(plain)
        return objects


class NothingImported(InputError):
    """The import gave no labels. The message has the first reason, and `report` has all."""

    def __init__(self, skipped: list[str]) -> None:
        self.skipped = skipped
        self.report = Report("Imported nothing", skipped=skipped) if len(skipped) > 1 else None
        rest = f" (nothing was imported; {len(skipped):,} were skipped)" if self.report else ""
        super().__init__(skipped[0] + rest)


@dataclass
class ImportPlan:
    """All that an import would add. Close it to delete its temporary files."""

    # The options, with the format that was detected.
    options: ImportOptions
    photos: list[PlannedPhoto] = field(default_factory=list)
    listed: list[ListedClass] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    not_taken: Counter[str] = field(default_factory=Counter)
    # The project's number for each track of which it has a part already.
    known_tracks: dict[TrackKey, int] = field(default_factory=dict)
    # Once it is applied: whether the project lacked any of it.
    has_changed: bool = False
    scratch: ExitStack = field(default_factory=ExitStack)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.scratch.close()

    @property
    def conflicts(self) -> list[str]:
        return [f"{x.name}: {line}" for x in self.photos for line in x.outcome.conflicts]

    @property
    def needs_choice(self) -> bool:
        return not self.options.on_conflict and any(x.outcome.conflicts for x in self.photos)

    def require_choice(self) -> None:
        """Raise an `InputError` if there are conflicts and `on_conflict` is not set."""
        if self.needs_choice:
            first, *rest = self.conflicts
            more = f" (and {counted(len(rest), 'more conflict')})" if rest else ""
            raise InputError(
                f"{first}{more}. Nothing was imported; choose with --on-conflict: keep (the "
                "project's version), replace (the file's) or both (they are two objects)"
            )

    @cached_property
    def class_names(self) -> dict[str, None]:
        """The class names in order. The source's class list comes first, to keep its numbering."""
        names = dict.fromkeys(item.name for item in self.listed)
        return names | dict.fromkeys(x.class_name for photo in self.photos for x in photo.objects)

    @cached_property
    def is_model_output(self) -> bool:
        """Whether all of it is a model's output, which does not show that a photo is empty."""
        scored = [x.properties.score is not None for photo in self.photos for x in photo.objects]
        return bool(scored) and all(scored)

    @property
    def has_boxes(self) -> bool:
        """Whether a model is needed to apply it."""
        return any(photo.objects[n].is_box for photo in self.photos for n in photo.outcome.added)

    def classes_after(self, classes: Classes) -> Classes:
        """Return the classes with the source's. One that exists gets only fields that it lacks."""
        colours = {x.name: x.colour for x in self.listed if x.colour and _is_visible(x.colour)}
        ids = {item.name: item.number for item in self.listed if item.number is not None}
        missing = [name for name in self.class_names if not classes.named(name)]
        # Our ids start at 1. If the source counts from 0, only its order is kept.
        if min(ids.values(), default=0) >= 1:
            kept = [name for name in missing if ids.get(name, MAX_CLASS_ID) <= _MAX_PREFERRED_ID]
            classes = classes.with_new((ids[name], name, colours.get(name)) for name in kept)
        spare = itertools.count(min([0, *classes.entries]) - 1, -1)
        classes = classes.with_new((next(spare), x, colours.get(x)) for x in missing).numbered()
        described: dict[int, LabelClass] = {}
        for x in self.listed:
            if (x.region or x.imported) and (item := classes.named(x.name)):
                item = described.get(item.id, item)
                imported = storable_by_format(x.imported, Counter()) | dict(item.imported)
                described[item.id] = replace(
                    item, region=item.region or x.region, imported=imported
                )
        return Classes([*classes.entries.values(), *described.values()])

    def samples(self) -> list[PlannedPhoto]:
        """Return a few photos from all over the set, which show as many classes as can be.

        Those with conflicts are preferred, and then those that get objects.
        """
        left = (
            [photo for photo in self.photos if photo.outcome.disputed]
            or [photo for photo in self.photos if photo.outcome.added]
            or [photo for photo in self.photos if photo.objects]
        )
        size = max(1, -(-len(left) // SAMPLES))
        seen: set[str] = set()
        chosen = []
        for start in range(0, len(left), size):
            best = max(left[start : start + size], key=lambda p: len(_names(p) - seen))
            chosen.append(best)
            seen |= _names(best)
        return chosen


def _names(photo: PlannedPhoto) -> set[str]:
    return {item.class_name for item in photo.objects}


def _is_visible(colour: str) -> bool:
    return max(bytes.fromhex(colour[1:])) >= _MIN_BRIGHTNESS
