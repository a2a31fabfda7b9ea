"""Which pages of a TIFF are the planes of a stack, and which are their channels.

This reads the first page's description and the chain of page offsets. tifffile's `series` would
parse every page, and would allocate as many as a header declares.
"""

import json
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from divseg_engine.core.files.planes import MAX_PLANES, StackTooLarge, check_plane_count

MAX_PAGES = 1_000_000
MISSING = -1


@dataclass(frozen=True)
class LayoutParameters:
    """How an axis is read if the file does not name it. The values were set by hand."""

    # A last axis holds bands if height and width are this much longer. Otherwise it is a width.
    min_side_per_band: int = 2
    # In (planes, n, height, width), an n up to this counts channels, as in Cellpose's layout.
    max_unnamed_channels: int = 4
    # For ImageJ, tifffile declares the first axis of any array as channels. More are planes.
    max_imagej_channels: int = 64


_PARAMS = LayoutParameters()


@dataclass(frozen=True)
class TiffLayout:
    """The pages of a stack."""

    # (..., n): the numbers of each plane's pages, or `MISSING`. The first axes are the stack's.
    # A plane's pages are its channels, or its rows in a `row_paged_array`.
    pages: np.ndarray
    # A letter for each axis of the stack: T for time, Z for depth, and others for unknown ones.
    axes: str
    # Where the header of each page lies in the file.
    offsets: Sequence[int]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pages.shape[:-1]

    def page(self, tiff: tifffile.TiffFile, number: int) -> Any:
        """Return a page of the open file, or None if the file lacks it."""
        if 0 <= number < len(self.offsets):
            return _page_at(tiff, self.offsets[number])
        first = _page_at(tiff, self.offsets[0])
        if number == MISSING or len(self.offsets) > 1 or not first.is_final:
            return None
        # ImageJ writes only one header if the pixels take over 4 GB. They follow without gaps.
        first.dataoffsets = tuple(at + number * first.nbytes for at in first.dataoffsets)
        return first if first.dataoffsets[0] + first.nbytes <= tiff.filehandle.size else None


def read_layout(tiff: tifffile.TiffFile, name: str) -> TiffLayout | None:
    """Return the layout, or None if the file holds one plane. Raises `StackTooLarge`."""
    first = tiff.pages.first
    try:
        pages, axes = _declared_pages(tiff, name)
    except StackTooLarge:
        raise
    except (ElementTree.ParseError, LookupError, ValueError):  # The pages may still be sound.
        pages, axes = _numbered(name, ()), ""
    if "C" not in axes:
        pages, axes = pages[..., None], axes + "C"
    pages, axes = np.moveaxis(pages, axes.index("C"), -1), axes.replace("C", "")
    check_plane_count(name, math.prod(pages.shape[:-1]))
    offsets = _page_offsets(tiff, name)
    # Pages that were appended one by one describe only themselves.
    if pages.shape[-1] == 1 and len(offsets) > pages.size and (pages.size == 1 or not first.is_ome):
        check_plane_count(name, len(offsets))
        pages, axes = np.array(_like_first(tiff, offsets))[:, None], "Q"
    axes = "".join(axis for axis, size in zip(axes, pages.shape, strict=False) if size > 1)
    pages = pages.reshape(*(size for size in pages.shape[:-1] if size > 1), -1)
    return TiffLayout(pages, axes, offsets) if axes else None


def described_array(page: Any) -> tuple[tuple[int, ...], str]:
    """Return the shape that tifffile has noted, without sides of 1, and the axes if they are."""
    try:
        description = json.loads(page.shaped_description)
        shape, axes = list(map(int, description["shape"])), str(description.get("axes", ""))
    except (TypeError, ValueError, KeyError):
        return (), ""
    named = (axis for axis, side in zip(axes, shape, strict=False) if side != 1)
    return tuple(side for side in shape if side != 1), "".join(named).upper()


def row_paged_array(page: Any) -> tuple[int, ...]:
    """Return (..., H, W, bands) if tifffile wrote such an array as a page for each row, or ()."""
    shape, axes = described_array(page)
    if len(shape) < 3 or shape[-2:] != page.shape or page.photometric > 1:
        return ()
    if axes:
        return shape if axes.endswith(("YXC", "YXS")) else ()
    return shape if shape[-1] * _PARAMS.min_side_per_band < min(shape[-3:-1]) else ()


def _declared_pages(tiff: tifffile.TiffFile, name: str) -> tuple[np.ndarray, str]:
    """Return the page numbers in the shape that the description states, and its axes."""
    first = tiff.pages.first
    if array := row_paged_array(first):
        return _numbered(name, array[:-2]), "Q" * (len(array) - 3) + "C"
    if first.is_ome:
        return _ome_pages(first, name), "QTZC"
    sizes, axes = _imagej_axes(tiff) if first.is_imagej else _described_axes(first)
    return _numbered(name, sizes), axes


def _described_axes(page: Any) -> tuple[tuple[int, ...], str]:
    shape, axes = described_array(page)
    own = tuple(side for side in page.shape if side != 1)
    count = len(shape) - len(own)
    if count < 1 or shape[count:] != own or min(shape) < 1:
        return (), ""
    if len(axes) != len(shape) or axes.count("C") > 1:
        has_channels = count > 1 and shape[count - 1] <= _PARAMS.max_unnamed_channels
        axes = "Q" * (count - 1) + ("C" if has_channels and len(own) == 2 else "Q")
    return shape[:count], axes[:count]


def _imagej_axes(tiff: tifffile.TiffFile) -> tuple[tuple[int, ...], str]:
    stated = tiff.imagej_metadata or {}
    keys = {"T": "frames", "Z": "slices", "C": "channels"}
    sizes = {axis: max(int(stated.get(key, 1)), 1) for axis, key in keys.items()}
    images = int(stated.get("images", 1))
    # Bio-Formats counts the samples of one page as channels.
    if sizes["C"] == tiff.pages.first.samplesperpixel and images != math.prod(sizes.values()):
        sizes["C"] = 1
    if sizes["T"] == sizes["Z"] == 1 and not 1 < sizes["C"] <= _PARAMS.max_imagej_channels:
        return (max(images, 1),), "Q"
    axes = str(stated.get("order", "")).upper()[::-1]
    axes = axes if sorted(axes) == sorted(keys) else "TZC"
    return tuple(sizes[axis] for axis in axes), axes


def _ome_pages(first: Any, name: str) -> np.ndarray:
    """Return the page numbers as (images, T, Z, C), without the planes that other files hold."""
    root = ElementTree.fromstring(first.description)
    images, total = [], 0
    for pixels in root.iterfind("*/{*}Pixels"):
        images.append(_ome_image(pixels, root.get("UUID"), first, name))
        if (total := total + images[-1].size) > MAX_PAGES:
            raise _too_many_pages(name, f"over {MAX_PAGES:,}")
    shape, *_ = (pages.shape for pages in images if (pages == 0).any())
    return np.stack([pages for pages in images if pages.shape == shape])


def _ome_image(pixels: ElementTree.Element, uuid: str | None, first: Any, name: str) -> np.ndarray:
    order = pixels.attrib["DimensionOrder"][:1:-1]
    sizes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in order}
    sizes["C"] = max(sizes["C"] // first.samplesperpixel, 1)
    shape = tuple(sizes.values())
    pages: np.ndarray = np.full_like(_numbered(name, shape), MISSING).ravel()
    size = int(pixels.attrib["SizeY"]), int(pixels.attrib["SizeX"])
    is_alike = size == (first.imagelength, first.imagewidth)
    for data in pixels.iterfind("{*}TiffData") if is_alike else ():
        if uuid is None or data.findtext("{*}UUID", uuid).strip() == uuid:
            start = 0
            for axis, length in sizes.items():
                start = start * length + int(data.get(f"First{axis}", 0))
            count = int(data.get("PlaneCount", 1 if "IFD" in data.attrib else pages.size))
            part = pages[start : start + count]
            part[:] = np.arange(len(part)) + int(data.get("IFD", 0))
    pages = pages.reshape(shape).transpose([order.index(axis) for axis in "TZC"])
    held = pages != MISSING
    return pages[np.ix_(held.any((1, 2)), held.any((0, 2)), held.any((0, 1)))]


def _numbered(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return consecutive page numbers in a shape that a header declares."""
    if (count := math.prod(shape)) > MAX_PAGES:
        raise _too_many_pages(name, f"{count:,}")
    return np.arange(count).reshape(shape)


def _too_many_pages(name: str, amount: str) -> StackTooLarge:
    return StackTooLarge(
        f"{name}: it has {amount} pages; the limit is {MAX_PLANES:,} planes in {MAX_PAGES:,} pages"
    )


def _page_offsets(tiff: tifffile.TiffFile, name: str) -> list[int]:
    """Follow the chain of page headers, up to its end, to damage, or to a circle."""
    file, form = tiff.filehandle, tiff.tiff
    offsets: dict[int, None] = {}
    at = tiff.pages.first.offset
    while 0 < at < file.size and at not in offsets:
        try:
            file.seek(at)
            (tags,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
            file.seek(min(at + form.tagnosize + tags * form.tagsize, file.size))
            offsets[at], (at,) = None, struct.unpack(form.offsetformat, file.read(form.offsetsize))
        except struct.error:
            break
        if len(offsets) > MAX_PAGES:
            raise _too_many_pages(name, f"over {MAX_PAGES:,}")
    return list(offsets) or [tiff.pages.first.offset]


def _like_first(tiff: tifffile.TiffFile, offsets: list[int]) -> Sequence[int]:
    """Return the numbers of the pages with the first one's shape and type. Others are previews."""

    def is_alike(number: int) -> bool:
        try:
            return are_alike(_page_at(tiff, offsets[number]), tiff.pages.first)
        except Exception:  # damage that the other pages do not depend on
            return False

    numbers = range(len(offsets))
    probed = 1, len(offsets) // 2, len(offsets) - 1
    return numbers if all(map(is_alike, probed)) else [0, *filter(is_alike, numbers[1:])]


def are_alike(page: Any, other: Any) -> bool:
    return (page.shaped, page.dtype) == (other.shaped, other.dtype)


def _page_at(tiff: tifffile.TiffFile, offset: int) -> Any:
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=0)
