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
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.coco import results, segmentations, videos
from divseg_engine.formats.coco.categories import Categories, record_key
from divseg_engine.formats.common import shapes
from divseg_engine.formats.common.attributes import parse_attributes, z_order_in
from divseg_engine.formats.common.decoding import JsonObject, load_json
from divseg_engine.formats.common.listed_class import class_name
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.common.subsets import subset_named
from divseg_engine.formats.reading import LabelCollector, ParsedLabels, PhotoEntry, track_name
from divseg_engine.imaging.masks.mask import Mask

_NAME_KEYS = "file_name", "filename", "coco_url", "path", "url", "flickr_url"
# The last is Segment Anything's.
_SCORE_KEYS = "score", "confidence", "predicted_iou"
# The fields that are read, or that an export computes again.
_FILE_KEYS = {"images", "image", "annotations", "categories", "licenses"}
_IMAGE_KEYS = {
    *("id", "image_id", "file_name", "filename", "width", "height"),
    *("video_id", "frame_id", "timestamp", "void", "done", "lacks_object"),
}
_ANNOTATION_KEYS = {
    *("id", "image_id", "file_name", "category_id", "segmentation", "area", "bbox", "iscrowd"),
    *("score", "confidence", "draft", "track_id", "z_order"),
}
# An image's fields that may tell where its file lies, or where and by whom it was taken.
_PRIVATE_IMAGE_KEY = re.compile(
    "path|url|uri|file|folder|dir|licen|gps|geo|lat|lon|lng|alt|coord|loc|pos|utm|east|north|"
    "address|exif|author|owner|user|creator|photographer|mail",
    re.IGNORECASE,
)
_PUBLIC_URL = re.compile(r"https?://([\w-]+\.)*((cocodataset|mscoco)\.org|(static)?flickr\.com)/.*")
OUTLINE_KEYS = "segmentation", "area", "bbox"
OWN_INFO = {"description": "Made with divseg"}


class _CocoFile(NamedTuple):
    path: Path
    # Some of its annotations name an image that it does not list.
    has_orphans: bool
    # divseg exported it.
    is_own: bool
    # Its ids and outlines are stored, so that an export can give them back.
    keeps_originals: bool
    licences: dict[str, JsonObject]


def recognise(source: ImportSource) -> bool:
    keys = r'"(image_id|segmentation|file_name|categories)"\s*:'
    for text in source.text_samples(".json"):
        found = set(re.findall(keys, text))
        has_lists = re.search(r'"(images|annotations)"\s*:\s*\[', text)
        is_video = re.search(r'"(file_names|segmentations)"\s*:\s*\[', text)
        if "image_id" in found or (found and has_lists) or is_video:
            return True
    return False


def read(source: ImportSource, options: ImportOptions) -> ParsedLabels:
    reader = _CocoReader(source, options)
    files = list(source.with_suffix({".json"}))
    # COCO's own download has captions and keypoints for the same photos beside the instances.
    has_instances = any(file.name.startswith("instances") for file in files)
    for file in files:
        if has_instances and file.name.startswith(("captions", "person_keypoints", "panoptic")):
            reader.parsed.skipped.append(f"{file}: its name says that it holds no instances")
            continue
        with reader.parsed.part():
            reader.add(file)
    return reader.finish()


class _CocoReader:
    def __init__(self, source: ImportSource, options: ImportOptions) -> None:
        self._source, self._options = source, options
        self.parsed = ParsedLabels()
        self._categories = Categories(self.parsed, source.classes)

    def add(self, file: Path) -> None:
        content = load_json(file, encoding=self._options.encoding)
        if are_results := results.are_results(content):
            content = results.with_their_set(content, file, self._source, self._options.encoding)
        content = _as_dataset(content, file)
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
        orphans = sorted(by_image.keys() - uses.keys())
        is_own = content.get("info") == OWN_INFO
        licences = {record_key(x.get("id")): x for x in self._records(file, content, "licenses")}
        origin = _CocoFile(file, bool(orphans), is_own, not (is_own or are_results), licences)
        for key, value in content.items():
            if value and key not in _FILE_KEYS and not origin.is_own:
                self.parsed.not_taken[f"the field {short_repr(key)} of a file"] += 1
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
                collect = partial(self._collect, origin, image, annotations)
                shape = shapes.shape_if_valid(image.get("height"), image.get("width"))
                entry = PhotoEntry(file, _references(file, name), collect, name, layer, shape=shape)
                self.parsed.entries.append(entry)
        for key in orphans:
            named_by = f"{len(by_image[key])} of the annotations"
            self._skip(file, f"no image has the id {short_repr(key)}, which {named_by} name")

    def finish(self) -> ParsedLabels:
        self._categories.finish()
        return self.parsed

    def _skip(self, file: Path, reason: str) -> None:
        self.parsed.skipped.append(f"{file}: {reason}")

    def _records(self, file: Path, content: JsonObject, key: str) -> Iterator[JsonObject]:
        records = content.get(key) or []
        for record in records if isinstance(records, list) else [records]:
            if isinstance(record, dict):
                yield record
            else:
                self._skip(file, f"{short_repr(record)} in '{key}' is not a record")

    def _collect(
        self,
        origin: _CocoFile,
        image: JsonObject,
        annotations: list[JsonObject],
        collector: LabelCollector,
    ) -> None:
        declared = shapes.declared_shape(image.get("height"), image.get("width"))
        shape = collector.drawn_shape(declared or _implied_shape(annotations, collector))
        # Annotations that name no image may be this one's.
        collector.complete = bool(annotations) or not origin.has_orphans
        _take_image_fields(origin, image, shape, collector)
        panoptic = segmentations.panoptic_masks(self._source, origin.path, annotations, shape)
        parts = list(_parts(annotations))
        for annotation in parts:
            number = short_repr(annotation["id"]) if "id" in annotation else "without an id"
            with collector.part(f"annotation {number}"):
                segment = panoptic.get(record_key(annotation.get("id")))
                self._collect_annotation(origin, image, annotation, segment, shape, collector)
        if any("segments_info" in annotation for annotation in annotations):
            panoptic.pop("0", None)
            if not origin.is_own:  # Our own files list their void, and the rest has no label.
                collector.add_void(~Mask.union(panoptic.values(), shape))
            for key in sorted(panoptic.keys() - {record_key(x.get("id")) for x in parts}):
                with collector.part(f"segment {key}"):
                    raise InputError("it is in the PNG file, and not in 'segments_info'")

    def _collect_annotation(
        self,
        origin: _CocoFile,
        image: JsonObject,
        annotation: JsonObject,
        segment: Mask | None,
        shape: Shape,
        collector: LabelCollector,
    ) -> None:
        """Add one annotation. `segment` is its mask if a panoptic PNG file holds that."""
        if "caption" in annotation and not annotation.keys() & {"segmentation", "bbox"}:
            collector.not_taken["captions"] += 1
            return
        is_box = not segment and segmentations.is_only_box(annotation)
        crowd = _is_set(annotation.get("iscrowd"))
        # Training ignores a crowd too, and a crowd keeps its class.
        is_void = _is_set(annotation.get("ignore")) and (is_box or not crowd)
        if is_box and not is_void:
            collector.require_boxes(segmentations.why_no_mask(annotation))
        read = segmentations.box_of if is_box else segmentations.mask_of
        repairs: set[str] = set()
        mask = segment or read(annotation, shape, repairs)
        collector.notes |= repairs
        if is_void:
            collector.add_void(mask)
            return
        if crowd and _is_from_cvat(annotation) and not (self._options.as_is or origin.is_own):
            collector.notes.add("CVAT flags every mask as a crowd; they were read as objects")
            crowd = False
        # Other tools restart their track ids in each file or video.
        video = f"{origin.path} {record_key(image.get('video_id'))}"
        attributes, fields = _remaining_fields(annotation, shape, collector)
        if origin.keeps_originals and not segment:
            fields |= _original_fields(annotation, is_repaired=bool(repairs))
        inner = parse_attributes(attributes, "" if self._source.is_own_export else video)
        scores = (*map(annotation.get, _SCORE_KEYS), inner.score)
        properties = replace(
            inner,
            crowd=crowd or inner.crowd,
            box=is_box,
            track=track_name(annotation.get("track_id", inner.track)),
            draft=annotation.get("draft") is True,
            score=shapes.score_of(next((score for score in scores if score is not None), None)),
            z_order=z_order_in(annotation),
            imported={"coco": fields},
        )
        collector.add(self._class_name(origin, annotation, collector), mask, properties)

    def _class_name(
        self, origin: _CocoFile, annotation: JsonObject, collector: LabelCollector
    ) -> str:
        key = record_key(annotation.get("category_id"))
        if name := self._categories.names.get((origin.path, key)):
            return name
        if annotation.get("category_id") is None:
            return self._options.class_name
        collector.notes.add("A category that the file does not list was named by its id")
        return class_name(f"class {key}")


def _is_set(flag: Any) -> bool:
    return flag in (1, "1", "true", "True")


def _original_fields(annotation: JsonObject, *, is_repaired: bool) -> JsonObject:
    """Return the annotation's id, and its outline with the area and box that go with that."""
    fields = {"id": annotation["id"]} if type(annotation.get("id")) is int else {}
    crowd = _is_set(annotation.get("iscrowd"))
    if segmentations.is_standard(annotation.get("segmentation"), crowd=crowd) and not is_repaired:
        fields |= {key: annotation[key] for key in OUTLINE_KEYS if key in annotation}
    return fields


def _remaining_fields(
    annotation: JsonObject, shape: Shape, collector: LabelCollector
) -> tuple[JsonObject, JsonObject]:
    """Return the annotation's attributes, and the other fields that an export writes back."""
    fields = {key: x for key, x in annotation.items() if key not in _ANNOTATION_KEYS}
    attributes = fields.pop("attributes") if isinstance(fields.get("attributes"), dict) else {}
    is_moved = shape != collector.shape or collector.pending_orientation != 1
    if is_moved and fields.pop("keypoints", None):
        fields.pop("num_keypoints", None)
        collector.not_taken["keypoints of objects that were rotated or stretched"] += 1
    return attributes, fields


def _take_image_fields(
    origin: _CocoFile, image: JsonObject, shape: Shape, collector: LabelCollector
) -> None:
    collector.finished = image.get("done") is True
    # The second is LVIS's way to say so.
    if image.get("lacks_object") is True or image.get("not_exhaustive_category_ids"):
        collector.complete = False
    if isinstance(void := image.get("void"), dict):
        with collector.part("its void"):
            mask = segmentations.mask_of({"segmentation": void}, shape, collector.notes)
            collector.add_void(mask)
    fields = {"id": image["id"]} if origin.keeps_originals and type(image.get("id")) is int else {}
    for key, value in image.items():
        if key in _IMAGE_KEYS or value in (None, "", [], {}):
            continue
        if key == "license" and record_key(value) in origin.licences:
            fields[key] = origin.licences[record_key(value)]
        elif isinstance(value, str) and _PUBLIC_URL.fullmatch(value):
            fields[key] = value
        elif isinstance(value, dict | list) or _PRIVATE_IMAGE_KEY.search(key):
            collector.not_taken[f"the field {short_repr(key)} of an image"] += 1
        else:
            fields[key] = value
    collector.imported = {"coco": fields}


def _as_dataset(content: Any, file: Path) -> JsonObject:
    """Convert any dialect to a dictionary with lists of `images` and `annotations`."""
    if videos.lists_videos(content):
        return videos.as_frames(content, file)
    if isinstance(content, dict) and isinstance(annotations := content.get("annotations"), list):
        if isinstance(content.get("images"), list):
            return content
        if isinstance(image := content.get("image"), dict):
            own = [x | {"image_id": 1} if isinstance(x, dict) else x for x in annotations]
            image = {"file_name": f"{file.stem}.*"} | image | {"id": 1}
            return content | {"images": [image], "annotations": own}
    raise InputError(f"{file}: not a COCO file, which has lists of 'images' and 'annotations'")


def _is_from_cvat(annotation: JsonObject) -> bool:
    attributes = annotation.get("attributes")
    return isinstance(attributes, dict) and "occluded" in attributes


def _parts(annotations: list[JsonObject]) -> Iterator[JsonObject]:
    """Yield one record per object. A panoptic annotation holds all objects of its photo."""
    for annotation in annotations:
        segments = annotation.get("segments_info")
        parts = segments if isinstance(segments, list) else [annotation]
        yield from (part for part in parts if isinstance(part, dict))


def _references(file: Path, name: str) -> tuple[str, ...]:
    """Return the paths at which the usual layouts keep an image."""
    subset, here = file.stem.removeprefix("instances_").removeprefix("panoptic_"), file.parent
    folders = here, here.parent / "images" / subset, here / subset, here.parent / subset
    return name, *(
        f"{folder}/{name}" for folder in (*folders, here / "images", here.parent / "images")
    )


def _implied_shape(annotations: list[JsonObject], collector: LabelCollector) -> Shape | None:
    """Return the size of the unrotated photo if an RLE has it, for an image that declares none."""
    unrotated = collector.shape[::-1]
    sizes = map(segmentations.rle_shape, annotations)
    return unrotated if collector.orientation > 4 and unrotated in sizes else None
