"""Writing YOLO's polygons or boxes, for training with Ultralytics."""

from collections.abc import Sequence

import cv2
import numpy as np
import yaml

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_engine.formats.common.shapes import to_points
from divseg_engine.formats.writing import (
    Dataset,
    EncodedSample,
    OutputFolder,
    Sample,
    Writer,
    listing_order,
)
from divseg_engine.formats.yolo.lines import fill
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.outlines import single_pixel_polygon
from divseg_engine.project.labels.photo_labels import TEST, TRAIN, VAL, LabelObject

_SMALLEST_SIDE = 10  # pixels; Ultralytics discards smaller photos
# Just short of a pixel's centre, so that readers that truncate and those that round both hit it.
_INSET = 0.45


class YoloWriter(Writer):
    needs_validation = True

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self._numbers = self.consecutive_numbers(0)
        self.copier.eight_bit = True  # Ultralytics divides every photo by 255.
        self._photos_with_void = 0

    @classmethod
    def left_out(cls, objects: Sequence[LabelObject], style: str) -> dict[int, str]:
        reason = "is a crowd, which YOLO would take for one object"
        return {item.id: reason for item in objects if item.crowd}

    def encode(self, sample: Sample) -> EncodedSample:
        if min(sample.shape) < _SMALLEST_SIDE:
            raise InputError(
                f"{sample.photo.path}: YOLO takes no side under {_SMALLEST_SIDE} pixels"
            )
        encoded = EncodedSample()
        self.add_photo(encoded, sample, f"images/{sample.subset}/")
        encoded.lose_attributes(sample)
        lines = [
            f"{self._numbers[item.class_id]} {' '.join(self._fields(item, encoded))}\n"
            for item in listing_order(sample)
            if not item.crowd
        ]
        encoded.files[f"labels/{sample.subset}/{sample.stem}.txt"] = "".join(lines).encode()
        return encoded

    def _fields(self, item: LabelObject, encoded: EncodedSample) -> list[str]:
        shape = item.mask.shape
        own = self.outline_as_imported(item, "yolo", "points", lambda x: fill(to_points(x), shape))
        if own and self.dataset.style != "boxes":
            return [np.format_float_positional(float(value), trim="-") for value in own]
        return [f"{value:.7f}" for value in (self._points(item.mask, encoded) / shape[::-1]).flat]

    def _points(self, mask: Mask, encoded: EncodedSample) -> np.ndarray:
        """Return a box's centre and size, or a polygon, in pixels."""
        x0, y0, x1, y1 = mask.box
        if self.dataset.style == "boxes":
            return np.array([[(x0 + x1) / 2, (y0 + y1) / 2], [x1 - x0, y1 - y0]])
        crop = mask.crop
        loss = "An object is one polygon, so lines one pixel wide join its separate parts"
        encoded.losses[loss] += cv2.connectedComponents(crop.view(np.uint8))[0] > 2
        return np.add(single_pixel_polygon(crop, self.dataset.simplify), (x0, y0)) + _INSET

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        super().add(sample, encoded)
        self._photos_with_void += bool(sample.void)

    def finish(self) -> None:
        if not {TRAIN, VAL} <= self.stems.keys():
            self.notes.append("Ultralytics trains only once data.yaml names both train and val.")
        if self._photos_with_void:
            self.notes.append(
                "YOLO cannot mark pixels to ignore, so void has no label; VOC and PNG masks keep "
                f"it ({counted(self._photos_with_void, 'photo')})."
            )
        # Without `path`, the folders are found beside the file wherever it is moved.
        lines = [f"{name}: images/{name}" for name in (TRAIN, VAL, TEST) if name in self.stems]
        lines.append("names:")
        for class_id, number in self._numbers.items():
            # Quoted, because YAML's versions disagree on which bare words are text.
            name = yaml.safe_dump(self.names[class_id], default_style='"', width=2**30)
            lines.append(f"  {number}: {name.strip()}")
        if not self._numbers:
            lines[-1] += " {}"
        self.folder.write("data.yaml", "\n".join([*lines, ""]).encode())
