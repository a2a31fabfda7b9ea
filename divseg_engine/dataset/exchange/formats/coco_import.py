"""Reading COCO and its dialects: Roboflow's, SA-1B's, panoptic files and a model's results."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any

from divseg_engine.dataset.exchange.formats import coco_masks, shapes
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.formats.place import Place
from divseg_engine.dataset.exchange.formats.reading import (
    PhotoEntry,
    Sheet,
    Source,
    Traits,
    track_name,
)
from divseg_engine.dataset.exchange.formats.writing import subset_named
from divseg_engine.dataset.exchange.texts.decoding import Refusal, load_json
from divseg_engine.dataset.exchange.texts.listed_class import ListedClass, class_name, colour_of
from divseg_engine.errors import InputError
from divseg_engine.regions import Shape
from divseg_engine.report import shown

Record = dict[str, Any]

_NAME_KEYS = "file_name", "filename", "coco_url", "path", "url", "flickr_url"


def recognise(place: Place) -> bool:
    keys = r'"(image_id|segmentation|file_name|categories)"\s*:'
    for text in place.glimpses(".json"):
        found = set(re.findall(keys, text))
        has_lists = re.search(r'"(images|annotations)"\s*:\s*\[', text)
        if "image_id" in found or (found and has_lists):
            return True
    return False


def read(place: Place, options: ImportOptions) -> Source:
    reader = _CocoReader(place, options)
    files = list(place.with_suffix({".json"}))
    # COCO's own download has captions and keypoints for the same photos beside the instances.
    has_instances = any(file.name.startswith("instances") for file in files)
    for file in files:
        if has_instances and file.name.startswith(("captions", "person_keypoints", "panoptic")):
            reader.source.skipped.append(f"{file}: its name says that it holds no instances")
            continue
        with reader.source.part():
            reader.add(file)
    return reader.finish()


class _CocoReader:
    def __init__(self, place: Place, options: ImportOptions) -> None:
        self._place, self._options = place, options
        self.source = Source()
        # Categories that are only a heading, unless some file has an object of theirs.
        self._headings: set[ListedClass] = set()
        self._used: set[ListedClass] = set()

    def add(self, file: Path) -> None:
        content = _as_dataset(load_json(file, encoding=self._options.encoding), file)
        by_image = defaultdict(list)
        for annotation in self._records(file, content, "annotations"):
            by_image[_key(annotation.get("image_id"))].append(annotation)
        names = self._categories(file, content, by_image)
        images = list(self._records(file, content, "images"))
        uses = Counter(_key(image.get("id")) for image in images)
        strays = sorted(by_image.keys() - uses.keys())
        # Subsets hold different photos. Other files may each add their objects to one photo.
        parts = re.split("[ _.-]", "" if file.stem.startswith("instances_") else file.stem)
        layer = " ".join(filterfalse(subset_named, parts))
        for image in images:
            key = _key(image.get("id"))
            name = next(filter(None, map(image.get, _NAME_KEYS)), None)
            if not isinstance(name, str):
                self._skip(file, f"image {shown(image.get('id'))} has no 'file_name'")
            elif uses[key] > 1:
                self._skip(file, f"{name}: another image has its id {key} too")
            else:
                annotations = by_image.get(key, [])
                draw = partial(self._draw, file, image, annotations, names, bool(strays))
                shape = shapes.shape_if_sound(image.get("height"), image.get("width"))
                entry = PhotoEntry(file, _references(file, name), draw, name, layer, shape=shape)
                self.source.entries.append(entry)
        for key in strays:
            count = len(by_image[key])
            self._skip(
                file, f"no image has the id {shown(key)}, which {count} of the annotations name"
            )

    def finish(self) -> Source:
        unused = self._headings - self._used
        self.source.classes = [item for item in self.source.classes if item not in unused]
        self.source.notes += [
            f"Category {item.number}, {item.name!r}, has no objects and only stands above or "
            "behind the others, so it is no class."
            for item in sorted(unused, key=str)
        ]
        return self.source

    def _skip(self, file: Path, reason: str) -> None:
        self.source.skipped.append(f"{file}: {reason}")

    def _records(self, file: Path, content: Record, key: str) -> Iterator[Record]:
        records = content.get(key) or []
        for record in records if isinstance(records, list) else [records]:
            if isinstance(record, dict):
                yield record
            else:
                self._skip(file, f"{shown(record)} in '{key}' is no record")

    def _categories(
        self, file: Path, content: Record, by_image: dict[str, list[Record]]
    ) -> dict[str, str]:
        used = {
            _key(part.get("category_id")) for each in by_image.values() for part in _parts(each)
        }
        records = list(self._records(file, content, "categories"))
        names: dict[str, str] = {}
        for category in records:
            key = _key(category.get("id"))
            try:
                name = class_name(category.get("name"))
            except Refusal as error:
                raise Refusal(f"{file}: {error}") from error
            except InputError as error:
                self._skip(file, f"category {shown(key)}: {error}")
                continue
            if names.setdefault(key, name) != name:
                raise InputError(
                    f"{file}: categories {names[key]!r} and {name!r} share the id {key}"
                )
            number = int(key) if re.fullmatch("[0-9]{1,9}", key) else None
            item = ListedClass(name, number, colour_of(category.get("color")))
            self.source.classes.append(item)
            if key in used:
                self._used.add(item)
            elif number == 0 and (item.is_background or _is_parent(category, records)):
                self._headings.add(item)
        if not self._options.as_is:
            _check_numbering(file, set(names), used)
        return {"None": self._options.class_name} | names

    def _draw(
        self,
        file: Path,
        image: Record,
        annotations: list[Record],
        names: dict[str, str],
        has_strays: bool,
        sheet: Sheet,
    ) -> None:
        declared = shapes.declared_shape(image.get("height"), image.get("width"))
        shape = sheet.drawn_shape(declared or _implied_shape(annotations, sheet))
        # Annotations that name no image may be this one's.
        sheet.complete = bool(annotations) or not has_strays
        panoptic = coco_masks.panoptic_masks(self._place, file, annotations, shape)
        for annotation in _parts(annotations):
            key = _key(annotation.get("id"))
            with sheet.part(f"annotation {shown(annotation.get('id'))}"):
                if is_box := not panoptic.get(key) and coco_masks.is_only_box(annotation):
                    sheet.require_boxes(coco_masks.why_no_mask(annotation))
                read = coco_masks.box_of if is_box else coco_masks.mask_of
                mask = panoptic.get(key) or read(annotation, shape, sheet.notes)
                category = _key(annotation.get("category_id"))
                if category not in names:
                    sheet.notes.add("A category that the file does not list was named by its id")
                crowd = annotation.get("iscrowd") in (1, "1", "true", "True")
                if crowd and _is_from_cvat(annotation) and not self._options.as_is:
                    sheet.notes.add("CVAT flags every mask as a crowd; they were read as objects")
                    crowd = False
                # Other tools count tracks afresh in each file, or in each video.
                scope = "" if self._place.is_own_export else f"{file} {_key(image.get('video_id'))}"
                traits = Traits(
                    crowd,
                    is_box,
                    _track(annotation),
                    scope,
                    annotation.get("draft") is True,
                    shapes.share_if_sound(annotation.get("score")),
                )
                sheet.add(names.get(category) or class_name(f"class {category}"), mask, traits)


def _track(annotation: Record) -> str:
    attributes = annotation.get("attributes")  # CVAT's
    inner = attributes.get("track_id") if isinstance(attributes, dict) else None
    return track_name(annotation.get("track_id", inner))


def _as_dataset(content: Any, file: Path) -> Record:
    """Any dialect, with lists of `images` and `annotations`."""
    if isinstance(content, list) and content and all(map(_is_result, content)):
        images = {
            _key(item["image_id"]): {"id": item["image_id"], "file_name": _result_name(item)}
            for item in content
        }
        return {"images": list(images.values()), "annotations": content}
    if isinstance(content, dict) and isinstance(annotations := content.get("annotations"), list):
        if isinstance(content.get("images"), list):
            return content
        if isinstance(image := content.get("image"), dict):
            own = [
                item | {"image_id": 1} if isinstance(item, dict) else item for item in annotations
            ]
            image = {"file_name": f"{file.stem}.*"} | image | {"id": 1}
            return content | {"images": [image], "annotations": own}
    raise InputError(f"{file}: not a COCO file, which has lists of 'images' and 'annotations'")


def _is_from_cvat(annotation: Record) -> bool:
    attributes = annotation.get("attributes")
    return isinstance(attributes, dict) and "occluded" in attributes


def _is_result(item: Any) -> bool:
    return isinstance(item, dict) and "image_id" in item


def _result_name(item: Record) -> Any:
    """A number names a photo only as COCO's own do. Elsewhere it may be a mere row of a table."""
    image = item["image_id"]
    return item.get("file_name") or (f"{image:012}" if type(image) is int else image)


def _parts(annotations: list[Record]) -> Iterator[Record]:
    """A panoptic annotation holds all of its photo's objects."""
    for annotation in annotations:
        segments = annotation.get("segments_info")
        parts = segments if isinstance(segments, list) else [annotation]
        yield from (part for part in parts if isinstance(part, dict))


def _is_parent(category: Record, records: list[Record]) -> bool:
    others = (record for record in records if record is not category)
    return any(record.get("supercategory") == category["name"] for record in others)


def _check_numbering(file: Path, listed: set[str], used: set[str]) -> None:
    if len(used) > 1 and all(re.fullmatch("[0-9]{1,9}", key) for key in used):
        for shift in (-1, 1):
            if {str(int(key) + shift) for key in used} == listed:
                raise Refusal(
                    f"{file}: the annotations count categories from {min(map(int, used))} and "
                    f"the list from {min(map(int, listed))}, so every class would be wrong; mend "
                    "the list, or take it as it is (--as-is)"
                )


def _references(file: Path, name: str) -> tuple[str, ...]:
    subset, here = file.stem.removeprefix("instances_").removeprefix("panoptic_"), file.parent
    folders = here, here.parent / "images" / subset, here / subset, here.parent / subset
    return name, *(
        f"{folder}/{name}" for folder in (*folders, here / "images", here.parent / "images")
    )


def _key(identifier: Any) -> str:
    """Files mix 1, 1.0 and "1"."""
    whole = isinstance(identifier, float) and identifier.is_integer()
    return str(int(identifier) if whole else identifier)


def _implied_shape(annotations: list[Record], sheet: Sheet) -> Shape | None:
    """For an image that declares no size: that of the unrotated photo, if an RLE has it."""
    unrotated = sheet.shape[::-1]
    sizes = map(coco_masks.rle_shape, annotations)
    return unrotated if sheet.orientation > 4 and unrotated in sizes else None
