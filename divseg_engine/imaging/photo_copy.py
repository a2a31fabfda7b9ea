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
from divseg_engine.imaging.decoding import decode
from divseg_engine.imaging.display import BandChoice, Display
from divseg_engine.imaging.image_file import ImageFile, open_image, upright
from divseg_engine.imaging.metadata import plain_jpeg, plain_png
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.photo_traits import PhotoTraits, has_extra_bands
from divseg_engine.imaging.value_range import Range

# Each can hold the pixels of those before it without loss.
JPEG, PNG, TIFF = _SUFFIXES = ".jpg", ".png", ".tif"

_JPEG_QUALITY = 95
_JPEG_LONGEST_SIDE = 65500
_JPEG_SEGMENT_BYTES = 65533
# Harder compression of a photo takes several times as long, for a tenth of the size.
_PNG_COMPRESSION = 2
_SUFFIX_OF_FORMAT = {"JPEG": JPEG, "MPO": JPEG, "PNG": PNG}
_LOSSY = ("JPEG", "MPO", "HEIF", "AVIF")
_TITLES = {JPEG: f"JPEG of quality {_JPEG_QUALITY}", PNG: "PNG", TIFF: "TIFF"}
_ORIGINAL_VALUES = (
    "Photos with more than 8 bits or with extra bands keep their original values. Most trainers "
    "need a setting to read those; --8-bit converts them"
)


class PhotoCopy(NamedTuple):
    suffix: str
    content: bytes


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

    def share_one_suffix(self, photos: Iterable[PhotoTraits]) -> None:
        """Choose a suffix that suits all photos. One that is already set stays."""
        self.suffix = max(map(self._suffix_for, photos), key=_SUFFIXES.index, default=JPEG)

    def scan(self, photos: Iterable[Photo], cancel: CancelToken | None) -> None:
        """Find the ranges that all photos share."""
        for photo in photos if self.eight_bit else ():
            check_cancelled(cancel)
            # A photo that cannot be read is reported when it is copied.
            with suppress(InputError), open_image(photo.path) as file:
                if file.depth:
                    tone_mapper = decode(file, photo.display.bands).tone_mapper
                    kind, own = _number_kind(tone_mapper.values), tone_mapper.value_range
                    ends = *own, *self.ranges.get(kind, own)
                    self.ranges[kind] = min(ends), max(ends)

    def change(self, traits: PhotoTraits) -> str:
        """Return what the user should know of a copy, unless it is the ordinary photo itself."""
        if self._keeps_values(traits):
            return _ORIGINAL_VALUES
        if self._is_same_file(traits):
            return ""
        title = _TITLES[self._suffix_for(traits)]
        if traits.is_rotated:
            return f"Rotated photos are turned upright and encoded again, as {title}"
        return f"Photos are encoded again in 8-bit sRGB, as {title}"

    def copy(self, photo: Photo) -> PhotoCopy:
        with open_image(photo.path) as file:
            traits = PhotoTraits.of(file)
            suffix = self._suffix_for(traits)
            if self._keeps_values(traits):
                return PhotoCopy(suffix, self._original(photo, file, suffix))
            if self._is_same_file(traits):
                return PhotoCopy(suffix, self._same_file(photo, suffix))
            exif = _upright_exif(file) if self.keep_metadata else b""
            is_grey_tiff = suffix == TIFF and len(file.band_names) == 1
        pixels = self.pixels(photo)
        return _converted(photo, pixels[..., 0] if is_grey_tiff else pixels, suffix, exif)

    def pixels(self, photo: Photo) -> np.ndarray:
        """Return upright (H, W, 3) bytes in sRGB, on the scale that all photos share."""
        with open_image(photo.path) as file:
            decoded = decode(file, _shown_bands(photo, file))
            span = self.ranges.get(_number_kind(decoded.tone_mapper.values))
            decoded = replace(decoded, tone_mapper=replace(decoded.tone_mapper, span=span))
            pixels, orientation = decoded.render(Display()), file.pending_orientation
        del file, decoded  # Rotating the pixels makes another copy, so these are freed first.
        return upright(pixels, orientation)

    def samples(self, photo: Photo) -> np.ndarray:
        """Return what a TIFF copy holds, as (H, W) or (H, W, bands)."""
        with open_image(photo.path) as file:
            is_grey = len(file.band_names) == 1
            keeps_values = (file.depth or has_extra_bands(file)) and not self.eight_bit
            samples = _all_bands(file) if keeps_values else self.pixels(photo)
        return samples[..., 0] if is_grey else samples

    def _keeps_values(self, traits: PhotoTraits) -> bool:
        return traits.is_deep_or_banded and not self.eight_bit

    def _is_same_file(self, traits: PhotoTraits) -> bool:
        return traits.is_ordinary and self._suffix_for(traits) == _SUFFIX_OF_FORMAT.get(
            traits.format
        )

    def _suffix_for(self, traits: PhotoTraits) -> str:
        if self.suffix:
            return self.suffix
        if self._keeps_values(traits):
            return PNG if traits.format == "PNG" else TIFF
        return (
            JPEG if traits.format in _LOSSY and traits.longest_side <= _JPEG_LONGEST_SIDE else PNG
        )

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
        samples = _all_bands(file)
        if suffix == PNG:
            return bytes(imagecodecs.png_encode(samples, level=_PNG_COMPRESSION))
        return _tiff_of_samples(samples, file)


def _all_bands(file: ImageFile) -> np.ndarray:
    samples = file.tiff.samples(range(len(file.band_names))) if file.tiff else file.deep_samples()
    if file.format == "PPM" and samples.dtype == np.int32:  # Pillow widens its 16 bits.
        samples = samples.astype(np.uint16)
    return upright(np.atleast_3d(samples), file.pending_orientation)


def _number_kind(samples: np.ndarray) -> str:
    return "floating-point" if samples.dtype.kind == "f" else "integer"


def _shown_bands(photo: Photo, file: ImageFile) -> BandChoice:
    """Return the bands to copy. Viewing one channel of a colour photo does not drop the others."""
    return photo.display.bands if has_extra_bands(file) else ()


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
        return PhotoCopy(JPEG, buffer.getvalue())
    if suffix == PNG:
        image.save(buffer, "PNG", compress_level=_PNG_COMPRESSION, exif=exif)
        return PhotoCopy(PNG, buffer.getvalue())
    photometric = "rgb" if pixels.ndim == 3 else "minisblack"
    tifffile.imwrite(buffer, pixels, photometric=photometric, compression="zlib", metadata=None)
    return PhotoCopy(TIFF, buffer.getvalue())


def _tiff_of_samples(samples: np.ndarray, file: ImageFile) -> bytes:
    """Write (H, W, bands) samples with only the tags that say what their values mean."""
    tiff, names, count = file.tiff, file.band_names, samples.shape[2]
    is_rgb, has_band_pages = names[0] == "Red", names[0].startswith("Page")
    alpha_band = tiff.alpha_band if tiff else len(names)
    alpha = "assocalpha" if tiff and tiff.premultiplied else "unassalpha"
    extras = [alpha if n == alpha_band else "unspecified" for n in range(3 if is_rgb else 1, count)]
    no_data = tiff.no_data if tiff else None
    pixels = samples[..., 0] if count == 1 else samples
    buffer = BytesIO()
    tifffile.imwrite(
        buffer,
        np.moveaxis(samples, 2, 0) if has_band_pages else pixels,
        photometric="rgb" if is_rgb else "miniswhite" if tiff and tiff.inverted else "minisblack",
        planarconfig=None if has_band_pages or count == 1 else "contig",
        extrasamples=None if has_band_pages else extras or None,
        extratags=[] if no_data is None else [("GDAL_NODATA", "s", 0, f"{no_data:.17g}", True)],
        compression="zlib",
        metadata={"axes": "CYX"} if has_band_pages else None,
    )
    return buffer.getvalue()
