"""Writing COCO instances."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from divseg_engine.formats.common.decoding import JsonObject
from divseg_engine.formats.writing import (
    Dataset,
    EncodedSample,
    OutputFolder,
    Sample,
    Writer,
    draft_score,
    listing_order,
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
        segmentation: Any
        if self.dataset.style != "rle" and not item.crowd:  # COCO's crowds are always RLE
            parts = edge_polygons(item.mask.crop, self.dataset.simplify)
            segmentation = [np.add(part, (x0, y0)).ravel().tolist() for part in parts]
        else:
            segmentation = item.mask.to_rle()
        annotation = {
            "category_id": item.class_id,
            "segmentation": segmentation,
            "area": item.mask.area,
            "bbox": [x0, y0, x1 - x0, y1 - y0],
            "iscrowd": int(item.crowd),
            **({"track_id": item.track} if item.track else {}),
            **({"score": draft_score(item), "draft": True} if item.draft else {}),
            **({"z_order": item.z_order} if item.z_order else {}),
            **({"attributes": dict(item.attributes)} if item.attributes else {}),
        }
        return _with_imported(annotation, item.imported)

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        super().add(sample, encoded)
        image, annotations = encoded.record
        image_id = sum(map(len, self.stems.values()))
        chunks = [] if sample.subset in self._images else [self._opening()]
        self._images.setdefault(sample.subset, []).append({"id": image_id, **image})
        if sample.frame and "video_id" in image:
            self._videos.setdefault(sample.subset, {})[image["video_id"]] = (
                sample.frame.sequence.title
            )
        for annotation in annotations:
            chunks.append(b",\n" if self._annotations[sample.subset] else b"\n")
            self._annotations[sample.subset] += 1
            ids = {"id": self._annotations.total(), "image_id": image_id}
            chunks.append(to_json(ids | annotation))
        self.folder.write(self.annotation_file(sample.subset), b"".join(chunks))

    def _opening(self) -> bytes:
        classes = sorted(self.dataset.classes, key=lambda item: item.id)
        has_regions = any(item.region for item in classes)
        categories = [_category(item, with_isthing=has_regions) for item in classes]
        # Evaluation in pycocotools fails on a file without `info`.
        head = {"info": {"description": "Made with divseg"}, "licenses": []}
        return to_json(head | {"categories": categories})[:-1] + b',"annotations":['

    def finish(self) -> None:
        for subset, images in self._images.items():
            videos = [{"id": n, "name": name} for n, name in self._videos.get(subset, {}).items()]
            rest = {"images": images} | ({"videos": videos} if videos else {})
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
    fields = imported.get("coco")
    if not isinstance(fields, dict):
        return record
    return record | {key: x for key, x in fields.items() if key not in (*record, *_IDS)}
