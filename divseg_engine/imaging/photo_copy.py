"""Copies of photos for a dataset: upright, in a form that trainers read, and without metadata."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from io import BytesIO
from typing import NamedTuple

import imagecodecs
import numpy as np
import tifffile
from PIL import ExifTags, Image

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.colour_spaces import srgb_conversion
from divseg_engine.imaging.decoding import decode
from divseg_engine.imaging.display import BandChoice, Display
from divseg_engine.imaging.image_file import ImageFile, open_image, upright
from divseg_engine.imaging.metadata import plain_jpeg, plain_png
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.tone_mapping import Range

# Each can hold the pixels of those before it without loss.
JPEG, PNG, TIFF = _SUFFIXES = ".jpg", ".png", ".tif"

_JPEG_QUALITY = 95
_JPEG_LONGEST_SIDE = 65500
_JPEG_SEGMENT_BYTES = 65533
# Harder compression of a photo takes several times as long, for a tenth of the size.
_PNG_COMPRESSION = 2
_SUFFIX_OF_FORMAT = {"JPEG": JPEG, "MPO": JPEG, "PNG": PNG}
_LOSSY = ("JPEG", "MPO", "HEIF", "AVIF")
_CONVERTED = "Written anew, upright and in 8-bit sRGB, as"
_ORIGINAL_VALUES = (
    "Photos with more than 8 bits or with extra bands keep their original values. Most trainers "
    "need a setting to read those; --8-bit converts them"
)


class PhotoCopy(NamedTuple):
    suffix: str
    content: bytes
    # What the user should know, unless it is an ordinary photo with its own pixels.
    change: str = ""


@dataclass
class PhotoCopier:
    """Copies the photos of one dataset. Call `scan` with all of them first.

    Brightness, contrast and automatic levels only help a person to see, so no copy has them.
    """

    # The suffix of every copy. If it is empty, each photo gets the one that suits it.
    suffix: str = ""
    # Photos with more than 8 bits or with extra bands become ordinary 8-bit photos.
    eight_bit: bool = False
    keep_metadata: bool = False
    # The values that become black and white, for "integer" and for "floating-point" photos.
    ranges: dict[str, Range] = field(default_factory=dict)

    def scan(
        self, photos: Iterable[Photo], cancel: CancelToken | None, *, one_suffix: bool = False
    ) -> None:
        """Find the ranges that all photos share, and on request a suffix that suits them all."""
        suffixes = {JPEG}
        for photo in photos if one_suffix or self.eight_bit else ():
            check_cancelled(cancel)
            # A photo that cannot be read is reported when it is copied.
            with suppress(InputError), open_image(photo.path) as file:
                suffixes.add(self._suffix_for(file))
                if self.eight_bit and file.depth:
                    tone_mapper = decode(file, photo.display.bands).tone_mapper
                    kind, own = _number_kind(tone_mapper.values), tone_mapper.value_range
                    ends = *own, *self.ranges.get(kind, own)
                    self.ranges[kind] = min(ends), max(ends)
        if one_suffix and not self.suffix:
            self.suffix = max(suffixes, key=_SUFFIXES.index)

    def copy(self, photo: Photo) -> PhotoCopy:
        with open_image(photo.path) as file:
            suffix = self.suffix or self._suffix_for(file)
            if self._keeps_values(file):
                return PhotoCopy(suffix, self._original(photo, file, suffix), _ORIGINAL_VALUES)
            if suffix == _SUFFIX_OF_FORMAT.get(file.format) and _is_ordinary(file):
                return PhotoCopy(suffix, self._same_file(photo, suffix))
            exif = _upright_exif(file) if self.keep_metadata else b""
        return _converted(photo, self.pixels(photo), suffix, exif)

    def pixels(self, photo: Photo) -> np.ndarray:
        """Return upright (H, W, 3) bytes in sRGB, on the scale that all photos share."""
        with open_image(photo.path) as file:
            decoded = decode(file, _shown_bands(photo, file))
            span = self.ranges.get(_number_kind(decoded.tone_mapper.values))
            pixels = replace(decoded, tone_mapper=replace(decoded.tone_mapper, span=span)).render(
                Display()
            )
            orientation = file.pending_orientation
        del file, decoded  # Rotating the pixels makes another copy, so these are freed first.
        return upright(pixels, orientation)

    def _keeps_values(self, file: ImageFile) -> bool:
        return _is_deep_or_banded(file) and not self.eight_bit

    def _suffix_for(self, file: ImageFile) -> str:
        if self._keeps_values(file):
            return PNG if file.format == "PNG" else TIFF
        return JPEG if file.format in _LOSSY and max(file.size) <= _JPEG_LONGEST_SIDE else PNG

    def _same_file(self, photo: Photo, suffix: str) -> bytes:
        """Return the file with its own compressed pixels. Metadata stays only on request."""
        photo.thumbnail(1)  # A file that is cut off must not reach a trainer.
        content = long_path(photo.path).read_bytes()
        if suffix == TIFF:
            return content
        plain = plain_jpeg if suffix == JPEG else plain_png
        return plain(content, keep_metadata=self.keep_metadata)

    def _original(self, photo: Photo, file: ImageFile, suffix: str) -> bytes:
        """Return a file with all of the photo's bands, at their own depth."""
        can_copy_file = suffix == PNG or (self.keep_metadata and file.format == "TIFF")
        if can_copy_file and file.orientation == 1 and not file.plane:
            return self._same_file(photo, suffix)
        samples = (
            file.tiff.samples(range(len(file.band_names))) if file.tiff else file.deep_samples()
        )
        if file.format == "PPM" and samples.dtype == np.int32:  # Pillow widens its 16 bits.
            samples = samples.astype(np.uint16)
        samples = upright(np.atleast_3d(samples), file.pending_orientation)
        if suffix == PNG:
            return bytes(imagecodecs.png_encode(samples, level=_PNG_COMPRESSION))
        return _tiff_of_samples(samples, file)


def _number_kind(samples: np.ndarray) -> str:
    return "floating-point" if samples.dtype.kind == "f" else "integer"


def _is_deep_or_banded(file: ImageFile) -> bool:
    return bool(file.depth) or sum(x != "Alpha" for x in file.band_names) > len(file.default_bands)


def _shown_bands(photo: Photo, file: ImageFile) -> BandChoice:
    """Return the bands to copy. Viewing one channel of a colour photo does not drop the others."""
    has_choice = sum(name != "Alpha" for name in file.band_names) > len(file.default_bands)
    return photo.display.bands if has_choice else ()


def _is_ordinary(file: ImageFile) -> bool:
    """Return whether every reader decodes the file to the pixels that the window shows."""
    image = file.pillow
    return (
        image is not None
        and image.mode in ("RGB", "L")
        and file.orientation == 1
        and not (file.depth or image.has_transparency_data)
        and not srgb_conversion(file.colour_space, image.mode)
        and not (file.format == "PNG" and getattr(image, "is_animated", False))
    )


def _upright_exif(file: ImageFile) -> bytes:
    if file.pillow is None or not file.pillow.info.get("exif"):
        return b""
    exif = Image.Exif()
    exif.load(file.pillow.info["exif"])
    exif.pop(ExifTags.Base.Orientation, None)
    return exif.tobytes()


def _converted(photo: Photo, pixels: np.ndarray, suffix: str, exif: bytes) -> PhotoCopy:
    image, buffer = Image.fromarray(pixels), BytesIO()
    if suffix == JPEG:
        if max(pixels.shape) > _JPEG_LONGEST_SIDE:
            raise InputError(
                f"{photo.path}: it has a side of {max(pixels.shape):,} pixels, "
                f"and a JPEG has no side over {_JPEG_LONGEST_SIDE:,}"
            )
        if len(exif) > _JPEG_SEGMENT_BYTES:
            raise InputError(f"{photo.path}: its EXIF data is too large to keep in a JPEG")
        image.save(buffer, "JPEG", quality=_JPEG_QUALITY, subsampling=0, exif=exif)
        return PhotoCopy(JPEG, buffer.getvalue(), f"{_CONVERTED} JPEG of quality {_JPEG_QUALITY}")
    if suffix == PNG:
        image.save(buffer, "PNG", compress_level=_PNG_COMPRESSION, exif=exif)
        return PhotoCopy(PNG, buffer.getvalue(), f"{_CONVERTED} PNG")
    tifffile.imwrite(buffer, pixels, photometric="rgb", compression="zlib", metadata=None)
    return PhotoCopy(TIFF, buffer.getvalue(), f"{_CONVERTED} TIFF")


def _tiff_of_samples(samples: np.ndarray, file: ImageFile) -> bytes:
    """Write (H, W, bands) samples with only the tags that say what their values mean."""
    tiff, names, count = file.tiff, file.band_names, samples.shape[2]
    is_rgb, is_stack = names[0] == "Red", names[0].startswith("Page")
    alpha_band = tiff.alpha_band if tiff else len(names)
    alpha = "assocalpha" if tiff and tiff.premultiplied else "unassalpha"
    extras = [alpha if n == alpha_band else "unspecified" for n in range(3 if is_rgb else 1, count)]
    no_data = tiff.no_data if tiff else None
    buffer = BytesIO()
    tifffile.imwrite(
        buffer,
        np.moveaxis(samples, 2, 0) if is_stack else samples[..., 0] if count == 1 else samples,
        photometric="rgb" if is_rgb else "miniswhite" if tiff and tiff.inverted else "minisblack",
        planarconfig=None if is_stack or count == 1 else "contig",
        extrasamples=None if is_stack else extras or None,
        extratags=[] if no_data is None else [("GDAL_NODATA", "s", 0, f"{no_data:.17g}", True)],
        compression="zlib",
        metadata={"axes": "CYX"} if is_stack else None,
    )
    return buffer.getvalue()
