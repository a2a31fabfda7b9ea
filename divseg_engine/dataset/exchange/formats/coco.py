"""COCO instances."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pycocotools import mask as coco_masks

from divseg_engine.dataset.exchange.class_list import ListedClass, class_name
from divseg_engine.dataset.exchange.export_folder import ExportFolder
from divseg_engine.dataset.exchange.formats import reading
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.formats.reading import PhotoEntry, Sheet, Source
from divseg_engine.dataset.exchange.formats.writing import Dataset, Encoded, Sample, Writer, to_json
from divseg_engine.dataset.labels.photo_labels import LabelObject
from divseg_engine.errors import InputError
from divseg_engine.files.text import read_json
from divseg_engine.masks import rle
from divseg_engine.masks.mask import Mask
from divseg_engine.masks.outlines import edge_polygons
from divseg_engine.regions import Shape
from divseg_engine.report import shown

Record = dict[str, Any]


class CocoWriter(Writer):
    """Appends annotations to their file as they come, so that none stays in memory."""

    def __init__(self, dataset: Dataset, folder: ExportFolder) -> None:
        super().__init__(dataset, folder)
        self._images: dict[str, list[Record]] = {}
        self._annotations: Counter[str] = Counter()

    def encode(self, sample: Sample) -> Encoded:
        encoded = Encoded()
        name = encoded.add_photo(sample, f"images/{sample.subset}/")
        image = {"file_name": name, "width": sample.shape[1], "height": sample.shape[0]}
        encoded.record = image, [self._annotation(item) for item in sample.objects]
        return encoded

    def _annotation(self, item: LabelObject) -> Record:
        x0, y0, x1, y1 = item.mask.box
        segmentation: Any
        if self.dataset.style == "polygons" and not item.crowd:  # COCO's crowds are always RLE
            parts = edge_polygons(item.mask.crop)
            segmentation = [np.add(part, (x0, y0)).ravel().tolist() for part in parts]
        else:
            segmentation = item.mask.to_rle()
        return {
            "category_id": item.class_id,
            "segmentation": segmentation,
            "area": item.mask.area,
            "bbox": [x0, y0, x1 - x0, y1 - y0],
            "iscrowd": int(item.crowd),
        }

    def add(self, sample: Sample, encoded: Encoded) -> None:
        super().add(sample, encoded)
        image, annotations = encoded.record
        image_id = sum(map(len, self.stems.values()))
        chunks = [] if sample.subset in self._images else [self._opening()]
        self._images.setdefault(sample.subset, []).append({"id": image_id, **image})
        for annotation in annotations:
            chunks.append(b",\n" if self._annotations[sample.subset] else b"\n")
            self._annotations[sample.subset] += 1
            ids = {"id": self._annotations.total(), "image_id": image_id}
            chunks.append(to_json(ids | annotation))
        self.folder.write(_file_name(sample.subset), b"".join(chunks))

    def _opening(self) -> bytes:
        categories = [
            {"id": class_id, "name": name, "supercategory": ""}
            for class_id, name in sorted(self.names.items())
        ]
        # Evaluation in pycocotools fails on a file without `info`.
        head = {"info": {"description": "Made with divseg"}, "licenses": []}
        return to_json(head | {"categories": categories})[:-1] + b',"annotations":['

    def finish(self) -> None:
        for subset, images in self._images.items():
            self.folder.write(_file_name(subset), b'\n],"images":' + to_json(images) + b"}\n")


def _file_name(subset: str) -> str:
    return f"annotations/instances_{subset}.json"


def read(options: ImportOptions) -> Source:
    source = Source()
    files = reading.files_under(options.source, {".json"})
    # COCO's own download has captions and keypoints for the same photos beside the instances.
    instances = [file for file in files if file.name.startswith("instances")]
    for file in files:
        if instances and file.name.startswith(("captions", "person_keypoints", "panoptic")):
            source.skipped.append(f"{file}: its name says that it holds no instances")
            continue
        with source.part():
            _read_file(file, source, options.class_name)
    return source


def _read_file(file: Path, source: Source, default_class: str) -> None:
    content = read_json(file)
    if not isinstance(content, dict) or not all(
        isinstance(content.get(key), list) for key in ("images", "annotations")
    ):
        raise InputError(f"{file}: not a COCO file, which has lists of 'images' and 'annotations'")
    names = {"None": default_class} | _read_categories(file, content, source)
    by_image = defaultdict(list)
    for annotation in _records(file, content, "annotations", source):
        by_image[_key(annotation.get("image_id"))].append(annotation)
    images = list(_records(file, content, "images", source))
    uses = Counter(_key(image.get("id")) for image in images)
    # Subsets hold different photos. Other files may each add their objects to one photo.
    layer = "" if file.stem.startswith("instances_") else file.stem
    for image in images:
        key, name = _key(image.get("id")), image.get("file_name") or image.get("coco_url")
        if not isinstance(name, str):
            source.skipped.append(f"{file}: image {shown(image.get('id'))} has no 'file_name'")
        elif uses[key] > 1:
            source.skipped.append(f"{file}: {name}: another image has its id {key} too")
        else:
            draw = partial(_draw, image, by_image.get(key, []), names)
            source.entries.append(PhotoEntry(file, _references(file, name), draw, name, layer))
    for key in sorted(by_image.keys() - uses.keys()):
        source.skipped.append(
            f"{file}: no image has the id {shown(key)}, which {len(by_image[key])} of the "
            "annotations name"
        )


def _references(file: Path, name: str) -> tuple[str, ...]:
    subset = file.stem.removeprefix("instances_")
    folders = file.parent, file.parent.parent / "images" / subset, file.parent / subset
    return name, *(f"{folder}/{name}" for folder in folders)


def _records(file: Path, content: Record, key: str, source: Source) -> Iterator[Record]:
    records = content.get(key) or []
    for record in records if isinstance(records, list) else [records]:
        if isinstance(record, dict):
            yield record
        else:
            source.skipped.append(f"{file}: {shown(record)} in '{key}' is no record")


def _read_categories(file: Path, content: Record, source: Source) -> dict[str, str]:
    names: dict[str, str] = {}
    for category in _records(file, content, "categories", source):
        key = _key(category.get("id"))
        try:
            name = class_name(category.get("name"))
        except InputError as error:
            source.skipped.append(f"{file}: category {shown(key)}: {error}")
            continue
        if names.setdefault(key, name) != name:
            raise InputError(f"{file}: categories {names[key]!r} and {name!r} share the id {key}")
        wanted = category.get("id")
        source.classes.append(ListedClass(name, wanted if type(wanted) is int else None))
    return names


def _key(identifier: Any) -> str:
    """Files mix 1, 1.0 and "1"."""
    whole = isinstance(identifier, float) and identifier.is_integer()
    return str(int(identifier) if whole else identifier)


def _draw(image: Record, annotations: list[Record], names: dict[str, str], sheet: Sheet) -> None:
    declared = reading.declared_shape(image.get("height"), image.get("width"))
    shape = sheet.drawn_shape(declared or _implied_shape(annotations, sheet))
    for annotation in annotations:
        with sheet.part(f"annotation {shown(annotation.get('id'))}"):
            mask = _mask(annotation.get("segmentation"), shape)
            category = _key(annotation.get("category_id"))
            if category not in names:
                sheet.notes.add("A category that the file does not list was named by its id")
            crowd = annotation.get("iscrowd") in (1, "1", "true", "True")
            sheet.add(names.get(category, f"class {category}"), mask, crowd=crowd)


def _implied_shape(annotations: list[Record], sheet: Sheet) -> Shape | None:
    """For an image that declares no size: that of the unrotated photo, if an RLE has it."""
    masks = (annotation.get("segmentation") for annotation in annotations)
    sizes = [mask.get("size") for mask in masks if isinstance(mask, dict)]
    unrotated = sheet.shape[::-1]
    return unrotated if sheet.orientation > 4 and list(unrotated) in sizes else None


def _mask(segmentation: Any, shape: Shape) -> Mask:
    if not segmentation or segmentation == [[]]:
        raise InputError("it has no segmentation, and a box is no mask")
    if isinstance(segmentation, dict):
        own, _ = rle.parse(segmentation)  # before any memory is spent on its declared size
        if own != shape:
            raise InputError(f"its mask is {own[1]}x{own[0]}, not {shape[1]}x{shape[0]}")
        return Mask.from_rle(segmentation)
    if not isinstance(segmentation, list):
        raise InputError("its segmentation is neither polygons nor RLE")
    if all(isinstance(part, dict) for part in segmentation):
        return Mask.union((_mask(part, shape) for part in segmentation), shape)
    parts = segmentation if isinstance(segmentation[0], list) else [segmentation]
    polygons = [points for points in map(reading.to_points, parts) if len(points) >= 3]
    if not polygons:
        raise InputError("its polygons have fewer than three points")
    return Mask.union((_fill(points, shape) for points in polygons), shape)


def _fill(points: np.ndarray, shape: Shape) -> Mask:
    reading.check_outline(points)
    return Mask.from_rle(coco_masks.frPyObjects([points.ravel().tolist()], *shape)[0])
