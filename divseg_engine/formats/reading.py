"""The interface between a format's reader and an import.

A reader returns `ParsedLabels`, with a `PhotoEntry` for each photo. Once the import has found the
photo, it calls the entry's `collect`, which decodes the masks into a `LabelCollector`.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.formats.common.listed_class import ListedClass
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.imaging.image_file import upright
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import MAX_Z_ORDER
from divseg_engine.project.storage.stored_json import is_storable

# A JSON string that starts as an absolute path does. Open Images' ids, as in /m/01yrx, do not.
_PATH_IN_JSON = re.compile(r'"(?:[A-Za-z]:(?:\\\\|/)|\\\\\\\\|~/|file:/|/[^/"\s]{2,}/[^"\s])')


class NotAnObject(InputError):
    """A skipped item, such as a keypoint, that does not make the photo's labels incomplete."""


@dataclass(frozen=True, slots=True)
class ObjectProperties:
    """What a file says of an object besides its class and its pixels."""

    crowd: bool = False
    # The mask is only a filled box, in which a model has yet to find the object.
    box: bool = False
    # The name of its track, and the file or folder in which that name is unique.
    track: str = ""
    track_scope: str = ""
    # The file says that no person has accepted it.
    draft: bool = False
    # A model's confidence, on any scale. It is stored if it is from 0 to 1.
    score: float | None = None
    # These three are stored as the fields of `LabelObject` with the same names.
    z_order: int = 0
    attributes: Mapping[str, Any] = field(default_factory=dict, hash=False)
    imported: Mapping[str, Any] = field(default_factory=dict, hash=False)

    @property
    def is_draft(self) -> bool:
        """Whether it needs a review. Only a model gives scores, so a score makes a draft."""
        return self.box or self.draft or self.score is not None


NO_PROPERTIES = ObjectProperties()


def track_name(value: Any) -> str:
    """Return a track id as text. It is empty for negative ids, which mean "not tracked"."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    name = str(value).strip() if type(value) in (int, str) else ""
    return "" if name.startswith("-") else name


def storable(values: Mapping[str, Any], not_taken: Counter[str]) -> dict[str, Any]:
    """Return the fields that belong in a label file, which is shared, and count the others."""
    kept = {}
    for key, value in values.items():
        if not is_storable({key: value}):
            not_taken["fields that are not valid JSON, such as NaN"] += 1
        elif _holds_path(value):
            not_taken["fields that hold a path on a computer"] += 1
        else:
            kept[key] = value
    return kept


def storable_by_format(imported: Mapping[str, Any], not_taken: Counter[str]) -> dict[str, Any]:
    """Apply `storable` to each format's fields in a value for `imported`."""
    kept = {name: storable(fields, not_taken) for name, fields in imported.items()}
    return {name: fields for name, fields in kept.items() if fields}


def _holds_path(value: Any) -> bool:
    return bool(_PATH_IN_JSON.search(json.dumps(value)))


@dataclass(frozen=True)
class FoundObject:
    class_name: str
    mask: Mask
    properties: ObjectProperties = NO_PROPERTIES


@dataclass
class LabelCollector:
    """Collects the objects and the void that a reader decodes for one photo."""

    photo: Path
    shape: Shape  # (height, width) of the upright photo
    orientation: int  # from EXIF
    # The size of a resized copy of the photo, which the labels may have been drawn on.
    copy_shape: Shape | None = None
    wants_boxes: bool = False
    objects: list[FoundObject] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notes: set[str] = field(default_factory=set)
    # Counts what was left out, by a plural noun such as "captions".
    not_taken: Counter[str] = field(default_factory=Counter)
    # False if the photo may show objects that are not here. It is then stored as lacking one.
    complete: bool = True
    # The file says that a person has finished the photo. It is then marked done, if complete.
    finished: bool = False
    # Regions that are neither object nor background. See `add_void`.
    voids: list[Mask] = field(default_factory=list)
    # Stored as `PhotoLabels.imported`.
    imported: dict[str, Any] = field(default_factory=dict)
    # The EXIF orientation that still has to be applied to the masks.
    pending_orientation: int = 1
    # Where the photo can be read now, if the import has yet to copy it to `photo`.
    photo_copy: Path | None = None

    def drawn_shape(self, declared: Shape | None) -> Shape:
        """Return the (height, width) to decode masks in, given the one that the file declares.

        Labels may have been drawn on a resized copy, or on the photo before its EXIF rotation.
        Their masks are converted as they are added. Raises `InputError` if the size fits neither.
        """
        if declared is None or declared == self.shape:
            return self.shape
        if declared == self.copy_shape:
            return declared
        if declared == self.shape[::-1] and self.orientation > 4:
            self.pending_orientation = self.orientation
            return declared
        raise InputError(
            f"its size is {declared[1]}x{declared[0]}, "
            f"but the photo's is {self.shape[1]}x{self.shape[0]}"
        )

    def add(
        self, class_name: str, mask: Mask, properties: ObjectProperties = NO_PROPERTIES
    ) -> None:
        if not (mask := self._on_photo(mask)):
            raise InputError("it covers no pixel of the photo")
        if properties.z_order or properties.attributes or properties.imported:
            properties = replace(
                properties,
                z_order=min(max(properties.z_order, -MAX_Z_ORDER), MAX_Z_ORDER),
                attributes=storable(properties.attributes, self.not_taken),
                imported=storable_by_format(properties.imported, self.not_taken),
            )
        self.objects.append(FoundObject(class_name, mask, properties))

    def add_void(self, mask: Mask) -> None:
        """Add a region that training should ignore."""
        if mask := self._on_photo(mask):
            self.voids.append(mask)

    def _on_photo(self, mask: Mask) -> Mask:
        """Rotate and resize a mask from the size that it was drawn in to the upright photo."""
        if mask and self.pending_orientation != 1:
            mask = Mask.from_array(
                upright(mask.to_array().view(np.uint8), self.pending_orientation)
            )
            self.notes.add("The labels were drawn on the unrotated photo, and were rotated with it")
        if mask and mask.shape != self.shape:
            mask = mask.resized(self.shape)
            self.notes.add("The labels were drawn on a resized copy, and were stretched back")
        return mask

    def require_boxes(self, reason: str) -> None:
        """Raise `InputError` with the reason, unless the user asked to import boxes."""
        if not self.wants_boxes:
            raise InputError(f"{reason}; --boxes makes a draft of it")

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """Skip only this part of the entry if the block raises `InputError`."""
        try:
            yield
        except ImportRefused:
            raise
        except InputError as error:
            self.skipped.append(f"{name}: {error}")
            self.complete &= isinstance(error, NotAnObject)


class PlaneChoice(NamedTuple):
    """Which plane of a stack an entry labels. Both indices count from 0."""

    # Its depth within a volume, or with `total` its index among all planes.
    depth: int
    time: int = 0
    # The number of planes that the stack must have, if the labels say so.
    total: int = 0


@dataclass(frozen=True)
class PhotoEntry:
    """The labels that a file has for one photo. They are decoded only once the photo is found."""

    file: Path
    # Where the photo may be, likeliest first. Only the end of a path has to match.
    references: tuple[str, ...]
    collect: Callable[[LabelCollector], None]
    # Identifies the entry in a file that labels many photos.
    name_in_file: str = ""
    # Entries in different layers may label one photo.
    layer: str = ""
    # Returns the photo's bytes, if the label file embeds them.
    embedded_photo: Callable[[], bytes] | None = None
    # Paths under another name that the file gives too, and that may be out of date.
    fallbacks: tuple[str, ...] = ()
    # The photo's size, if the file declares it.
    shape: Shape | None = None
    # A name such as "val" or "Validation", if the source states the photo's subset. Otherwise the
    # import takes the subset from the names of the folders and of the file.
    subset: str = ""
    # If the references name a stack. Without it, the labels are for the stack's first plane.
    plane: PlaneChoice | None = None


@dataclass
class ParsedLabels:
    """All that a reader found in the source."""

    entries: list[PhotoEntry] = field(default_factory=list)
    classes: list[ListedClass] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # As `LabelCollector.not_taken`, for what belongs to no one photo.
    not_taken: Counter[str] = field(default_factory=Counter)
    # Images that hold labels. They may lie among the photos, and must not be taken for them.
    mask_files: list[Path] = field(default_factory=list)

    @contextmanager
    def part(self) -> Iterator[None]:
        """Skip only one file if the block raises `InputError`. The error must name the file."""
        try:
            yield
        except ImportRefused:
            raise
        except InputError as error:
            self.skipped.append(str(error))


class Reader(Protocol):
    """The module that reads a format."""

    def recognise(self, source: ImportSource) -> bool:
        """Return whether the source seems to hold this format. This should be fast."""

    def read(self, source: ImportSource, options: ImportOptions) -> ParsedLabels: ...
