"""Reading the PNG masks that divseg exported, through the key file that lies with them."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common.decoding import load_json
from divseg_engine.formats.common.listed_class import ListedClass, class_name, colour_of
from divseg_engine.formats.common.subsets import SubsetLists
from divseg_engine.formats.masks.class_values import ClassList
from divseg_engine.formats.masks.interpreter import MaskConvention, ValueInterpreter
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
    # A photo may have any name, such as `overlay`, so the layout says more than the names do.
    files = sorted(images.masks + images.previews + images.photo_copies)
    masks = [x for x in files if _is_mask(x.relative_to(file.parent), key["style"])] or images.masks
    parsed = ParsedLabels(mask_files=masks)
    try:
        parsed.classes = [
            ListedClass(
                class_name(item["name"]),
                int(item["value"]),
                colour_of(item["colour"]),
                region=item.get("region") is True,
            )
            for item in key["classes"]
        ]
        objects = {stem: list(map(int, ids)) for stem, ids in key.get("objects", {}).items()}
        tracks: dict[str, dict[int, int]] = {}
        for clip in key.get("clips", []):
            by_value = dict(enumerate(map(int, clip["tracks"]), 1))
            tracks |= dict.fromkeys(clip["masks"], by_value)
        photos = {name: str(photo) for name, photo in key.get("photos", {}).items()}
        void = {stem: Mask.from_rle(runs) for stem, runs in key.get("void", {}).items()}
        volumes = {stem: _Volume.of(each) for stem, each in key.get("volumes", {}).items()}
        photos |= {stem: volume.stack for stem, volume in volumes.items()}
    except (InputError, KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{file}: its list of classes is damaged") from error
    names = {item.number: item.name for item in parsed.classes}
    by_colour = {item.colour: item.name for item in parsed.classes}
    only = parsed.classes[0].name if len(names) == 1 else options.class_name
    style = "instance" if options.instances or key["style"] in OBJECT_STYLES else key["style"]
    interpreter = ValueInterpreter(ClassList(), MaskConvention(exact=True), options)
    void_values = (VOID_BINARY,) if style == "binary" else (VOID, VOID_16_BIT)

    def key_of(mask: Path) -> str:
        if key["style"] == "tiff":
            return mask.stem.removesuffix(MASK_ENDING)
        return f"{mask.parent.name}/{mask.stem}" if key["style"] == "davis" else mask.stem

    def references(mask: Path) -> tuple[str, ...]:
        """Return where the mask's photo may be. The key file names those that were renamed."""
        named = (photos[key_of(mask)],) if key_of(mask) in photos else ()
        if key["style"] == "davis" and named:
            copy = file.parent / "JPEGImages" / Path(*mask.parts[-3:]).with_suffix(".jpg")
            return *named, str(copy)
        if key["style"] in TIFF_STYLES:
            folder = mask.parent if key["style"] == "tiff" else mask.parent.with_name("images")
            return *named, f"{folder}/{key_of(mask)}.*"
        return *named, *companion_references(mask)

    def collect(mask: Path, collector: LabelCollector) -> None:
        ids = dict(enumerate(objects.get(key_of(mask), []), 1))
        for value, region in interpreter.regions(mask, collector).items():
            # In a 16-bit mask, 255 can be a class or an object. The key then lists it.
            is_listed = ids.get(value.number or 0) if style == "instance" else value.number in names
            if value.number in void_values and (style == "binary" or not is_listed):
                collector.add_void(region)
                continue
            if style in ("binary", "instance"):
                name = names.get(ids.get(value.number or 0), only)
            else:
                # An editor may have saved a palette's colours in place of its numbers.
                shown = None if value.is_grey else by_colour.get(f"#{value.colour or 0:06x}")
                name = shown or names.get(value.number) or f"class {value}"
            track = tracks.get(key_of(mask), {}).get(value.number or 0, "")
            collector.add(name, region, ObjectProperties(track=str(track)))
        if key_of(mask) in void:
            collector.add_void(void[key_of(mask)])

    def collect_plane(volume: _Volume, plane: Path, index: int, collector: LabelCollector) -> None:
        for value, region in interpreter.regions(plane, collector).items():
            class_id, track = volume.values.get(value.number or 0, (None, None))
            properties = ObjectProperties(
                track=str(track or ""), imported={"png": {"value": value.number}}
            )
            collector.add(names.get(class_id, only), region, properties)
        if index in volume.void:
            collector.add_void(volume.void[index])

    lists = SubsetLists(options.encoding)
    for mask in masks:
        subset = lists.subset_of(mask, [file.parent])
        entry = PhotoEntry(mask, references(mask), partial(collect, mask), subset=subset)
        if volume := volumes.get(key_of(mask)):
            planes = volume_planes(mask)
            parsed.entries += [
                replace(
                    entry,
                    collect=partial(collect_plane, volume, plane, index),
                    plane=PlaneChoice(index, total=len(planes)),
                )
                for index, plane in enumerate(planes)
                # Planes that were exported empty stay open, unless someone has drawn on them since.
                if index in volume.planes or read_label_map(plane, exact=True).values.any()
            ]
        else:
            parsed.entries.append(entry)
    return parsed


def _is_mask(path: Path, style: object) -> bool:
    """Return whether an export in this style puts a mask at this path within its folder."""
    if style == "tiff":
        return path.stem.endswith(MASK_ENDING)
    return "Annotations" in path.parts[:1] if style == "davis" else "masks" in path.parts[:-1]
