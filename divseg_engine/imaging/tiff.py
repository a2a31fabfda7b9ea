"""TIFF files, through tifffile: their limits, their bands, and what their samples mean."""

import hashlib
import html
import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import over_limit
from divseg_engine.core.tasks import core_count
from divseg_engine.imaging.tiff_layout import (
    TiffLayout,
    are_alike,
    described_array,
    read_layout,
    row_paged_array,
)

MAX_BANDS = 1024
MAX_SAMPLE_BYTES = 1_800_000_000  # of one page, decoded: 300 megapixels of 16-bit colour
MAX_SEGMENTS = 1_000_000  # strips or tiles of one page

_MAX_THREADS = 4
_GREYS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_FAX_AND_OLD_JPEG = (2, 3, 4, 6)
_ORIENTATION, _ICC_PROFILE, _NO_DATA = 274, 34675, 42113


class TiffImage:
    """A file's first page, with its further grey pages as bands, or the plane that is selected.

    tifffile writes an (H, W, bands) array as H pages of one row each. That is read as one image.
    """

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._name = name
        file.seek(0)
        # For these makers' files, tifffile would first read the header of every page.
        self._tiff = tifffile.TiffFile(
            file, name="image.tif", is_lsm=False, is_scanimage=False, is_ndpi=False
        )
        if not self._tiff.pages:
            raise InputError(f"{name}: the image is damaged or cut off (it has no page)")
        self._page: Any = self._tiff.pages.first
        page = self._page
        self.size = int(page.imagewidth), int(page.imagelength)
        # The three axes of the array that tifffile has split into pages. Empty for other files.
        shape, _ = described_array(page)
        is_split = len(shape) == 3 and shape[1:] == page.shape and page.photometric in _GREYS
        self.array_shape = shape if is_split else ()
        self._band_count: int = page.samplesperpixel
        self._has_row_pages = bool(shape := row_paged_array(page)[-3:])
        if self._has_row_pages:
            height, width, self._band_count = self.array_shape = shape
            self.size = width, height
        # The pages of the selected plane. The first page still says what their samples mean.
        self._plane_pages: list[Any] = []
        orientation = page.tags.valueof(_ORIENTATION, 1)
        self.orientation = int(orientation) if orientation in range(1, 9) else 1
        self.profile = page.tags.valueof(_ICC_PROFILE)
        self.inverted = page.photometric == PHOTOMETRIC.MINISWHITE

    def read_layout(self) -> TiffLayout | None:
        return read_layout(self._tiff, self._name)

    def select(self, layout: TiffLayout, position: tuple[int, ...]) -> None:
        """Make this the image of one plane of a stack."""
        self._plane_pages = [
            layout.page(self._tiff, int(number)) for number in layout.pages[position]
        ]
        if any(page is None for page in self._plane_pages):
            raise InputError(f"{self._name}: the stack is cut off, and lacks this plane")
        if not all(are_alike(page, self._page) for page in self._plane_pages):
            raise InputError(f"{self._name}: this page has another size or type than the first")
        if not self._has_row_pages:
            self._check_bytes(len(self._plane_pages) * math.prod(self._page.shaped), self._page)

    def has_other_images(self, layout: TiffLayout | None) -> bool:
        """Return whether the last page is no plane, band or preview of this image."""
        try:
            tiff = self._tiff
            last: Any = layout.page(tiff, len(layout.offsets) - 1) if layout else tiff.pages[-1]
        except Exception:  # damage that this image does not depend on
            return False
        if last.offset == self._page.offset or last.is_reduced or last.is_mask:
            return False
        is_read = self._plane_pages or self._has_row_pages or self._band_count == 1
        return not (is_read and are_alike(last, self._page))

    def plane_digest(self) -> bytes:
        """Return a hash of the selected plane's stored pixels."""
        digest, read = hashlib.sha256(), self._tiff.filehandle.read_segments
        for page in self._plane_pages:
            for data, _ in read(page.dataoffsets, page.databytecounts):
                digest.update(data if isinstance(data, bytes) else b"")
        return digest.digest()

    def check_limits(self) -> None:
        """Refuse a file whose header declares too much data, before memory is spent on it."""
        self._check_limits(self._page)
        if self._has_row_pages:
            self._check_bytes(math.prod(self.array_shape), self._page)

    @property
    def needs_pillow(self) -> bool:
        """Whether this is a kind that Pillow reads better: fax, Lab, plain YCbCr or old JPEG."""
        return self._page.compression in _FAX_AND_OLD_JPEG or not self.is_readable

    @property
    def is_readable(self) -> bool:
        page = self._page
        known = self.has_bands or page.photometric == PHOTOMETRIC.PALETTE or self._is_cmyk
        return known and page.dtype is not None and page.dtype.kind in "buif"

    @property
    def has_bands(self) -> bool:
        """Whether the samples are intensities, and not CMYK or palette indices."""
        return self._page.photometric in _GREYS or self._is_rgb

    @property
    def depth(self) -> str:
        """The bit depth as text. It is empty for up to 8 bits, which are shown as they are."""
        page = self._page
        if not self.has_bands or page.dtype in (np.uint8, np.bool_):
            return ""
        return "floating-point" if self.is_float else f"{page.bitspersample}-bit"

    @property
    def is_plain_colour(self) -> bool:
        """Whether the default bands are 8-bit red, green and blue that can be shown as they are."""
        is_colour = self.has_bands and len(self.default_bands) == 3
        return is_colour and self.alpha_band is None and not (self.depth or self.inverted)

    @property
    def is_float(self) -> bool:
        return self._page.dtype.kind == "f"

    @property
    def is_planar(self) -> bool:
        """Whether the bands are stored one after another, as planes are."""
        return self._page.shaped[0] > 1 or self._band_count == 1

    @property
    def channel_titles(self) -> list[str]:
        """The names that OME or ImageJ metadata gives the channels."""
        if self._page.is_ome:
            names = re.findall(r'<Channel [^>]*?Name="([^"]*)"', self._page.description)
            return list(map(html.unescape, names))
        labels = (self._tiff.imagej_metadata or {}).get("Labels")
        return labels if isinstance(labels, list) else []

    @cached_property
    def alpha_band(self) -> int | None:
        page = self._page
        extras = page.extrasamples
        if self._is_rgb and page.samplesperpixel == 4 and not extras and not self.depth:
            return 3  # some writers of RGBA leave the tag out
        first = page.samplesperpixel - len(extras)
        return next((n for n, kind in enumerate(extras, first) if kind in _ALPHAS and n > 0), None)

    @property
    def premultiplied(self) -> bool:
        return EXTRASAMPLE.ASSOCALPHA in self._page.extrasamples

    @property
    def default_bands(self) -> tuple[int, ...]:
        """The default bands. Of three or more, the first three are RGB, as in GIS programs."""
        return (0, 1, 2) if min(self._band_count, self.alpha_band or 3) >= 3 else (0,)

    @property
    def band_names(self) -> tuple[str, ...]:
        count = self._band_count
        if count == 1 and len(self._band_pages) > 1:
            noun = "Channel" if self._plane_pages else "Page"
            return tuple(f"{noun} {number + 1}" for number in range(len(self._band_pages)))
        named = dict(enumerate(("Red", "Green", "Blue") if self._is_rgb else ()))
        named |= {} if self.alpha_band is None else {self.alpha_band: "Alpha"}
        return tuple(named.get(band, f"Band {band + 1}") for band in range(count))

    @property
    def no_data(self) -> float | None:
        """GDAL's no-data value, which marks pixels that have no measurement."""
        try:
            return float(str(self._page.tags.valueof(_NO_DATA)).replace(",", "."))
        except ValueError:
            return None

    def tag(self, code: int) -> Any:
        """Return the value of one of the first page's tags, or None."""
        return self._tiff.pages.first.tags.valueof(code)

    def samples(self, bands: Sequence[int]) -> np.ndarray:
        """Return these bands as (H, W, len(bands)), in the stored orientation."""
        if self._band_count == 1 and any(bands):
            return np.dstack([self._read(self._band_pages[band]) for band in bands])
        values = self.array() if self._has_row_pages else self._read(self._shown)
        return values if list(bands) == list(range(values.shape[2])) else values[..., list(bands)]

    def array(self) -> np.ndarray:
        """Return the pages of the file, or of the selected plane, as an array of `array_shape`."""
        self._check_bytes(math.prod(self.array_shape), self._page)
        if self._plane_pages:
            values = np.stack([page.asarray(maxworkers=1) for page in self._plane_pages])
        else:
            values = self._tiff.asarray(key=range(self.array_shape[0]), maxworkers=1)
        values = values.reshape(self.array_shape)
        return values if self.depth else self._as_bytes(values)

    def absent(self) -> np.ndarray | None:
        """Return an (H, W) mask of the pixels that have no stored value, or None if all have."""
        return None if self._has_row_pages else self._absent(self._shown)

    def default_samples(self) -> np.ndarray:
        """Return the default bands, grey or RGB, followed by alpha if there is any."""
        alpha = () if self.alpha_band is None else (self.alpha_band,)
        return self.samples((*self.default_bands, *alpha))

    def picture(self) -> Image.Image:
        """Decode the first page of a file of up to 8 bits."""
        if self._is_cmyk:
            return _image("CMYK", self._as_bytes(self.samples(range(4))))
        if not self.has_bands:
            return self._palette_picture()
        values, colours = self.default_samples(), len(self.default_bands)
        if self.inverted:
            values[..., :colours] ^= 255
        mode = "RGB" if colours == 3 else "L"
        if self.alpha_band is None:
            return _image(mode, values)
        if self.premultiplied:
            return _image(mode + "a", values).convert(mode + "A")
        return _image(mode + "A", values)

    @property
    def _shown(self) -> Any:
        return self._plane_pages[0] if self._plane_pages else self._page

    @property
    def _is_rgb(self) -> bool:
        page = self._page
        # The JPEG decoder turns YCbCr into RGB.
        decoded = page.compression == COMPRESSION.JPEG and page.planarconfig == 1
        kinds = (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) if decoded else (PHOTOMETRIC.RGB,)
        return page.photometric in kinds and page.samplesperpixel >= 3

    @property
    def _is_cmyk(self) -> bool:
        page = self._page
        inks = page.photometric == PHOTOMETRIC.SEPARATED and page.samplesperpixel >= 4
        return inks and page.dtype in (np.uint8, np.uint16)

    @cached_property
    def _band_pages(self) -> list[Any]:
        """The plane's channels, or else all pages like the first. The others are previews."""
        if self._plane_pages:
            return self._plane_pages[:MAX_BANDS]
        pages = [self._page]
        for index in range(1, 2 * MAX_BANDS):
            try:
                page: Any = self._tiff.pages[index]
            except Exception:  # the end, or damage that the first page does not depend on
                break
            if are_alike(page, self._page):
                pages.append(page)
        return pages[:MAX_BANDS]

    def _palette_picture(self) -> Image.Image:
        indices, colours = self.samples([0]), self._page.colormap.T
        colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        if indices.itemsize > 1:
            return _image("RGB", colours.take(indices[..., 0], axis=0, mode="clip"))
        image = _image("L", indices.view(np.uint8))
        image.putpalette(colours[:256].tobytes())
        if self.alpha_band is not None:
            image = image.convert("RGB")
            image.putalpha(_image("L", self._as_bytes(self.samples([self.alpha_band]))))
        return image

    def _read(self, page: Any) -> np.ndarray:
        """Decode one page as (H, W, bands)."""
        self._check_limits(page)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        too_few = len(page.dataoffsets) < math.prod(page.chunked)
        # Writers often overstate a last uncompressed strip, and a short one fails when it is read.
        if (too_few or max(ends) > self._tiff.filehandle.size) and not page.is_contiguous:
            raise InputError(f"{self._name}: the image is damaged or cut off")
        if page.compression != 1 and page.compression not in tifffile.TIFF.DECOMPRESSORS:
            raise InputError(f"{self._name}: its compression ({page.compression}) is not read")
        threads = min(page.maxworkers, core_count(), _MAX_THREADS) or 1
        planes = page.asarray(squeeze=False, maxworkers=threads)[:, 0]  # a volume's top slice
        values = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, 2)
        if self.no_data is not None and (absent := self._absent(page)) is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                values[absent] = np.array(self.no_data).astype(values.dtype)
        return self._as_bytes(values) if self.has_bands and not self.depth else values

    def _absent(self, page: Any) -> np.ndarray | None:
        """Find the pixels that every band leaves out: by an empty tile, or by a LERC mask."""
        is_lerc = page.compression == COMPRESSION.LERC
        if not is_lerc and all(page.databytecounts):
            return None
        present = np.zeros((page.imagelength, page.imagewidth), bool)
        segments = self._tiff.filehandle.read_segments(page.dataoffsets, page.databytecounts)
        for data, index in segments:
            if isinstance(data, bytes) and data:
                _, (_, _, top, left, _), (_, height, width, _) = page.decode(None, index)
                part = present[top : top + height, left : left + width]
                mask = imagecodecs.lerc_decode(data, masks=True)[1] if is_lerc else None
                if mask is None:
                    part[:] = True
                else:
                    planes = mask.reshape(-1, *mask.shape[-2:])
                    part |= planes[:, : len(part), : part.shape[1]].any(axis=0)
        return None if present.all() else ~present

    def _as_bytes(self, values: np.ndarray) -> np.ndarray:
        bits = self._page.bitspersample
        if bits == 8 or isinstance(bits, tuple):  # tifffile scales RGB 5-6-5 itself
            return values
        if bits > 8:
            return (values >> (bits - 8)).astype(np.uint8)
        return (np.arange(2**bits) * 255 // (2**bits - 1)).astype(np.uint8)[values.view(np.uint8)]

    def _check_limits(self, page: Any) -> None:
        bands = self._band_count
        if bands > MAX_BANDS:
            raise InputError(f"{self._name}: it has {bands:,} bands; the limit is {MAX_BANDS:,}")
        segments = math.prod(page.chunked)
        if segments > MAX_SEGMENTS:
            raise InputError(
                f"{self._name}: it has {segments:,} strips or tiles; the limit is {MAX_SEGMENTS:,}"
            )
        # Tiles are decoded whole, however far they reach past the image.
        count = segments * math.prod(page.chunks) if page.is_tiled else math.prod(page.shaped)
        self._check_bytes(count, page)

    def _check_bytes(self, count: int, page: Any) -> None:
        size = count * (1 if page.dtype is None else page.dtype.itemsize)
        if size > MAX_SAMPLE_BYTES:
            excess = over_limit(size, MAX_SAMPLE_BYTES, "MB", 10**6)
            raise InputError(f"{self._name}: its samples take {excess}")


def _image(mode: str, values: np.ndarray) -> Image.Image:
    size = values.shape[1], values.shape[0]
    return Image.frombuffer(mode, size, np.ascontiguousarray(values), "raw", mode, 0, 1)
