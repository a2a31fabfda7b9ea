"""Encoding label TIFFs: one image, or a volume of its stack's shape beside a copy of the stack."""

import itertools
import math
import tempfile
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np
import tifffile

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.planes import plane_at, plane_path
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.formats.common.flattening import flatten, instances
from divseg_engine.formats.png.writer import VOID_16_BIT
from divseg_engine.formats.writing import OutputFolder, Sample, imported_fields
from divseg_engine.imaging.calibration import MICROMETRE, pixel_size, plane_spacing
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.photo_copy import PhotoCopier
from divseg_engine.project.labels.photo_labels import LabelObject

_CHUNK_BYTES = 1 << 24
# Larger files need BigTIFF, which ImageJ's own dialect does not have.
_MAX_CLASSIC_BYTES = 2**32 - 2**28
_IMAGEJ_TYPES = np.uint8, np.uint16, np.int16, np.float32
_VOID_TAG = "GDAL_NODATA", "s", 0, "-1", True


def encode_label_image(labels: np.ndarray, *, signed: bool) -> bytes:
    """Encode 16-bit labels in strips with Deflate, which ImageJ reads."""
    buffer = BytesIO()
    tifffile.imwrite(
        buffer,
        _stored(labels, signed=signed),
        photometric="minisblack",
        compression="zlib",
        metadata=None,
        extratags=[_VOID_TAG] if signed else [],
    )
    return buffer.getvalue()


def _stored(labels: np.ndarray, *, signed: bool) -> np.ndarray:
    """Return uint16 labels as int16, in which void is -1, or else with void as 0."""
    return labels.view(np.int16) if signed else labels * (labels != VOID_16_BIT)


class LabelVolume:
    """The labelled planes of one stack."""

    def __init__(self, samples: Sequence[Sample], highest_value: int) -> None:
        planes = [plane for sample in samples if (plane := plane_at(sample.photo.path))]
        self._stack, self._first = planes[0].stack, samples[0]
        with open_image(self._stack) as file:
            self._shape, axes = file.stack_shape, file.layout.axes if file.layout else "T"
            self._pixel_size = size = pixel_size(file)
            self._spacing = plane_spacing(file, size.unit) if size else None
        # ImageJ knows only time and depth. Any axes before those two stay unnamed.
        self._axes = "T" if axes == "T" else "TZ".rjust(len(axes), "Q")[-len(axes) :]
        indices = (int(np.ravel_multi_index(plane.position, self._shape)) for plane in planes)
        self._samples = dict(zip(indices, samples, strict=True))
        self._values = self._choose_values(highest_value)

    @property
    def _has_void(self) -> bool:
        return len(self._samples) < math.prod(self._shape) or any(
            x.void or any(item.crowd for item in x.objects) for x in self._samples.values()
        )

    def key(self, *, with_void: bool) -> dict[str, Any]:
        """Return what the key file says: the labelled planes, and each value's class and track."""
        objects = {
            value: [item.class_id, item.track]
            for index, sample in self._samples.items()
            for item in sample.objects
            if (value := self._values[index].get(item.id))
        }
        void = {n: x.void.to_rle() for n, x in self._samples.items() if x.void and with_void}
        stack, planes = self._first.name.rpartition("/")[0], list(self._samples)
        return {"stack": stack, "planes": planes, "values": objects, "void": void}

    def write_labels(
        self, folder: OutputFolder, name: str, *, marks_void: bool, cancel: CancelToken | None
    ) -> None:
        """Write 16-bit labels. Void and unlabelled planes are -1 if it `marks_void`, or else 0."""
        is_signed = marks_void and self._has_void

        def planes() -> Iterator[np.ndarray]:
            for index in range(math.prod(self._shape)):
                labels = np.full(self._first.shape, VOID_16_BIT, np.uint16)
                if x := self._samples.get(index):
                    labels = flatten(x.objects, self._values[index], x.void, x.shape, np.uint16)
                yield _stored(labels, signed=is_signed)

        self._write(folder, name, planes(), cancel, extratags=[_VOID_TAG] if is_signed else [])

    def write_stack(
        self, folder: OutputFolder, name: str, copier: PhotoCopier, cancel: CancelToken | None
    ) -> None:
        paths = (plane_path(self._stack, self._shape, n) for n in range(math.prod(self._shape)))
        photos = (replace(self._first.photo, path=path) for path in paths)
        self._write(folder, name, map(copier.samples, photos), cancel)

    def _choose_values(self, highest: int) -> dict[int, dict[int, int]]:
        """Return the objects' values by plane: the imported one, or else the track's number."""
        members: dict[Hashable, list[tuple[int, LabelObject]]] = {}
        for index, sample in self._samples.items():
            for item in instances(sample.objects):
                members.setdefault(_identity(index, item), []).append((index, item))
        if len(members) > highest:
            raise InputError(
                f"{self._stack}: a mask holds no value over {highest:,}, and this one needs "
                f"{len(members):,}"
            )
        owners: dict[int, Hashable] = {}
        left = dict(members)
        for preferred in _imported_value, lambda item: item.track or 0:
            for key, parts in list(left.items()):
                value = max(preferred(item) for _, item in parts)
                if 0 < value <= highest and value not in owners:
                    owners[value] = key
                    del left[key]
        free = [*itertools.islice((n for n in itertools.count(1) if n not in owners), len(left))]
        values: dict[int, dict[int, int]] = {index: {} for index in self._samples}
        for value, key in (*owners.items(), *zip(free, left, strict=True)):
            for index, item in members[key]:
                values[index][item.id] = value
        return values

    def _write(
        self,
        folder: OutputFolder,
        name: str,
        planes: Iterator[np.ndarray],
        cancel: CancelToken | None,
        **options: Any,
    ) -> None:
        """Write (H, W) or (H, W, bands) planes, with only one of them in memory."""
        first = next(planes)
        is_rgb = first.shape[2:] == (3,) and first.dtype == np.uint8
        has_channels = first.ndim == 3 and not is_rgb
        is_large = first.nbytes * math.prod(self._shape) > _MAX_CLASSIC_BYTES

        def pages() -> Iterator[np.ndarray]:
            for plane in itertools.chain([first], planes):
                check_cancelled(cancel)
                yield from np.moveaxis(plane, 2, 0) if has_channels else [plane]

        sides = (first.shape[2], *first.shape[:2]) if has_channels else first.shape
        is_imagej = not is_large and "Q" not in self._axes and first.dtype in _IMAGEJ_TYPES
        metadata: dict[str, Any] = {"axes": self._axes + "C" * has_channels + "YX" + "S" * is_rgb}
        if is_imagej and (size := self._pixel_size) and _fits_resolution(size.width, size.height):
            options["resolution"] = 1 / size.width, 1 / size.height
            metadata["unit"] = size.unit.replace(MICROMETRE, "micron")  # The tag holds only ASCII.
            metadata |= {"spacing": self._spacing} if self._spacing else {}
        with tempfile.TemporaryFile() as file:  # tifffile seeks, and the folder only appends.
            tifffile.imwrite(
                tifffile.FileHandle(file, "r+b", name="stack.tif"),
                pages(),
                shape=(*self._shape, *sides),
                dtype=first.dtype,
                photometric="rgb" if is_rgb else "minisblack",
                compression="zlib",
                bigtiff=is_large,
                imagej=is_imagej,
                metadata=metadata,
                **options,
            )
            file.seek(0)
            while chunk := file.read(_CHUNK_BYTES):
                folder.write(name, chunk)


def _fits_resolution(*sides: float) -> bool:
    """Return whether a TIFF can state a pixel's sides, each as a ratio of 32-bit numbers."""
    return all(2**-31 < side < 2**31 for side in sides)


def _identity(plane: int, item: LabelObject) -> Hashable:
    """Return a key that is equal for the objects that share one value of the volume."""
    if item.track:
        return "track", item.track
    if value := _imported_value(item):
        return "imported", item.class_id, value
    return "object", plane, item.id


def _imported_value(item: LabelObject) -> int:
    return value if type(value := imported_fields(item.imported, "png").get("value")) is int else 0
