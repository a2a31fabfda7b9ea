"""Writing labelme's JSON files."""

import base64
from typing import Any

import numpy as np

from divseg_engine.dataset.exchange.formats.labelme_import import CROWD_FLAG, DRAFT_FLAG, shape_mask
from divseg_engine.dataset.exchange.formats.writing import (
    Encoded,
    Sample,
    Writer,
    draft_score,
    to_json,
)
from divseg_engine.dataset.labels.photo_labels import paint_order
from divseg_engine.images.rasters import encode_mask
from divseg_engine.masks.mask import Mask
from divseg_engine.masks.outlines import pixel_polygons

Record = dict[str, Any]

_VERSION = "5.4.0"  # the first that has mask shapes


class LabelmeWriter(Writer):
    holds_tracks = marks_drafts = True

    def encode(self, sample: Sample) -> Encoded:
        encoded = Encoded()
        folder = self.subset_folder(sample)
        drawn = []
        # Later shapes overwrite earlier ones when labelme flattens them.
        for item in paint_order(sample.objects):
            shared: Record = {
                "label": self.names[item.class_id],
                # A group is one object, so a track's is the same in all frames.
                "group_id": item.track or self.dataset.last_track + item.id,
                "description": "",
                "flags": {CROWD_FLAG: True} if item.crowd else {},
            }
            shared |= {"track_id": item.track} if item.track else {}
            if item.draft:
                shared["flags"][DRAFT_FLAG] = True
                shared["score"] = draft_score(item)
            drawn += [shared | shape for shape in self._shapes(item.mask, encoded)]
        content: Record = {
            "version": _VERSION,
            "flags": {},
            "shapes": drawn,
            "imagePath": encoded.add_photo(sample, folder),
            "imageData": None,
            "imageHeight": sample.shape[0],
            "imageWidth": sample.shape[1],
        }
        encoded.files[f"{folder}{sample.stem}.json"] = to_json(content, indent=2)
        return encoded

    def finish(self) -> None:
        if self.dataset.style == "masks":
            self.notes.append("labelme2coco reads no mask shapes; it needs the polygons style.")

    def _shapes(self, mask: Mask, encoded: Encoded) -> list[Record]:
        x0, y0, x1, y1 = mask.box
        if self.dataset.style == "masks":
            png = base64.b64encode(encode_mask(mask.crop)).decode()
            return [{"shape_type": "mask", "points": [[x0, y0], [x1 - 1, y1 - 1]], "mask": png}]
        parts = [
            {"shape_type": "polygon", "points": np.add(part, (x0, y0)).tolist(), "mask": None}
            for part in pixel_polygons(mask.crop)
        ]
        drawn = Mask.union((shape_mask(shape, mask.shape) for shape in parts), mask.shape)
        loss = "labelme fills a few pixels of the polygon differently; mask shapes are exact"
        encoded.losses[loss] += drawn != mask
        return parts
