"""Writing 16-bit label TIFFs, in the layouts of Cellpose and StarDist. Fiji opens both."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from divseg_engine.core.files.names import make_unique, unique_stems, without_inner_suffix
from divseg_engine.core.files.planes import plane_at
from divseg_engine.core.report import counted
from divseg_engine.core.tasks import CancelToken
from divseg_engine.formats.png.tiff_encoding import LabelVolume, encode_label_image
from divseg_engine.formats.png.writer import KEY_FILE, VOID_16_BIT, PngWriter
from divseg_engine.formats.writing import Dataset, EncodedSample, OutputFolder, Sample
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.photo_copy import TIFF
from divseg_engine.imaging.photo_traits import PhotoTraits
from divseg_engine.project.labels.photo_labels import LabelObject

MASK_ENDING = "_masks"
# Cellpose takes a file with such an ending for one of its own results, and skips it.
_RESULT_ENDING = re.compile(r"_(masks|flows(_[012])?|cellprob|cp_output)$", re.IGNORECASE)
_CELLPOSE_MIN_OBJECTS = 5


class _LabelTiffWriter(PngWriter):
    """Writes a label image for each photo, and a label volume for each stack."""

    joins_planes = True
    # Whether void is -1. Otherwise it is 0.
    marks_void = False

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self.copier.suffix = TIFF
        self._planes: dict[str, list[Sample]] = {}
        self._cancel: CancelToken | None = None

    def file_names(self, stem: str) -> tuple[str, str]:
        """Return where a photo and its labels go, within the subset's folder."""
        raise NotImplementedError

    def photo_note(self, traits: PhotoTraits) -> str:
        """These programs read all bits and bands, so keeping them needs no note."""
        keeps_values = traits.is_deep_or_banded and not self.dataset.eight_bit
        return "" if keeps_values else super().photo_note(traits)

    def prepare(self, photos: Sequence[Photo], cancel: CancelToken | None = None) -> None:
        super().prepare(photos, cancel)
        self._cancel = cancel

    def encode(self, sample: Sample) -> EncodedSample:
        encoded, folder = EncodedSample(), self.subset_folder(sample)
        encoded.lose_attributes(sample)
        labels = encoded.flatten(sample, self.object_values(sample, encoded), np.uint16)
        if not plane_at(sample.photo.path):  # A plane has no files, and goes out in `finish`.
            photo, mask = self.file_names(sample.stem)
            encoded.files[folder + photo] = self.copier.copy(sample.photo).content
            is_signed = self.marks_void and labels.max() == VOID_16_BIT
            encoded.files[folder + mask] = encode_label_image(labels, signed=is_signed)
        return encoded

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        if encoded.files:
            super().add(sample, encoded)
        else:
            self._planes.setdefault(sample.name.rpartition("/")[0], []).append(sample)
            self.stems.setdefault(sample.subset, [])

    def finish(self) -> None:
        wanted = {
            x: self.usable_stem(without_inner_suffix(stem), "")
            for x, stem in unique_stems([*self._planes]).items()
        }
        for stack, stem in make_unique(wanted, chain(*self.stems.values())).items():
            volume = LabelVolume(self._planes[stack], self.highest_value)
            folder = self.subset_folder(self._planes[stack][0])
            photo, mask = (folder + name for name in self.file_names(stem))
            volume.write_stack(self.folder, photo, self.copier, self._cancel)
            volume.write_labels(self.folder, mask, marks_void=self.marks_void, cancel=self._cancel)
            key = volume.key(with_void=not self.marks_void)
            self.key_fields.setdefault("volumes", {})[stem] = key
            self.notes.append(f"The labels of {stack} are one volume, {mask}.")
        super().finish()


class CellposeWriter(_LabelTiffWriter):
    """Writes `NAME_masks.tif` beside `NAME.tif`. Cellpose takes every value but 0 for an object."""

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self._sparse_photos = 0

    @classmethod
    def left_out(cls, objects: Sequence[LabelObject], style: str) -> dict[int, str]:
        reason = "is a crowd, which Cellpose would take for one object"
        return super().left_out(objects, style) | {x.id: reason for x in objects if x.crowd}

    def usable_stem(self, stem: str, subset: str) -> str:
        return f"{stem}_image" if _RESULT_ENDING.search(stem) else stem

    def file_names(self, stem: str) -> tuple[str, str]:
        return stem + TIFF, stem + MASK_ENDING + TIFF

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        super().add(sample, encoded)
        self._sparse_photos += bool(encoded.files) and len(encoded.record) < _CELLPOSE_MIN_OBJECTS
        if sample.void and encoded.files:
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


class StarDistWriter(_LabelTiffWriter):
    """Writes `images/NAME.tif` and `masks/NAME.tif`. StarDist ignores negative pixels."""

    highest_value = np.iinfo(np.int16).max
    marks_void = True

    def file_names(self, stem: str) -> tuple[str, str]:
        return f"images/{stem}{TIFF}", f"masks/{stem}{TIFF}"
