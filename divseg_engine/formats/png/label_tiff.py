"""Writing 16-bit label TIFFs, in the layouts of Cellpose and StarDist. Fiji opens both."""

import re
from collections.abc import Sequence
from io import BytesIO

import numpy as np
import tifffile

from divseg_engine.core.report import counted
from divseg_engine.formats.png.writer import KEY_FILE, VOID_16_BIT, PngWriter
from divseg_engine.formats.writing import Dataset, EncodedSample, OutputFolder, Sample
from divseg_engine.imaging.photo_copy import TIFF
from divseg_engine.project.labels.photo_labels import LabelObject

MASK_ENDING = "_masks"
# Cellpose takes a file with such an ending for one of its own results, and skips it.
_RESULT_ENDING = re.compile(r"_(masks|flows(_[012])?|cellprob|cp_output)$", re.IGNORECASE)
_CELLPOSE_MIN_OBJECTS = 5


class CellposeWriter(PngWriter):
    """Writes `NAME_masks.tif` beside `NAME.tif`. Cellpose takes every value but 0 for an object."""

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self.copier.suffix = TIFF
        self._sparse_photos = 0

    @classmethod
    def left_out(cls, objects: Sequence[LabelObject], style: str) -> dict[int, str]:
        reason = "is a crowd, which Cellpose would take for one object"
        return super().left_out(objects, style) | {x.id: reason for x in objects if x.crowd}

    def usable_stem(self, stem: str, subset: str) -> str:
        return f"{stem}_image" if _RESULT_ENDING.search(stem) else stem

    def encode(self, sample: Sample) -> EncodedSample:
        encoded, folder = EncodedSample(), self.subset_folder(sample)
        self.add_photo(encoded, sample, folder)
        encoded.lose_attributes(sample)
        labels = encoded.flatten(sample, self.object_values(sample, encoded), np.uint16)
        labels[labels == VOID_16_BIT] = 0
        encoded.files[f"{folder}{sample.stem}{MASK_ENDING}{TIFF}"] = encode_labels(labels)
        return encoded

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        super().add(sample, encoded)
        self._sparse_photos += len(encoded.record) < _CELLPOSE_MIN_OBJECTS
        if sample.void:
            self.key_fields.setdefault("void", {})[sample.stem] = sample.void.to_rle()

    def finish(self) -> None:
        super().finish()
        if void := self.key_fields.get("void"):
            self.notes.append(
                f"Cellpose cannot ignore pixels, so void is 0, and only {KEY_FILE} keeps it; the "
                f"style stardist marks it ({counted(len(void), 'photo')})."
            )
        if self._sparse_photos:
            self.notes.append(
                f"Cellpose skips a photo with fewer than {_CELLPOSE_MIN_OBJECTS} objects, unless "
                f"you lower its min_train_masks ({counted(self._sparse_photos, 'photo')})."
            )


class StarDistWriter(PngWriter):
    """Writes `images/NAME.tif` and `masks/NAME.tif`. StarDist ignores negative pixels."""

    highest_value = np.iinfo(np.int16).max

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self.copier.suffix = TIFF

    def encode(self, sample: Sample) -> EncodedSample:
        encoded, folder = EncodedSample(), self.subset_folder(sample)
        self.add_photo(encoded, sample, f"{folder}images/")
        encoded.lose_attributes(sample)
        labels = encoded.flatten(sample, self.object_values(sample, encoded), np.uint16)
        # As a signed number, void is -1.
        labels = labels.view(np.int16) if labels.max() == VOID_16_BIT else labels
        encoded.files[f"{folder}masks/{sample.stem}{TIFF}"] = encode_labels(labels)
        return encoded


def encode_labels(labels: np.ndarray) -> bytes:
    """Encode a label image in strips with Deflate, which ImageJ reads. In int16, -1 is void."""
    buffer = BytesIO()
    tags = [("GDAL_NODATA", "s", 0, "-1", True)] if labels.dtype == np.int16 else []
    tifffile.imwrite(
        buffer, labels, photometric="minisblack", compression="zlib", metadata=None, extratags=tags
    )
    return buffer.getvalue()
