"""The interface between an export and a format's writer.

A new format subclasses `Writer` and implements `encode`. `cutouts.py` is a short example.
"""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.names import make_unique
from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import CancelToken
from divseg_engine.formats.common.flattening import flatten, pixels_showing
from divseg_engine.imaging.calibration import PixelSize
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.photo_copy import PhotoCopier
from divseg_engine.imaging.photo_traits import PhotoTraits
from divseg_engine.project.labels.classes import LabelClass
from divseg_engine.project.labels.photo_labels import LabelObject, paint_order

# The sequence name of a photo that is in no clip, for formats that have only sequences.
LONE_PHOTO = "photo_{}"
OVERLAP_LOSS = "Where objects overlap, the mask shows the one that lies on top in the window"


@dataclass(frozen=True)
class Dataset:
    """The settings and classes of a whole export."""

    classes: Sequence[LabelClass]
    style: str
    # False if the export has no subsets.
    split: bool
    # The highest track that is exported, or 0.
    last_track: int = 0
    keep_metadata: bool = False
    eight_bit: bool = False
    # How far a polygon may lie from the exact outline, in pixels.
    simplify: float = 0
    # It holds for all photos, whatever their files state.
    pixel_size: PixelSize | None = None
    # The highest `imported_number` of any object, or 0.
    last_object_number: int = 0


@dataclass(frozen=True)
class FrameSequence:
    """The frames of a video, or photos that tracks join."""

    # It comes from the frames' names in the project, so no other photo can change it.
    key: str
    # Both are unique in the export, and the title can name a folder.
    number: int
    title: str
    # The value of each track in an indexed mask, counted from 1.
    values: dict[int, int]


@dataclass(frozen=True)
class Frame:
    """A photo's position in its sequence."""

    sequence: FrameSequence
    index: int  # from 0, including frames that are not exported
    stem: str  # digits that sort in time
    seconds: float | None


@dataclass(frozen=True)
class Sample:
    """One photo of an export."""

    photo: Photo
    stem: str  # unique in the export
    subset: str
    shape: Shape
    # No two objects have the same track.
    objects: Sequence[LabelObject]
    # The photo's name in the project.
    name: str = ""
    frame: Frame | None = None
    # The pixels that are neither object nor background, from `void_pixels`.
    void: Mask | None = None
    # The photo's `PhotoLabels.imported`.
    imported: Mapping[str, Any] = field(default_factory=dict)
    # It is known to show an object that has no mask.
    lacks_object: bool = False
    # A person has marked it done.
    is_done: bool = False
    # The id that it came in with, or else one that it keeps in every export.
    number: int = 0


@dataclass
class EncodedSample:
    """The files of one sample, before they are written, and what the format could not keep."""

    files: dict[str, bytes] = field(default_factory=dict)
    # Any data that `add` needs for the files that all samples share.
    record: Any = None
    # For each kind of information that the format loses, the number of objects affected.
    losses: Counter[str] = field(default_factory=Counter)

    def lose_crowd_flags(self, sample: Sample) -> None:
        loss = "The mask has no crowd flag, so a crowd shows only its class"
        self.losses[loss] += sum(item.crowd for item in sample.objects)

    def lose_attributes(self, sample: Sample) -> None:
        loss = "Attributes were left out; COCO and labelme keep them"
        self.losses[loss] += sum(bool(item.attributes) for item in sample.objects)

    def lose_tracks(self, sample: Sample) -> None:
        loss = "Tracks were left out; COCO, labelme, and instance and DAVIS masks keep them"
        self.losses[loss] += sum(bool(item.track) for item in sample.objects)

    def lose_draft_flags(self, sample: Sample) -> None:
        loss = "The format cannot mark a draft, so drafts look like accepted objects"
        self.losses[loss] += sum(item.draft for item in sample.objects)

    def flatten(
        self,
        sample: Sample,
        values: Mapping[int, int],
        dtype: type[np.unsignedinteger] = np.uint8,
    ) -> np.ndarray:
        """Flatten the sample, and count the objects that lie partly under others."""
        array = flatten(sample.objects, values, sample.void, sample.shape, dtype)
        self.losses[OVERLAP_LOSS] = sum(
            0 < pixels_showing(array, item.mask, values[item.id]) < item.mask.area
            for item in sample.objects
            if item.id in values
        )
        return array


class OutputFolder(Protocol):
    """The folder that receives the files of an export."""

    def write(self, name: str, content: bytes) -> None:
        """Append to a file, which is created if needed. `name` is a relative POSIX path."""


class Writer:
    """The base class of every format's writer.

    `scan_headers` runs first, and then `prepare`. `encode` runs for each sample, on several threads
    at once. `add` then runs for each sample in order, on one thread, and `finish` runs last. Only
    those two write, so the plan of an export can make a writer and ask it what it would do.
    """

    # If these are False, the report tells the user that tracks or draft flags were lost.
    holds_tracks = marks_drafts = False
    # Its readers look for photos under a single suffix.
    needs_one_suffix = False
    # Its trainers cannot run without both training and validation photos.
    needs_validation = False
    # Its files are named after the photos, so the report lists the stems that had to change.
    keeps_stems = True
    # A stack goes out as one file, so it is left out if one of its planes is.
    joins_planes = False

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        self.dataset = dataset
        self.folder = folder
        self.names = {item.id: item.name for item in dataset.classes}
        self.copier = PhotoCopier(eight_bit=dataset.eight_bit, keep_metadata=dataset.keep_metadata)
        # What the user should know of the dataset as a whole.
        self.notes: list[str] = []
        # The stems written so far, by subset.
        self.stems: dict[str, list[str]] = {}

    @classmethod
    def left_out(cls, objects: Sequence[LabelObject], style: str) -> dict[int, str]:
        """Return, by id, why the format cannot show some of a photo's objects.

        A reason completes a sentence about the object, as in "is wholly covered by others".
        No photo is read, so this can be asked before an export.
        """
        return {}

    def scan_headers(self, photos: Sequence[PhotoTraits]) -> None:
        """Settle what depends on the headers of all of the export's photos."""
        if self.needs_one_suffix:
            self.copier.share_one_suffix(photos)

    def photo_note(self, traits: PhotoTraits) -> str:
        """Return what the user should know of such a photo before the export, if anything."""
        return self.copier.change(traits)

    def usable_stem(self, stem: str, subset: str) -> str:
        """Return another stem for a photo, if the format's readers would misread this one."""
        return stem

    def prepare(self, photos: Sequence[Photo], cancel: CancelToken | None = None) -> None:
        """Look at the pixels of all of the export's photos, before the first is encoded."""
        self.copier.scan(photos, cancel)
        self.notes += [
            f"All {kind} photos with more than 8 bits share one scale: "
            f"{low:.7g} became black, and {high:.7g} white."
            for kind, (low, high) in self.copier.ranges.items()
        ]

    def encode(self, sample: Sample) -> EncodedSample:
        """Return the sample's files. This must not change the writer, since it runs on threads."""
        raise NotImplementedError

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        """Write an encoded sample. Override this to collect data for `finish`."""
        for name, content in encoded.files.items():
            self.folder.write(name, content)
        self.stems.setdefault(sample.subset, []).append(sample.stem)

    def finish(self) -> None:
        """Write the files that all samples share."""

    def outline_as_imported(
        self, item: LabelObject, format_name: str, key: str, fill: Callable[[Any], Mask]
    ) -> Any:
        """Return the outline that an object came in with, or None if it has changed since.

        `fill` turns the stored outline into a mask, as the format's reader does.
        """
        outline = imported_fields(item.imported, format_name).get(key)
        # A label file may hold anything here.
        with suppress(InputError, TypeError, AttributeError):
            if outline and not self.dataset.simplify and fill(outline) == item.mask:
                return outline
        return None

    def add_photo(self, encoded: EncodedSample, sample: Sample, folder: str) -> str:
        """Add the photo's copy to `encoded`, and return its file name."""
        suffix, content = self.copier.copy(sample.photo)
        encoded.files[f"{folder}{sample.stem}{suffix}"] = content
        return sample.stem + suffix

    def usable_names(self, wanted: Mapping[int, str], reserved: Sequence[str]) -> dict[int, str]:
        """Return class names that differ from each other and from the format's reserved names.

        A name that the format can hold is never changed. Each change is noted for the user.
        """
        changed = {key for key, x in wanted.items() if x != self.names[key] or x in reserved}
        kept = [name for key, name in wanted.items() if key not in changed]
        new = make_unique({key: wanted[key] for key in sorted(changed)}, [*reserved, *kept], str)
        self.notes += [
            f"The format cannot hold the class name {self.names[key]!r}, which became {name!r}."
            for key, name in new.items()
        ]
        return {**wanted, **new}

    def subset_folder(self, sample: Sample) -> str:
        """Return a prefix such as `train/`, which is empty if the export has no split."""
        return f"{sample.subset}/" if self.dataset.split else ""

    def consecutive_numbers(self, first: int) -> dict[int, int]:
        """Return a number for each class id, for formats that allow no gaps."""
        ids = sorted(self.names)
        if ids != list(range(1, len(ids) + 1)):
            self.notes.append(
                "The format allows no gaps between class numbers, so they are renumbered in "
                "the order of the class ids. Deleting or merging a class shifts them."
            )
        return {class_id: number for number, class_id in enumerate(ids, first)}


def listing_order(sample: Sample) -> Sequence[LabelObject]:
    """Return the objects in their own order, or from bottom to top if any of them overlap."""
    union = Mask.union((item.mask for item in sample.objects), sample.shape)
    overlap = union.area < sum(item.mask.area for item in sample.objects)
    return paint_order(sample.objects) if overlap else sample.objects


def imported_fields(imported: Mapping[str, Any], format_name: str) -> dict[str, Any]:
    """Return what an object, a photo or a class has kept from an import of this format."""
    return fields if isinstance(fields := imported.get(format_name), dict) else {}


def imported_number(imported: Mapping[str, Any]) -> int | None:
    """Return the id that a photo or an object came in with, in whichever format."""
    ids = (imported_fields(imported, name).get("id") for name in imported)
    return next((number for number in ids if type(number) is int), None)


def draft_score(item: LabelObject) -> float:
    """Return a draft's score, or else one minus its review priority."""
    return round(1 - item.review_priority, 6) if item.score is None else item.score


def optional_fields(item: LabelObject) -> dict[str, Any]:
    """Return those of an object's track, score, layer and attributes that it has, for JSON."""
    return {
        **({"track_id": item.track} if item.track else {}),
        **({"score": draft_score(item), "draft": True} if item.draft else {}),
        **({"z_order": item.z_order} if item.z_order else {}),
        **({"attributes": dict(item.attributes)} if item.attributes else {}),
    }


def to_json(value: Any, indent: int | None = None) -> bytes:
    """Return ASCII JSON, because many readers open JSON in the system's own encoding."""
    return json.dumps(value, indent=indent, separators=None if indent else (",", ":")).encode()
