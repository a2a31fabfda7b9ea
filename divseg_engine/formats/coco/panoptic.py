"""Writing COCO panoptic: a PNG of segment ids for each photo, and a JSON file that lists them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from divseg_engine.formats.coco.writer import CocoWriter
from divseg_engine.formats.common.decoding import JsonObject
from divseg_engine.formats.common.flattening import COVERED, covered_ids, instance_values
from divseg_engine.formats.writing import OVERLAP_LOSS, Dataset, EncodedSample, OutputFolder, Sample
from divseg_engine.imaging.masks.occlusion import visible_parts
from divseg_engine.imaging.rasters import encode_png
from divseg_engine.project.labels.classes import LabelClass
from divseg_engine.project.labels.photo_labels import LabelObject, paint_order

_ID_LIMIT = 2**24  # An id is R + 256 G + 65536 B, and 0 is void.
# An odd factor gives each object's id another segment id, in a colour of its own.
_ID_FACTOR = 0x9E3779


class PanopticWriter(CocoWriter):
    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self._regions = {item.id for item in dataset.classes if item.region}

    @classmethod
    def left_out(cls, objects: Sequence[LabelObject], style: str) -> dict[int, str]:
        return dict.fromkeys(covered_ids(objects), COVERED)

    def annotation_file(self, subset: str) -> str:
        return f"annotations/panoptic_{subset}.json"

    def encode(self, sample: Sample) -> EncodedSample:
        ordered = paint_order(sample.objects)
        visible = visible_parts([item.mask for item in ordered])
        parts = [replace(x, mask=mask) for x, mask in zip(ordered, visible, strict=True) if mask]
        segments = self._with_regions_joined(sorted(parts, key=lambda item: item.id))
        encoded = super().encode(replace(sample, objects=segments))
        image, listed = encoded.record
        values = instance_values((item.id for item in segments), _ID_LIMIT - 1)
        pixels = np.zeros(sample.shape, "<u4")
        for item, record in zip(segments, listed, strict=True):
            record["id"] = values[item.id] * _ID_FACTOR % _ID_LIMIT
            item.mask.paint(pixels, record["id"])
        name, rgb = f"{sample.stem}.png", pixels[..., None].view(np.uint8)[..., :3]
        encoded.files[f"annotations/panoptic_{sample.subset}/{name}"] = encode_png(rgb.copy())
        encoded.record = image, [{"id": None, "file_name": name, "segments_info": listed}]
        encoded.losses[OVERLAP_LOSS] = sum(
            0 < mask.area < item.mask.area for item, mask in zip(ordered, visible, strict=True)
        )
        joined = "The objects of a region class are one segment in each photo"
        encoded.losses[joined] = len(parts) - len(segments)
        return encoded

    def outline(self, item: LabelObject) -> JsonObject:
        return {}

    def category(self, item: LabelClass) -> JsonObject:
        return super().category(item) | {"isthing": int(not item.region), "color": list(item.rgb)}

    def finish(self) -> None:
        super().finish()
        self.notes.append("In COCO panoptic, pixels that have no label are void.")

    def _with_regions_joined(self, parts: Sequence[LabelObject]) -> list[LabelObject]:
        """Return one segment for each region class, which is never a crowd, and for each thing."""
        segments: dict[tuple[int, int], LabelObject] = {}
        for item in parts:
            if item.class_id not in self._regions:
                segments[item.class_id, item.id] = item
            else:
                first = segments.get((item.class_id, 0), item)
                segments[item.class_id, 0] = replace(
                    first, mask=first.mask | item.mask, crowd=False
                )
        return list(segments.values())
