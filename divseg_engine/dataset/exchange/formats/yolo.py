"""Writing YOLO segment labels, as Ultralytics trains on it."""

import yaml

from divseg_engine.dataset.exchange.export_folder import ExportFolder
from divseg_engine.dataset.exchange.formats.shapes import to_points
from divseg_engine.dataset.exchange.formats.writing import (
    Dataset,
    Encoded,
    Sample,
    Writer,
)
from divseg_engine.dataset.exchange.formats.yolo_lines import fill
from divseg_engine.dataset.labels.photo_labels import TEST, TRAIN, VAL
from divseg_engine.errors import InputError
from divseg_engine.masks.outlines import single_pixel_polygon

_SMALLEST_SIDE = 10  # pixels; Ultralytics discards smaller photos
# Just short of a pixel's centre, so that readers that truncate and those that round both hit it.
_INSET = 0.45


class YoloWriter(Writer):
    def __init__(self, dataset: Dataset, folder: ExportFolder) -> None:
        super().__init__(dataset, folder)
        self._numbers = self.consecutive_numbers(0)

    def encode(self, sample: Sample) -> Encoded:
        if min(sample.shape) < _SMALLEST_SIDE:
            raise InputError(
                f"{sample.photo.path}: YOLO takes no side under {_SMALLEST_SIDE} pixels"
            )
        encoded = Encoded()
        encoded.add_photo(sample, f"images/{sample.subset}/")
        encoded.lose_crowd_flags(sample)
        lines = []
        for item in sample.objects:
            pixels = single_pixel_polygon(item.mask.crop) + item.mask.box[:2]
            fields = [f"{value:.7f}" for value in ((pixels + _INSET) / sample.shape[::-1]).flat]
            lines.append(f"{self._numbers[item.class_id]} {' '.join(fields)}\n")
            loss = "An object is one polygon, so lines one pixel wide join its separate parts"
            encoded.losses[loss] += fill(to_points(fields), sample.shape) != item.mask
        encoded.files[f"labels/{sample.subset}/{sample.stem}.txt"] = "".join(lines).encode()
        return encoded

    def finish(self) -> None:
        if not {TRAIN, VAL} <= self.stems.keys():
            self.notes.append("Ultralytics trains only once data.yaml names both train and val.")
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
