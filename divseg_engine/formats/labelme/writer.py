"""Writing labelme's JSON files."""

import base64
from itertools import count

import numpy as np

from divseg_engine.formats.common.decoding import JsonObject
from divseg_engine.formats.labelme.reader import (
    BACKGROUND,
    CROWD_FLAG,
    DRAFT_FLAG,
    IGNORED,
    shape_mask,
)
from divseg_engine.formats.writing import (
    Dataset,
    EncodedSample,
    OutputFolder,
    Sample,
    Writer,
    draft_score,
    to_json,
)
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.outlines import pixel_polygons
from divseg_engine.imaging.rasters import encode_mask
from divseg_engine.project.labels.photo_labels import LabelObject, paint_order

_VERSION = "5.4.0"  # the first that has mask shapes


class LabelmeWriter(Writer):
    holds_tracks = marks_drafts = True

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self.copier.eight_bit = True  # labelme cannot open a 16-bit PNG.
        self._labels = self.usable_names(self.names, [BACKGROUND, IGNORED])
        # A group that recurs in another file is read as a track, so other groups never recur.
        self._free_groups = count(dataset.last_track + 1)

    def encode(self, sample: Sample) -> EncodedSample:
        encoded = EncodedSample()
        name = self.add_photo(encoded, sample, self.subset_folder(sample))
        void = self._shapes(sample.void, encoded) if sample.void else []
        shapes = {x.id: self._unedited(x) or self._shapes(x.mask, encoded) for x in sample.objects}
        encoded.record = name, void, shapes
        return encoded

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        name, void, shapes = encoded.record
        groups = {item.id: item.track or next(self._free_groups) for item in sample.objects}
        ignored: JsonObject = {"label": IGNORED, "group_id": None, "description": "", "flags": {}}
        drawn = [ignored | shape for shape in void]
        # Later shapes overwrite earlier ones when labelme flattens them.
        for item in paint_order(sample.objects):
            shared = {"label": self._labels[item.class_id], "group_id": groups[item.id]}
            drawn += [shared | _fields(item) | shape for shape in shapes[item.id]]
        content: JsonObject = {
            "version": _VERSION,
            "flags": {},
            "shapes": drawn,
            "imagePath": name,
            "imageData": None,
            "imageHeight": sample.shape[0],
            "imageWidth": sample.shape[1],
        }
        file = f"{self.subset_folder(sample)}{sample.stem}.json"
        encoded.files[file] = to_json(content, indent=2)
        super().add(sample, encoded)

    def finish(self) -> None:
        if self.dataset.style == "masks":
            self.notes.append("labelme2coco reads no mask shapes; it needs the polygons style.")

    def _unedited(self, item: LabelObject) -> list[JsonObject]:
        """Return the shapes that the object came in with, if they still hold and suit the style."""
        size = item.mask.shape
        shapes = self.outline_as_imported(
            item, "labelme", "shapes", lambda x: Mask.union((shape_mask(y, size) for y in x), size)
        )
        kinds = {shape.get("shape_type") for shape in shapes or ()}
        is_usable = shapes and (self.dataset.style == "masks" or kinds == {"polygon"})
        return [shape | {"mask": None} for shape in shapes] if is_usable else []

    def _shapes(self, mask: Mask, encoded: EncodedSample) -> list[JsonObject]:
        x0, y0, x1, y1 = mask.box
        if self.dataset.style == "masks":
            png = base64.b64encode(encode_mask(mask.crop)).decode()
            return [{"shape_type": "mask", "points": [[x0, y0], [x1 - 1, y1 - 1]], "mask": png}]
        parts = [
            {"shape_type": "polygon", "points": np.add(part, (x0, y0)).tolist(), "mask": None}
            for part in pixel_polygons(mask.crop, self.dataset.simplify)
        ]
        drawn = Mask.union((shape_mask(shape, mask.shape) for shape in parts), mask.shape)
        loss = "labelme fills a few pixels of the polygon differently; mask shapes are exact"
        encoded.losses[loss] += drawn != mask and not self.dataset.simplify
        return parts


def _fields(item: LabelObject) -> JsonObject:
    """Return what every shape of an object says about it, apart from its label and group."""
    fields: JsonObject = {"description": "", "flags": {CROWD_FLAG: True} if item.crowd else {}}
    for name, value in item.attributes.items():
        if name == "description" and isinstance(value, str):
            fields["description"] = value
        elif isinstance(value, bool) and name not in (CROWD_FLAG, DRAFT_FLAG):
            fields["flags"][name] = value
        else:  # X-AnyLabeling keeps other values here, and labelme preserves the key.
            fields.setdefault("attributes", {})[name] = value
    fields |= {"track_id": item.track} if item.track else {}
    fields |= {"z_order": item.z_order} if item.z_order else {}
    if item.draft:
        fields["flags"][DRAFT_FLAG] = True
        fields["score"] = draft_score(item)
    return fields
