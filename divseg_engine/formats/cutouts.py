"""Writing each object as an RGBA image of its own."""

import cv2
import numpy as np

from divseg_engine.core.files.names import folder_names
from divseg_engine.core.regions import grow
from divseg_engine.formats.writing import (
    Dataset,
    EncodedSample,
    OutputFolder,
    Sample,
    Writer,
    to_json,
)
from divseg_engine.imaging.masks.matting import CONTEXT, cutout
from divseg_engine.imaging.photo_traits import PhotoTraits
from divseg_engine.imaging.rasters import encode_png

_INDEX = "cutouts.json"


class CutoutWriter(Writer):
    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self.copier.eight_bit = True
        self._folders = folder_names(self.names, taken=[_INDEX])
        self._index: list[dict[str, object]] = []

    def photo_note(self, traits: PhotoTraits) -> str:
        return ""

    def encode(self, sample: Sample) -> EncodedSample:
        encoded = EncodedSample(record=[])
        photo = self.copier.pixels(sample.photo)
        height, width = sample.shape
        for item in sample.objects:
            x0, y0, x1, y1 = grow(item.mask.box, CONTEXT, CONTEXT, sample.shape)
            rgba = cutout(photo[y0:y1, x0:x1], item.mask.pixels((x0, y0, x1, y1)))
            if self.dataset.style == "full":
                rgba = np.pad(rgba, ((y0, height - y1), (x0, width - x1), (0, 0)))
                x0 = y0 = 0
            else:
                left, top, columns, rows = cv2.boundingRect(np.ascontiguousarray(rgba[..., 3]))
                rgba, x0, y0 = rgba[top : top + rows, left : left + columns], x0 + left, y0 + top
            folder = self.subset_folder(sample) + self._folders[item.class_id]
            name = f"{folder}/{sample.stem}_{item.id}.png"
            encoded.files[name] = encode_png(rgba)
            fields = {"photo": sample.stem, "class": self.names[item.class_id], "x": x0, "y": y0}
            fields |= {"crowd": True} if item.crowd else {}
            encoded.record.append({"file": name, **fields})
        return encoded

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        super().add(sample, encoded)
        self._index += encoded.record

    def finish(self) -> None:
        self.folder.write(_INDEX, to_json(self._index, indent=1))
        self.notes += [
            f"The class {self.names[class_id]!r} is in the folder {name!r}."
            for class_id, name in self._folders.items()
            if name != self.names[class_id]
        ]
