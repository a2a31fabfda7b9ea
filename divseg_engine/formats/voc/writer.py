"""Writing Pascal VOC's segmentation masks."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree

from divseg_engine.core.errors import InputError
from divseg_engine.formats.common.flattening import COVERED, covered_ids, instance_values, instances
from divseg_engine.formats.masks.class_values import LABELMAP
from divseg_engine.formats.writing import (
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
from divseg_engine.project.labels.photo_labels import TRAIN, VAL, LabelObject

CLASSES, OBJECTS = "SegmentationClass", "SegmentationObject"
# The values of the classes that are regions. It is written only if there are any.
REGIONS = "regions.json"
_OBJECT_IDS = "object_ids.json"
# What CVAT and Datumaro call the values 0 and 255.
_BACKGROUND, _IGNORED = "background", "ignored"
_MAX_VALUES = VOID - 1


class VocWriter(Writer):
    root = "VOCdevkit/VOC2012/"  # torchvision looks nowhere else

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        if len(self.names) > _MAX_VALUES:
            raise InputError(
                f"Pascal VOC holds {_MAX_VALUES} classes at most, and the project has "
                f"{len(self.names)}; COCO and the png style grey16 hold them all"
            )
        self._values = self.consecutive_numbers(1)
        self.copier.suffix, self.copier.eight_bit = JPEG, True
        self._object_ids: dict[str, dict[int, int]] = {}
        self._has_void = False

    @classmethod
    def left_out(cls, objects: Sequence[LabelObject], style: str) -> dict[int, str]:
        values = _object_values(objects)
        reason = f"is void in {OBJECTS}, which holds {_MAX_VALUES} objects per photo"
        excess = {item.id: reason for item in objects if not item.crowd and item.id not in values}
        return excess | dict.fromkeys(covered_ids(objects), COVERED)

    def encode(self, sample: Sample) -> EncodedSample:
        object_values = _object_values(sample.objects)
        encoded = EncodedSample(record={value: key for key, value in object_values.items()})
        self.add_photo(encoded, sample, f"{self.root}JPEGImages/")
        encoded.lose_attributes(sample)
        loss = f"A crowd has its class in {CLASSES}, and is void in {OBJECTS}"
        encoded.losses[loss] = sum(item.crowd for item in sample.objects)
        class_values = {item.id: self._values[item.class_id] for item in sample.objects}
        for folder, values in ((CLASSES, class_values), (OBJECTS, object_values)):
            png = encode_png(encoded.flatten(sample, values), VOC_PALETTE)
            encoded.files[f"{self.root}{folder}/{sample.stem}.png"] = png
        return encoded

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        super().add(sample, encoded)
        self._object_ids[sample.stem] = encoded.record
        self._has_void |= bool(sample.void)

    def photo_lists(self) -> dict[str, list[str]]:
        """Return the stems of each list under `ImageSets`."""
        subsets = {subset: self.stems.get(subset, []) for subset in (TRAIN, VAL, *self.stems)}
        subsets["trainval"] = subsets[TRAIN] + subsets[VAL]
        return {f"Segmentation/{name}": stems for name, stems in subsets.items()}

    def finish(self) -> None:
        for name, stems in self.photo_lists().items():
            text = "".join(f"{stem}\n" for stem in stems)
            self.folder.write(f"{self.root}ImageSets/{name}.txt", text.encode())
        self.folder.write(f"{self.root}{_OBJECT_IDS}", to_json(self._object_ids, indent=1))
        self.folder.write(f"{self.root}{LABELMAP}", self._labelmap().encode())
        if regions := [self._values[item.id] for item in self.dataset.classes if item.region]:
            self.folder.write(f"{self.root}{REGIONS}", to_json(regions))

    def _labelmap(self) -> str:
        # Datumaro refuses a mask that has a colour which the list lacks.
        void = {_IGNORED: VOC_PALETTE[VOID]} if self._has_void else {}
        wanted = {key: re.sub(r"^#|:", "_", self.names[key]) for key in self._values}
        names = self.usable_names(wanted, [_BACKGROUND, *void])
        colours = dict(zip([_BACKGROUND, *names.values()], VOC_PALETTE, strict=False)) | void
        lines = (f"{name}:{','.join(map(str, colour))}::\n" for name, colour in colours.items())
        return "".join(["# label:color_rgb:parts:actions\n", *lines])


class CvatVocWriter(VocWriter):
    """Writes what CVAT imports as "PASCAL VOC 1.1" and as "Segmentation mask 1.1"."""

    root = ""

    def encode(self, sample: Sample) -> EncodedSample:
        encoded = super().encode(sample)
        # Without this folder, CVAT empties the list of training photos. An object listed here
        # would come in twice: as a box and as a mask.
        annotation = ElementTree.Element("annotation")
        ElementTree.SubElement(annotation, "filename").text = sample.stem + JPEG
        size = ElementTree.SubElement(annotation, "size")
        for name, side in zip(("height", "width"), sample.shape, strict=True):
            ElementTree.SubElement(size, name).text = str(side)
        encoded.files[f"Annotations/{sample.stem}.xml"] = ElementTree.tostring(annotation)
        return encoded

    def photo_lists(self) -> dict[str, list[str]]:
        """Leave out `trainval`, which CVAT would take for one more subset."""
        tasks = "Main", "Segmentation"
        return {f"{task}/{name}": stems for task in tasks for name, stems in self.stems.items()}

    def finish(self) -> None:
        super().finish()
        self.notes.append("Give CVAT a zip archive of the folder's contents, not of the folder.")


def _object_values(objects: Sequence[LabelObject]) -> dict[int, int]:
    return instance_values((item.id for item in instances(objects)), _MAX_VALUES)
