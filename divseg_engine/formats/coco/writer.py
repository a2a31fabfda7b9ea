"""Writing COCO instances."""

from collections import Counter
from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np

from divseg_engine.formats.coco.categories import category_ids
from divseg_engine.formats.coco.reader import OUTLINE_KEYS, OWN_INFO
from divseg_engine.formats.coco.segmentations import is_standard, mask_of
from divseg_engine.formats.common.decoding import JsonObject
from divseg_engine.formats.writing import (
    Dataset,
    EncodedSample,
    OutputFolder,
    Sample,
    Writer,
    imported_fields,
    imported_number,
    listing_order,
    optional_fields,
    to_json,
)
from divseg_engine.imaging.masks.outlines import edge_polygons
from divseg_engine.project.labels.classes import LabelClass
from divseg_engine.project.labels.photo_labels import LabelObject

_IDS = "id", "image_id"


class CocoWriter(Writer):
    """Appends annotations to their file as they come, so that none stays in memory."""

    holds_tracks = marks_drafts = True

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self._images: dict[str, list[JsonObject]] = {}
        self._annotations: Counter[str] = Counter()
        self._videos: dict[str, dict[int, str]] = {}
        self.category_ids = category_ids(dataset.classes)
        self._has_regions = any(item.region for item in dataset.classes)
        self._licences: list[JsonObject] = []
        # The imported annotation ids that each subset has used. Two imports may share one.
        self._used_ids: set[tuple[str, int]] = set()
        self._new_ids = count(dataset.last_object_number + 1)

    def photo_folder(self, subset: str) -> str:
        return f"images/{subset}/"

    def annotation_file(self, subset: str) -> str:
        return f"annotations/instances_{subset}.json"

    def encode(self, sample: Sample) -> EncodedSample:
        encoded = EncodedSample()
        name = self.add_photo(encoded, sample, self.photo_folder(sample.subset))
        image: JsonObject = {"file_name": name, "width": sample.shape[1], "height": sample.shape[0]}
        if (frame := sample.frame) and self.dataset.last_track:
            image |= {"video_id": frame.sequence.number, "frame_id": frame.index}
            image |= {} if frame.seconds is None else {"timestamp": frame.seconds}
        # COCO has no void. A crowd would need a class, and would count as objects of that class.
        image |= {"void": sample.void.to_rle()} if sample.void else {}
        image |= {"lacks_object": True} if sample.lacks_object else {}
        image |= {"done": True} if sample.is_done else {}
        annotations = [self._annotation(item) for item in listing_order(sample)]
        encoded.record = _with_imported(image, sample.imported), annotations
        return encoded

    def _annotation(self, item: LabelObject) -> JsonObject:
        x0, y0, x1, y1 = item.mask.box
        annotation = {
            "id": imported_number(item.imported),
            "category_id": self.category_ids[item.class_id],
            "area": item.mask.area,
            "bbox": [x0, y0, x1 - x0, y1 - y0],
            "iscrowd": int(item.crowd),
            **optional_fields(item),
        }
        return _with_imported(annotation | self.outline(item), item.imported)

    def outline(self, item: LabelObject) -> JsonObject:
        """Return the fields of an annotation that hold its mask."""
        segmentation: Any
        if self.dataset.style != "rle" and not item.crowd:  # COCO's crowds are always RLE
            parts = edge_polygons(item.mask.crop, self.dataset.simplify)
            segmentation = [np.add(part, item.mask.box[:2]).ravel().tolist() for part in parts]
        else:
            segmentation = item.mask.to_rle()
        return {"segmentation": segmentation} | self._unedited(item, segmentation)

    def category(self, item: LabelClass) -> JsonObject:
        return _category(item, with_isthing=self._has_regions) | {"id": self.category_ids[item.id]}

    def _unedited(self, item: LabelObject, computed: Any) -> JsonObject:
        """Return the imported outline, area and box, if they still hold and suit the style."""
        shape = item.mask.shape
        outline = self.outline_as_imported(
            item, "coco", "segmentation", lambda x: mask_of({"segmentation": x}, shape, set())
        )
        fields = imported_fields(item.imported, "coco")
        if is_standard(outline, crowd=item.crowd) and type(outline) is type(computed):
            return {key: fields[key] for key in OUTLINE_KEYS if key in fields}
        return {}

    def _licence_id(self, licence: JsonObject) -> Any:
        """List a licence. It keeps its id, unless another has that."""
        for listed in self._licences:
            if listed | {"id": 0} == licence | {"id": 0}:
                return listed["id"]
        ids = [listed["id"] for listed in self._licences]
        wishes = licence.get("id", 1), *range(1, len(ids) + 2)
        self._licences.append(licence | {"id": next(x for x in wishes if x not in ids)})
        return self._licences[-1]["id"]

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        super().add(sample, encoded)
        image, annotations = encoded.record
        image_id = sample.number
        if isinstance(image.get("license"), dict):
            image["license"] = self._licence_id(image["license"])
        chunks = [] if sample.subset in self._images else [self._opening()]
        self._images.setdefault(sample.subset, []).append({"id": image_id, **image})
        if sample.frame and "video_id" in image:
            videos = self._videos.setdefault(sample.subset, {})
            videos[image["video_id"]] = sample.frame.sequence.title
        for annotation in annotations:
            chunks.append(b",\n" if self._annotations[sample.subset] else b"\n")
            self._annotations[sample.subset] += 1
            number = annotation.pop("id")
            if number is None or (sample.subset, number) in self._used_ids:
                number = next(self._new_ids)
            else:
                self._used_ids.add((sample.subset, number))
            chunks.append(to_json({"id": number, "image_id": image_id} | annotation))
        self.folder.write(self.annotation_file(sample.subset), b"".join(chunks))

    def _opening(self) -> bytes:
        classes = sorted(self.dataset.classes, key=lambda item: item.id)
        categories = list(map(self.category, classes))
        # Evaluation in pycocotools fails on a file without `info`.
        return to_json({"info": OWN_INFO, "categories": categories})[:-1] + b',"annotations":['

    def finish(self) -> None:
        for subset, images in self._images.items():
            videos = [{"id": n, "name": name} for n, name in self._videos.get(subset, {}).items()]
            rest = {"images": images, "licenses": self._licences}
            rest |= {"videos": videos} if videos else {}
            self.folder.write(self.annotation_file(subset), b"\n]," + to_json(rest)[1:] + b"\n")


def _category(item: LabelClass, *, with_isthing: bool) -> JsonObject:
    fields = _with_imported({}, item.imported)
    name, parent = fields.get("name"), fields.get("supercategory", "")
    # An import adds the parent to a name that two classes share. A person's new name stays.
    name = name if item.name == f"{name} ({parent})" else item.name
    category = {"id": item.id, "name": name, "supercategory": parent}
    category |= {"isthing": int(not item.region)} if with_isthing else {}
    return _with_imported(category, item.imported)


def _with_imported(record: JsonObject, imported: Mapping[str, Any]) -> JsonObject:
    """Add the fields that came in with a COCO record. They replace none that were computed."""
    fields = imported_fields(imported, "coco")
    return record | {key: x for key, x in fields.items() if key not in (*record, *_IDS)}
