"""Reading COCO and its dialects: Roboflow's, SA-1B's, panoptic files and a model's results."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any, NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape
from divseg_engine.core.report import short_repr
from divseg_engine.formats import coco_masks, shapes
from divseg_engine.formats.attributes import traits_from
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.coco_categories import Categories, record_key
from divseg_engine.formats.place import Place
from divseg_engine.formats.reading import (
    PhotoEntry,
    Sheet,
    Source,
    track_name,
)
from divseg_engine.formats.subset_names import subset_named
from divseg_engine.formats.texts.decoding import load_json
from divseg_engine.formats.texts.listed_class import class_name
from divseg_engine.imaging.masks.mask import Mask

Record = dict[str, Any]

_NAME_KEYS = "file_name", "filename", "coco_url", "path", "url", "flickr_url"
# The last is Segment Anything's.
_SCORE_KEYS = "score", "confidence", "predicted_iou"
# The fields that are read, or that an export works out anew.
_FILE_KEYS = {"images", "image", "annotations", "categories"}
_IMAGE_KEYS = {
    *("id", "image_id", "file_name", "filename", "width", "height"),
    *("video_id", "frame_id", "timestamp", "void", "done", "lacks_object"),
}
_ANNOTATION_KEYS = {
    *("id", "image_id", "file_name", "category_id", "segmentation", "area", "bbox", "iscrowd"),
    *("score", "confidence", "draft", "track_id", "z_order"),
}
# An image's fields that may tell where its file lies, or where and by whom it was taken. A licence
# is only a number in a list that is not kept.
_UNKEPT_IMAGE_KEY = re.compile(
    "path|url|uri|file|folder|dir|licen|gps|geo|lat|lon|lng|alt|coord|loc|pos|utm|east|north|"
    "address|exif|author|owner|user|creator|photographer|mail",
    re.IGNORECASE,
)
_OWN_INFO = {"description": "Made with divseg"}


class _File(NamedTuple):
    path: Path
    # Some of its annotations name an image that it does not list.
    has_strays: bool
    # divseg exported it.
    is_own: bool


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
        self._categories = Categories(self.source, place.classes)

    def add(self, file: Path) -> None:
        content = _as_dataset(load_json(file, encoding=self._options.encoding), file)
        by_image = defaultdict(list)
        for annotation in self._records(file, content, "annotations"):
            by_image[record_key(annotation.get("image_id"))].append(annotation)
        used = {
            record_key(x.get("category_id")) for each in by_image.values() for x in _parts(each)
        }
        categories = list(self._records(file, content, "categories"))
        self._categories.add(file, categories, used, as_is=self._options.as_is)
        images = list(self._records(file, content, "images"))
        uses = Counter(record_key(image.get("id")) for image in images)
        strays = sorted(by_image.keys() - uses.keys())
        origin = _File(file, bool(strays), content.get("info") == _OWN_INFO)
        for key, value in content.items():
            if value and key not in _FILE_KEYS and not origin.is_own:
                self.source.not_taken[f"the field {short_repr(key)} of a file"] += 1
        # Subsets hold different photos. Other files may each add their objects to one photo.
        parts = re.split("[ _.-]", "" if file.stem.startswith("instances_") else file.stem)
        layer = " ".join(filterfalse(subset_named, parts))
        for image in images:
            key = record_key(image.get("id"))
            name = next(filter(None, map(image.get, _NAME_KEYS)), None)
            if not isinstance(name, str):
                self._skip(file, f"image {short_repr(image.get('id'))} has no 'file_name'")
            elif uses[key] > 1:
                self._skip(file, f"{name}: another image has its id {key} too")
            else:
                annotations = by_image.get(key, [])
                draw = partial(self._draw, origin, image, annotations)
                shape = shapes.shape_if_sound(image.get("height"), image.get("width"))
                entry = PhotoEntry(file, _references(file, name), draw, name, layer, shape=shape)
                self.source.entries.append(entry)
        for key in strays:
            count = len(by_image[key])
            self._skip(
                file,
                f"no image has the id {short_repr(key)}, which {count} of the annotations name",
            )

    def finish(self) -> Source:
        self._categories.finish()
        return self.source

    def _skip(self, file: Path, reason: str) -> None:
        self.source.skipped.append(f"{file}: {reason}")

    def _records(self, file: Path, content: Record, key: str) -> Iterator[Record]:
        records = content.get(key) or []
        for record in records if isinstance(records, list) else [records]:
            if isinstance(record, dict):
                yield record
            else:
                self._skip(file, f"{short_repr(record)} in '{key}' is no record")

    def _draw(self, origin: _File, image: Record, annotations: list[Record], sheet: Sheet) -> None:
        declared = shapes.declared_shape(image.get("height"), image.get("width"))
        shape = sheet.drawn_shape(declared or _implied_shape(annotations, sheet))
        # Annotations that name no image may be this one's.
        sheet.complete = bool(annotations) or not origin.has_strays
        _take_image_fields(image, shape, sheet)
        panoptic = coco_masks.panoptic_masks(self._place, origin.path, annotations, shape)
        parts = list(_parts(annotations))
        for annotation in parts:
            with sheet.part(f"annotation {short_repr(annotation.get('id'))}"):
                segment = panoptic.get(record_key(annotation.get("id")))
                self._draw_annotation(origin, image, annotation, segment, shape, sheet)
        if any("segments_info" in annotation for annotation in annotations):
            whole = Mask.from_box((0, 0, shape[1], shape[0]), shape)
            panoptic.pop("0", None)
            sheet.add_void(whole - Mask.union(panoptic.values(), shape))
            for key in sorted(panoptic.keys() - {record_key(x.get("id")) for x in parts}):
                with sheet.part(f"segment {key}"):
                    raise InputError("it is in the PNG file, and not in 'segments_info'")

    def _draw_annotation(
        self,
        origin: _File,
        image: Record,
        annotation: Record,
        segment: Mask | None,
        shape: Shape,
        sheet: Sheet,
    ) -> None:
        """`segment` is the annotation's mask if a panoptic PNG file holds it."""
        if "caption" in annotation and not annotation.keys() & {"segmentation", "bbox"}:
            sheet.not_taken["captions"] += 1
            return
        is_box = not segment and coco_masks.is_only_box(annotation)
        crowd = _is_set(annotation.get("iscrowd"))
        # Training ignores a crowd too, and a crowd keeps its class.
        is_void = _is_set(annotation.get("ignore")) and (is_box or not crowd)
        if is_box and not is_void:
            sheet.require_boxes(coco_masks.why_no_mask(annotation))
        read = coco_masks.box_of if is_box else coco_masks.mask_of
        mask = segment or read(annotation, shape, sheet.notes)
        if is_void:
            sheet.add_void(mask)
            return
        if crowd and _is_from_cvat(annotation) and not (self._options.as_is or origin.is_own):
            sheet.notes.add("CVAT flags every mask as a crowd; they were read as objects")
            crowd = False
        # Other tools count tracks afresh in each file, or in each video.
        video = f"{origin.path} {record_key(image.get('video_id'))}"
        attributes, fields = _remaining_fields(annotation, sheet, is_moved=shape != sheet.shape)
        inner = traits_from(attributes, "" if self._place.is_own_export else video)
        scores = (*map(annotation.get, _SCORE_KEYS), inner.score)
        z_order = annotation.get("z_order")
        traits = replace(
            inner,
            crowd=crowd or inner.crowd,
            box=is_box,
            track=track_name(annotation.get("track_id", inner.track)),
            draft=annotation.get("draft") is True,
            score=shapes.score_of(next((score for score in scores if score is not None), None)),
            z_order=z_order if type(z_order) is int else 0,
            imported={"coco": fields},
        )
        sheet.add(self._class_name(origin, annotation, sheet), mask, traits)

    def _class_name(self, origin: _File, annotation: Record, sheet: Sheet) -> str:
        key = record_key(annotation.get("category_id"))
        if name := self._categories.names.get((origin.path, key)):
            return name
        if annotation.get("category_id") is None:
            return self._options.class_name
        sheet.notes.add("A category that the file does not list was named by its id")
        return class_name(f"class {key}")


def _is_set(flag: Any) -> bool:
    return flag in (1, "1", "true", "True")


def _remaining_fields(annotation: Record, sheet: Sheet, *, is_moved: bool) -> tuple[Record, Record]:
    """Return the annotation's attributes, and the other fields that an export writes back."""
    fields = {key: x for key, x in annotation.items() if key not in _ANNOTATION_KEYS}
    attributes = fields.pop("attributes") if isinstance(fields.get("attributes"), dict) else {}
    if (is_moved or sheet.turn != 1) and fields.pop("keypoints", None):
        fields.pop("num_keypoints", None)
        sheet.not_taken["keypoints of objects that were turned or stretched"] += 1
    return attributes, fields


def _take_image_fields(image: Record, shape: Shape, sheet: Sheet) -> None:
    sheet.finished = image.get("done") is True
    # The second is LVIS's way to say so.
    if image.get("lacks_object") is True or image.get("not_exhaustive_category_ids"):
        sheet.complete = False
    if isinstance(void := image.get("void"), dict):
        with sheet.part("its void"):
            sheet.add_void(coco_masks.mask_of({"segmentation": void}, shape, sheet.notes))
    fields = {}
    for key, value in image.items():
        if key in _IMAGE_KEYS or value in (None, "", [], {}):
            continue
        if isinstance(value, dict | list) or _UNKEPT_IMAGE_KEY.search(key):
            sheet.not_taken[f"the field {short_repr(key)} of an image"] += 1
        else:
            fields[key] = value
    sheet.imported = {"coco": fields}


def _as_dataset(content: Any, file: Path) -> Record:
    """Any dialect, with lists of `images` and `annotations`."""
    if isinstance(content, list) and content and all(map(_is_result, content)):
        images = {
            record_key(item["image_id"]): {"id": item["image_id"], "file_name": _result_name(item)}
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


def _references(file: Path, name: str) -> tuple[str, ...]:
    subset, here = file.stem.removeprefix("instances_").removeprefix("panoptic_"), file.parent
    folders = here, here.parent / "images" / subset, here / subset, here.parent / subset
    return name, *(
        f"{folder}/{name}" for folder in (*folders, here / "images", here.parent / "images")
    )


def _implied_shape(annotations: list[Record], sheet: Sheet) -> Shape | None:
    """For an image that declares no size: that of the unrotated photo, if an RLE has it."""
    unrotated = sheet.shape[::-1]
    sizes = map(coco_masks.rle_shape, annotations)
    return unrotated if sheet.orientation > 4 and unrotated in sizes else None
