"""Writing one PNG mask per photo."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.formats.common.flattening import COVERED, covered_ids, instance_values, instances
from divseg_engine.formats.writing import (
    LONE_PHOTO,
    Dataset,
    EncodedSample,
    OutputFolder,
    Sample,
    Writer,
    to_json,
)
from divseg_engine.imaging.label_map import VOC_PALETTE, VOID
from divseg_engine.imaging.photo_copy import JPEG
from divseg_engine.imaging.rasters import encode_png
from divseg_engine.project.labels.photo_labels import SUBSETS, TRAIN, VAL, LabelObject

KEY_FILE = "classes.json"
# The styles of `label_tiff.py`, and all in which a value is an object.
TIFF_STYLES = ("tiff", "stardist")
OBJECT_STYLES = ("instance", "davis", *TIFF_STYLES)
# Void in a 16-bit mask, and in a binary mask, where it lies between black and white as in a trimap.
VOID_16_BIT, VOID_BINARY = 2**16 - 1, 128

# The styles in which a value is a class, each with its highest value.
_HIGHEST_CLASS_VALUE = {"class": VOID - 1, "grey": VOID - 1, "grey16": VOID_16_BIT - 1}
_WHITE = 255
_DAVIS_SIZE = "Full-Resolution"


class PngWriter(Writer):
    needs_one_suffix = True  # as in mmsegmentation
    highest_value = VOID_16_BIT - 1

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        colours = _distinct_colours([item.colour for item in dataset.classes])
        self._colours = dict(zip(self.names, colours, strict=True))
        self._class_values = self._choose_class_values()
        self.holds_tracks = dataset.style in OBJECT_STYLES
        if dataset.style == "davis":
            self.copier.suffix, self.copier.eight_bit = JPEG, True
            self.keeps_stems = False
        # Further entries of the key file.
        self.key_fields: dict[str, Any] = {}
        self._used_classes: set[int] = set()
        # By each mask's key: the class of each value from 1, and 0 for a value that it lacks.
        self._objects: dict[str, list[int]] = {}
        # By each mask's key: the id of each value's object.
        self._object_ids: dict[str, dict[int, int]] = {}
        self._clips: dict[int, dict[str, Any]] = {}
        self._photos: dict[str, str] = {}
        self._sequences: dict[str, dict[str, None]] = {}

    def _choose_class_values(self) -> dict[int, int]:
        """Use the class ids, which are the same in every export, if the mask can hold them."""
        style, ids = self.dataset.style, sorted(self.names)
        highest = _HIGHEST_CLASS_VALUE.get(style)
        if highest is None or max(ids, default=0) <= highest:
            return {class_id: class_id for class_id in ids}
        if len(ids) > highest:
            raise InputError(
                f"the style {style} holds {highest:,} classes at most, and the project has "
                f"{len(ids):,}; --style grey16 writes 16-bit masks, which mmsegmentation misreads"
            )
        self.notes.append(
            f"A class id is over {highest:,}, so the classes are numbered from 1 in the order of "
            f"their ids. {KEY_FILE} has their values."
        )
        return {class_id: value for value, class_id in enumerate(ids, 1)}

    @classmethod
    def left_out(cls, objects: Sequence[LabelObject], style: str) -> dict[int, str]:
        if style == "binary":
            return {}
        if style not in OBJECT_STYLES:
            return dict.fromkeys(covered_ids(objects, by_class=True), COVERED)
        reason = "is a crowd, so it is void in the mask: a value stands for one object"
        crowds = {item.id: reason for item in objects if item.crowd}
        return crowds | dict.fromkeys(covered_ids(objects), COVERED)

    def encode(self, sample: Sample) -> EncodedSample:
        encoded = EncodedSample()
        style, subset = self.dataset.style, self.subset_folder(sample)
        if style == "davis":
            sequence, stem = _davis_names(sample)
            folder = f"{_DAVIS_SIZE}/{sequence}/"
            self.add_photo(encoded, replace(sample, stem=stem), f"JPEGImages/{folder}")
            file = f"Annotations/{folder}{stem}.png"
            loss = "An object with no track has its value in one frame only"
            encoded.losses[loss] = sum(not x.track for x in sample.objects if sample.frame)
        else:
            self.add_photo(encoded, sample, f"images/{subset}")
            file = f"masks/{subset}{sample.stem}.png"
        encoded.lose_attributes(sample)
        if style in OBJECT_STYLES:
            encoded.files[file] = self._object_mask(sample, encoded)
        else:
            encoded.lose_crowd_flags(sample)
            draw = _binary_mask if style == "binary" else self._class_mask
            encoded.files[file] = draw(sample, encoded)
        return encoded

    def _class_mask(self, sample: Sample, encoded: EncodedSample) -> bytes:
        counts = Counter(item.class_id for item in sample.objects)
        loss = "A class mask joins the objects of one class in a photo"
        encoded.losses[loss] = sum(count for count in counts.values() if count > 1)
        values = {item.id: self._class_values[item.class_id] for item in sample.objects}
        if self.dataset.style != "class":
            dtype = np.uint16 if self.dataset.style == "grey16" else np.uint8
            return encode_png(encoded.flatten(sample, values, dtype))
        palette = np.zeros_like(VOC_PALETTE)
        palette[VOID] = VOC_PALETTE[VOID]
        for class_id, colour in self._colours.items():
            palette[self._class_values[class_id]] = list(colour.to_bytes(3))
        return encode_png(encoded.flatten(sample, values), palette)

    def _object_mask(self, sample: Sample, encoded: EncodedSample) -> bytes:
        values = self.object_values(sample, encoded)
        tracks = len(sample.frame.sequence.values) if sample.frame else 0
        if max([tracks, *values.values()]) < VOID:
            return encode_png(encoded.flatten(sample, values), VOC_PALETTE)
        encoded.losses[f"A mask that needs values of {VOID} or more is a 16-bit grey"] = len(values)
        return encode_png(encoded.flatten(sample, values, np.uint16))

    def object_values(self, sample: Sample, encoded: EncodedSample) -> dict[int, int]:
        """Return each object's value by its id, and record it. A clip's tracks have the lowest."""
        tracks = sample.frame.sequence.values if sample.frame else {}
        shown = instances(sample.objects)
        if len(tracks) + len(shown) > self.highest_value:
            raise InputError(
                f"{sample.photo.path}: a mask holds no value over {self.highest_value:,}, "
                f"and this one needs {len(tracks) + len(shown):,}"
            )
        values = {item.id: tracks[item.track] for item in shown if item.track in tracks}
        others = [item.id for item in shown if item.id not in values]
        if self.dataset.style == "davis":  # Its tools allow no gaps between values.
            numbers = {object_id: number for number, object_id in enumerate(others, 1)}
        else:
            numbers = instance_values(others, self.highest_value - len(tracks))
        values |= {object_id: len(tracks) + number for object_id, number in numbers.items()}
        encoded.record = values
        return values

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        super().add(sample, encoded)
        self._used_classes |= {item.class_id for item in sample.objects}
        if self.dataset.style not in OBJECT_STYLES:
            return
        key = sample.stem
        if self.dataset.style == "davis":
            sequence, stem = _davis_names(sample)
            key = f"{sequence}/{stem}"
            self._sequences.setdefault(sample.subset, {})[sequence] = None
        if key != PurePosixPath(sample.name).stem:
            self._photos[key] = sample.name
        values = encoded.record
        classes = {values[item.id]: item.class_id for item in sample.objects if item.id in values}
        self._objects[key] = [classes.get(n, 0) for n in range(1, max(classes, default=0) + 1)]
        self._object_ids[key] = {value: object_id for object_id, value in values.items()}
        if sample.frame and (frames := sample.frame.sequence).values:
            clip = self._clips.setdefault(
                frames.number, {"tracks": list(frames.values), "masks": []}
            )
            clip["masks"].append(key)

    def finish(self) -> None:
        is_binary, used = self.dataset.style == "binary", self._used_classes
        if is_binary and len(used) > 1:
            self.notes.append(f"Binary masks do not tell the {len(used)} classes apart.")
        regions = {item.id for item in self.dataset.classes if item.region}
        classes = [
            {"value": value, "name": self.names[key], "colour": f"#{self._colours[key]:06x}"}
            | ({"region": True} if key in regions else {})
            for key, value in self._class_values.items()
            if key in used or not is_binary
        ]
        key: dict[str, Any] = {"style": self.dataset.style, "classes": classes}
        key["image_suffix"] = self.copier.suffix
        if self._sequences:
            self.notes.append(
                f"Frames are named by number, and {KEY_FILE} says which photo each is."
            )
        if self.dataset.style in OBJECT_STYLES:
            extras = {
                "clips": list(self._clips.values()),
                "photos": self._photos,
                **self.key_fields,
            }
            key |= {"objects": self._objects, "object_ids": self._object_ids}
            key |= {name: x for name, x in extras.items() if x}
        self.folder.write(KEY_FILE, to_json(key, indent=1))
        for subset in SUBSETS if self._sequences else ():
            if subset in (TRAIN, VAL, *self._sequences):
                text = "".join(f"{name}\n" for name in self._sequences.get(subset, ()))
                self.folder.write(f"ImageSets/2017/{subset}.txt", text.encode())


def _binary_mask(sample: Sample, encoded: EncodedSample) -> bytes:
    count = len(sample.objects)
    loss = "A binary mask joins all objects of a photo, whatever their class"
    encoded.losses[loss] = count if count > 1 else 0
    pixels = np.zeros(sample.shape, np.uint8)
    if sample.void:
        sample.void.paint(pixels, VOID_BINARY)
    for item in sample.objects:
        item.mask.paint(pixels, _WHITE)
    return encode_png(pixels)


def _davis_names(sample: Sample) -> tuple[str, str]:
    """Return the names of the sequence and the frame. A photo in no clip is its own sequence."""
    if frame := sample.frame:
        return frame.sequence.title, frame.stem
    return LONE_PHOTO.format(sample.stem), "00000"


def _distinct_colours(wanted: Sequence[str]) -> list[int]:
    """Return the colours as 0xRRGGBB, each changed slightly if another, black or void has it."""
    taken = dict.fromkeys([0, int.from_bytes(VOC_PALETTE[VOID].tobytes())])
    for text in wanted:
        colour = int(text[1:], 16)
        while colour in taken:
            colour = (colour + 1) % 0x1000000
        taken[colour] = None
    return list(taken)[2:]
