"""Writing Pascal VOC's segmentation masks."""

import re

from divseg_engine.dataset.exchange.export_folder import ExportFolder
from divseg_engine.dataset.exchange.formats.masks.legend import LABELMAP
from divseg_engine.dataset.exchange.formats.writing import (
    Dataset,
    Encoded,
    Sample,
    Writer,
)
from divseg_engine.dataset.labels.photo_labels import TRAIN, VAL
from divseg_engine.errors import InputError
from divseg_engine.files.names import make_unique
from divseg_engine.images.label_map import VOC_PALETTE, VOID
from divseg_engine.images.rasters import encode_png

_ROOT = "VOCdevkit/VOC2012"  # torchvision looks nowhere else
CLASSES, OBJECTS = "SegmentationClass", "SegmentationObject"
_BACKGROUND = "background"
_MOST_VALUES = VOID - 1


class VocWriter(Writer):
    def __init__(self, dataset: Dataset, folder: ExportFolder) -> None:
        super().__init__(dataset, folder)
        if len(self.names) > _MOST_VALUES:
            raise InputError(
                f"Pascal VOC holds {_MOST_VALUES} classes at most, and the project has "
                f"{len(self.names)}; PNG masks and COCO hold them all"
            )
        self._values = self.consecutive_numbers(1)

    def encode(self, sample: Sample) -> Encoded:
        encoded = Encoded()
        encoded.add_photo(sample, f"{_ROOT}/JPEGImages/", jpeg=True)
        encoded.lose_crowd_flags(sample)
        count = len(sample.objects)
        loss = f"A mask holds {_MOST_VALUES} objects, so the rest are void in {OBJECTS}"
        encoded.losses[loss] = max(0, count - _MOST_VALUES)
        for folder, values in (
            (CLASSES, [self._values[item.class_id] for item in sample.objects]),
            (OBJECTS, [min(number, VOID) for number in range(1, count + 1)]),
        ):
            png = encode_png(encoded.flatten(sample, values), VOC_PALETTE)
            encoded.files[f"{_ROOT}/{folder}/{sample.stem}.png"] = png
        return encoded

    def finish(self) -> None:
        subsets = {subset: self.stems.get(subset, []) for subset in (TRAIN, VAL, *self.stems)}
        for name, stems in (subsets | {"trainval": subsets[TRAIN] + subsets[VAL]}).items():
            text = "".join(f"{stem}\n" for stem in stems)
            self.folder.write(f"{_ROOT}/ImageSets/Segmentation/{name}.txt", text.encode())
        wanted = {key: re.sub(r"^#|[:\r\n]", "_", self.names[key]) for key in self._values}
        names = make_unique(wanted, taken=[_BACKGROUND], fold=str)
        self.notes += [
            f"{LABELMAP} cannot hold the class name {self.names[key]!r}, which became {name!r}."
            for key, name in names.items()
            if name != self.names[key]
        ]
        lines = ["# label:color_rgb:parts:actions"]
        for name, colour in zip([_BACKGROUND, *names.values()], VOC_PALETTE, strict=False):
            lines.append(f"{name}:{','.join(map(str, colour))}::")
        self.folder.write(f"{_ROOT}/{LABELMAP}", "\n".join([*lines, ""]).encode())
