"""Reading the PNG masks that divseg exported, through the key file that lies with them."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common.decoding import JsonObject, load_json
from divseg_engine.formats.common.listed_class import ListedClass, class_name, colour_of
from divseg_engine.formats.common.subsets import SubsetLists
from divseg_engine.formats.masks.class_values import ClassList
from divseg_engine.formats.masks.interpreter import MaskConvention, ValueInterpreter
from divseg_engine.formats.masks.regions import MaskValue
from divseg_engine.formats.png.image_roles import ImagesByRole
from divseg_engine.formats.png.label_tiff import MASK_ENDING
from divseg_engine.formats.png.writer import OBJECT_STYLES, TIFF_STYLES, VOID_16_BIT, VOID_BINARY
from divseg_engine.formats.reading import (
    LabelCollector,
    ObjectProperties,
    ParsedLabels,
    PhotoEntry,
    PlaneChoice,
)
from divseg_engine.imaging.label_map import VOID, read_label_map
from divseg_engine.imaging.mask_arrays import volume_planes
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.photo_index import companion_references


class _Volume(NamedTuple):
    """What the key file says about a label volume."""

    stack: str
    planes: set[int]
    # The class and the track of each value, and the void of each plane.
    values: dict[int, tuple[int, int | None]]
    void: dict[int, Mask]

    @classmethod
    def of(cls, tree: Any) -> "_Volume":
        return cls(
            str(tree["stack"]),
            set(tree["planes"]),
            {int(value): (int(kind), track) for value, (kind, track) in tree["values"].items()},
            {int(index): Mask.from_rle(runs) for index, runs in tree["void"].items()},
        )


def read_own_export(file: Path, images: ImagesByRole, options: ImportOptions) -> ParsedLabels:
    key = load_json(file)
    try:
        export = _OwnExport(file.parent, key, options)
    except (InputError, KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{file}: its list of classes is damaged") from error
    # A photo may have any name, such as `overlay`, so the layout says more than the names do.
    files = sorted(images.masks + images.previews + images.photo_copies)
    masks = [x for x in files if _is_mask(x.relative_to(file.parent), key["style"])] or images.masks
    entries = [entry for mask in masks for entry in export.entries(mask)]
    return ParsedLabels(entries, export.classes, mask_files=masks)


class _OwnExport:
    """The content of the key file. Its tables are keyed by `_key` of each mask."""

    def __init__(self, folder: Path, key: JsonObject, options: ImportOptions) -> None:
        self._folder, self._style = folder, key["style"]
        self.classes = [
            ListedClass(
                class_name(item["name"]),
                int(item["value"]),
                colour_of(item["colour"]),
                region=item.get("region") is True,
            )
            for item in key["classes"]
        ]
        self._objects = {stem: list(map(int, x)) for stem, x in key.get("objects", {}).items()}
        self._tracks: dict[str, dict[int, int]] = {}
        for clip in key.get("clips", []):
            by_value = dict(enumerate(map(int, clip["tracks"]), 1))
            self._tracks |= dict.fromkeys(clip["masks"], by_value)
        self._void = {stem: Mask.from_rle(runs) for stem, runs in key.get("void", {}).items()}
        self._volumes = {stem: _Volume.of(each) for stem, each in key.get("volumes", {}).items()}
        # The photos that the export has renamed.
        self._photos = {name: str(photo) for name, photo in key.get("photos", {}).items()}
        self._photos |= {stem: volume.stack for stem, volume in self._volumes.items()}
        self._names = {item.number: item.name for item in self.classes}
        self._by_colour = {item.colour: item.name for item in self.classes}
        self._default_name = self.classes[0].name if len(self._names) == 1 else options.class_name
        self._has_objects = options.instances or self._style in OBJECT_STYLES
        self._interpreter = ValueInterpreter(ClassList(), MaskConvention(exact=True), options)
        self._subsets = SubsetLists(options.encoding)

    def entries(self, mask: Path) -> list[PhotoEntry]:
        """Return the mask's entry, or one for each labelled plane of a volume."""
        subset = self._subsets.subset_of(mask, [self._folder])
        entry = PhotoEntry(
            mask, self._references(mask), partial(self._collect, mask), subset=subset
        )
        if (volume := self._volumes.get(self._key(mask))) is None:
            return [entry]
        planes = volume_planes(mask)
        return [
            replace(
                entry,
                collect=partial(self._collect_plane, volume, plane, index),
                plane=PlaneChoice(index, total=len(planes)),
            )
            for index, plane in enumerate(planes)
            # Planes that were exported empty stay open, unless someone has drawn on them since.
            if index in volume.planes or read_label_map(plane, exact=True).values.any()
        ]

    def _key(self, mask: Path) -> str:
        if self._style == "tiff":
            return mask.stem.removesuffix(MASK_ENDING)
        return f"{mask.parent.name}/{mask.stem}" if self._style == "davis" else mask.stem

    def _references(self, mask: Path) -> tuple[str, ...]:
        key = self._key(mask)
        named = (self._photos[key],) if key in self._photos else ()
        if self._style == "davis" and named:
            copy = self._folder / "JPEGImages" / Path(*mask.parts[-3:]).with_suffix(".jpg")
            return *named, str(copy)
        if self._style in TIFF_STYLES:
            folder = mask.parent if self._style == "tiff" else mask.parent.with_name("images")
            return *named, f"{folder}/{key}.*"
        return *named, *companion_references(mask)

    def _collect(self, mask: Path, collector: LabelCollector) -> None:
        key = self._key(mask)
        class_ids = dict(enumerate(self._objects.get(key, []), 1))
        for value, region in self._interpreter.regions(mask, collector).items():
            if name := self._class_name(value, class_ids.get(value.number or 0)):
                track = self._tracks.get(key, {}).get(value.number or 0, "")
                collector.add(name, region, ObjectProperties(track=str(track)))
            else:
                collector.add_void(region)
        if key in self._void:
            collector.add_void(self._void[key])

    def _class_name(self, value: MaskValue, class_id: int | None) -> str | None:
        """Return a value's class, or None for void. `class_id` is that of the value's object."""
        # In a 16-bit mask, 255 can be a class or an object. The key then lists it.
        may_be_void = value.number in (VOID, VOID_16_BIT)
        object_name = self._names.get(class_id, self._default_name)
        if self._has_objects:
            return None if may_be_void and not class_id else object_name
        if self._style == "binary":
            return None if value.number == VOID_BINARY else object_name
        if may_be_void and value.number not in self._names:
            return None
        # An editor may have saved a palette's colours in place of its numbers.
        shown = None if value.is_grey else self._by_colour.get(f"#{value.colour or 0:06x}")
        return shown or self._names.get(value.number) or f"class {value}"

    def _collect_plane(
        self, volume: _Volume, plane: Path, index: int, collector: LabelCollector
    ) -> None:
        for value, region in self._interpreter.regions(plane, collector).items():
            class_id, track = volume.values.get(value.number or 0, (None, None))
            imported = {"png": {"value": value.number}}
            properties = ObjectProperties(track=str(track or ""), imported=imported)
            collector.add(self._names.get(class_id, self._default_name), region, properties)
        if index in volume.void:
            collector.add_void(volume.void[index])


def _is_mask(path: Path, style: object) -> bool:
    """Return whether an export in this style puts a mask at this path within its folder."""
    if style == "tiff":
        return path.stem.endswith(MASK_ENDING)
    return "Annotations" in path.parts[:1] if style == "davis" else "masks" in path.parts[:-1]
