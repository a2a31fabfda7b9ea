"""Writing one PNG mask a photo."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from divseg_engine.dataset.exchange.export_folder import ExportFolder
from divseg_engine.dataset.exchange.formats.writing import (
    LONE_PHOTO,
    Dataset,
    Encoded,
    Sample,
    Writer,
    to_json,
)
from divseg_engine.dataset.labels.photo_labels import SUBSETS, TRAIN, VAL
from divseg_engine.errors import InputError
from divseg_engine.images.label_map import VOC_PALETTE, VOID
from divseg_engine.images.rasters import encode_mask, encode_png
from divseg_engine.masks.mask import Mask

KEY_FILE = "classes.json"
# The styles in which a value is an object.
OBJECT_STYLES = ("instance", "davis")

_MOST_VALUES = 2**16 - 1
_DAVIS_SIZE = "Full-Resolution"


class PngWriter(Writer):
    """A class's value is its id, so it is the same in every photo and every export."""

    def __init__(self, dataset: Dataset, folder: ExportFolder) -> None:
        super().__init__(dataset, folder)
        colours = _distinct_colours([item.colour for item in dataset.classes])
        self._colours = dict(zip(self.names, colours, strict=True))
        self._highest_id = max(self.names, default=0)
        self.holds_tracks = dataset.style in OBJECT_STYLES
        # By each mask's key: the class of each value from 1, and 0 for a value that it lacks.
        self._objects: dict[str, list[int]] = {}
        self._highest_value = 0
        self._clips: dict[int, dict[str, Any]] = {}
        self._photos: dict[str, str] = {}
        self._sequences: dict[str, dict[str, None]] = {}

    def encode(self, sample: Sample) -> Encoded:
        encoded = Encoded()
        subset = self.subset_folder(sample)
        if self.dataset.style == "davis":
            sequence, stem = _davis_place(sample)
            folder = f"{_DAVIS_SIZE}/{sequence}/"
            encoded.add_photo(replace(sample, stem=stem), f"JPEGImages/{folder}", jpeg=True)
            file = f"Annotations/{folder}{stem}.png"
            loss = "An object with no track has its value in one frame only"
            encoded.losses[loss] = sum(not x.track for x in sample.objects if sample.frame)
        else:
            encoded.add_photo(sample, f"images/{subset}")
            file = f"masks/{subset}{sample.stem}.png"
        encoded.lose_crowd_flags(sample)
        encoded.files[file] = self._mask(sample, encoded)
        return encoded

    def _mask(self, sample: Sample, encoded: Encoded) -> bytes:
        count, class_ids = len(sample.objects), [item.class_id for item in sample.objects]
        if self.dataset.style == "binary":
            loss = "A binary mask joins all objects of a photo, whatever their class"
            encoded.losses[loss] = count if count > 1 else 0
            union = Mask.union((item.mask for item in sample.objects), sample.shape)
            return encode_mask(union.to_array())
        if self.dataset.style in OBJECT_STYLES:
            values, highest = _object_values(sample)
            palette = VOC_PALETTE
        else:
            loss = "A class mask joins the objects of one class in a photo"
            encoded.losses[loss] = sum(class_ids.count(key) > 1 for key in class_ids)
            values, highest = class_ids, self._highest_id
        if highest > _MOST_VALUES:
            raise InputError(
                f"{sample.photo.path}: a PNG mask holds no value over {_MOST_VALUES:,}, "
                f"and this one needs {highest:,}"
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
        key = sample.stem
        if self.dataset.style == "davis":
            sequence, stem = _davis_place(sample)
            key = f"{sequence}/{stem}"
            self._photos[key] = sample.name
            self._sequences.setdefault(sample.subset, {})[sequence] = None
        values, highest = _object_values(sample)
        classes = dict(zip(values, (item.class_id for item in sample.objects), strict=True))
        self._objects[key] = [classes.get(n, 0) for n in range(1, max(values, default=0) + 1)]
        self._highest_value = max(self._highest_value, highest)
        if sample.frame and (run := sample.frame.run).values:
            clip = self._clips.setdefault(run.number, {"tracks": list(run.values), "masks": []})
            clip["masks"].append(key)

    def finish(self) -> None:
        used = {class_id for class_ids in self._objects.values() for class_id in class_ids}
        binary, instances = self.dataset.style == "binary", self.dataset.style in OBJECT_STYLES
        used.discard(0)
        if binary and len(used) > 1:
            self.notes.append(f"Binary masks do not tell the {len(used)} classes apart.")
        highest = self._highest_value if instances else self._highest_id
        if not binary and highest >= VOID:
            self.notes.append(f"Masks that need values of {VOID} or more are 16-bit greys.")
        classes = [
            {"value": class_id, "name": name, "colour": f"#{self._colours[class_id]:06x}"}
            for class_id, name in self.names.items()
            if class_id in used or not binary
        ]
        key: dict[str, Any] = {"style": self.dataset.style, "classes": classes}
        if self._photos:
            self.notes.append(
                f"Frames are named by number, and {KEY_FILE} says which photo each is."
            )
        if instances:
            extras = {"clips": list(self._clips.values()), "photos": self._photos}
            key |= {"objects": self._objects} | {name: x for name, x in extras.items() if x}
        self.folder.write(KEY_FILE, to_json(key, indent=1))
        for subset in SUBSETS if self._sequences else ():
            if subset in (TRAIN, VAL, *self._sequences):
                text = "".join(f"{name}\n" for name in self._sequences.get(subset, ()))
                self.folder.write(f"ImageSets/2017/{subset}.txt", text.encode())


def _object_values(sample: Sample) -> tuple[list[int], int]:
    """Each object's value, and the highest to allow for. A clip's tracks come before all else."""
    tracked = sample.frame.run.values if sample.frame else {}
    others = itertools.count(len(tracked) + 1)
    values = [tracked.get(item.track or 0) or next(others) for item in sample.objects]
    return values, max([len(tracked), *values])


def _davis_place(sample: Sample) -> tuple[str, str]:
    """The sequence's name and the frame's. A photo that is in no clip is a sequence of one."""
    if frame := sample.frame:
        return frame.run.title, frame.stem
    return LONE_PHOTO.format(sample.stem), "00000"


def _distinct_colours(wanted: Sequence[str]) -> list[int]:
    """The `#rrggbb` colours as 0xRRGGBB, nudged until none is black or equals another."""
    taken = {0: None}
    for text in wanted:
        colour = int(text[1:], 16)
        while colour in taken:
            colour = (colour + 1) % 0x1000000
        taken[colour] = None
    return list(taken)[1:]
