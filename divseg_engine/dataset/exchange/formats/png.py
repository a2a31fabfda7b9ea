"""Writing one PNG mask a photo."""

from collections.abc import Sequence

import numpy as np

from divseg_engine.dataset.exchange.export_folder import ExportFolder
from divseg_engine.dataset.exchange.formats.writing import Dataset, Encoded, Sample, Writer, to_json
from divseg_engine.errors import InputError
from divseg_engine.images.label_map import VOC_PALETTE, VOID
from divseg_engine.images.rasters import encode_mask, encode_png
from divseg_engine.masks.mask import Mask

KEY_FILE = "classes.json"

_MOST_VALUES = 2**16 - 1


class PngWriter(Writer):
    """A class's value is its id, so it is the same in every photo and every export."""

    def __init__(self, dataset: Dataset, folder: ExportFolder) -> None:
        super().__init__(dataset, folder)
        colours = _distinct_colours([item.colour for item in dataset.classes])
        self._colours = dict(zip(self.names, colours, strict=True))
        self._highest_id = max(self.names, default=0)
        self._objects: dict[str, list[int]] = {}

    def encode(self, sample: Sample) -> Encoded:
        encoded = Encoded()
        subset = self.subset_folder(sample)
        encoded.add_photo(sample, f"images/{subset}")
        encoded.lose_crowd_flags(sample)
        encoded.files[f"masks/{subset}{sample.stem}.png"] = self._mask(sample, encoded)
        return encoded

    def _mask(self, sample: Sample, encoded: Encoded) -> bytes:
        count, class_ids = len(sample.objects), [item.class_id for item in sample.objects]
        if self.dataset.style == "binary":
            loss = "A binary mask joins all objects of a photo, whatever their class"
            encoded.losses[loss] = count if count > 1 else 0
            union = Mask.union((item.mask for item in sample.objects), sample.shape)
            return encode_mask(union.to_array())
        if self.dataset.style == "instance":
            values, highest, palette = list(range(1, count + 1)), count, VOC_PALETTE
        else:
            loss = "A class mask joins the objects of one class in a photo"
            encoded.losses[loss] = sum(class_ids.count(key) > 1 for key in class_ids)
            values, highest = class_ids, self._highest_id
        if highest > _MOST_VALUES:
            raise InputError(
                f"{sample.photo.path}: a PNG mask holds no value over {_MOST_VALUES:,}"
            )
        if highest >= VOID:  # many trainers ignore that value
            return encode_png(encoded.flatten(sample, values, np.uint16))
        if self.dataset.style == "class":
            palette = np.zeros((256, 3), np.uint8)
            for class_id, colour in self._colours.items():
                palette[class_id] = list(colour.to_bytes(3))
        pixels = encoded.flatten(sample, values)
        return encode_png(pixels, None if self.dataset.style == "grey" else palette)

    def add(self, sample: Sample, encoded: Encoded) -> None:
        super().add(sample, encoded)
        self._objects[sample.stem] = [item.class_id for item in sample.objects]

    def finish(self) -> None:
        used = {class_id for class_ids in self._objects.values() for class_id in class_ids}
        binary, instances = self.dataset.style == "binary", self.dataset.style == "instance"
        if binary and len(used) > 1:
            self.notes.append(f"Binary masks do not tell the {len(used)} classes apart.")
        highest = max(map(len, self._objects.values())) if instances else self._highest_id
        if not binary and highest >= VOID:
            self.notes.append(f"Masks that need values of {VOID} or more are 16-bit greys.")
        classes = [
            {"value": class_id, "name": name, "colour": f"#{self._colours[class_id]:06x}"}
            for class_id, name in self.names.items()
            if class_id in used or not binary
        ]
        key = {"style": self.dataset.style, "classes": classes}
        objects = {"objects": self._objects} if instances else {}
        self.folder.write(KEY_FILE, to_json(key | objects, indent=1))


def _distinct_colours(wanted: Sequence[str]) -> list[int]:
    """The `#rrggbb` colours as 0xRRGGBB, nudged until none is black or equals another."""
    taken = {0: None}
    for text in wanted:
        colour = int(text[1:], 16)
        while colour in taken:
            colour = (colour + 1) % 0x1000000
        taken[colour] = None
    return list(taken)[1:]
