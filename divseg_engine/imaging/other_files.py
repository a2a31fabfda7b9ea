"""Naming the image formats that divseg does not read, each with a way to convert it."""

import re
import zlib
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from divseg_engine.core.files.listing import is_hidden_or_system
from divseg_engine.core.files.long_paths import walk

_HEAD_BYTES = 1024
_SAMPLED_FILES = 50
_GZIP_START, _GZIP_WINDOW = b"\x1f\x8b", 31
_WITH_FIJI = "open it in Fiji, and save it as TIFF"
_WITH_BIO_FORMATS = f"{_WITH_FIJI}, or convert it to OME-TIFF with Bio-Formats' bfconvert"
# How each kind of file starts, its name, and the advice.
_KINDS = (
    (rb".{128}DICM|\x08\0[\0\5\x08]\0(UL|CS|.\0\0\0)", "DICOM", _WITH_FIJI),
    (rb".{344}n[+i]1\0|.{4}n[+i]2\0", "NIfTI", _WITH_FIJI),
    (rb"NRRD000", "NRRD", _WITH_FIJI),
    (rb"ObjectType ?= ?Image", "MetaImage", _WITH_FIJI),
    (rb".{208}MAP ", "MRC", _WITH_BIO_FORMATS),
    (rb"SIMPLE  =", "FITS", _WITH_FIJI),
    (rb"ZISRAWFILE", "Zeiss CZI", _WITH_BIO_FORMATS),
    (rb"\xda\xce\xbe\x0a", "Nikon ND2", _WITH_BIO_FORMATS),
    (rb"p\0\0\0.{4}\*.{4}<\0", "Leica LIF", _WITH_BIO_FORMATS),
    (rb"\x89HDF\r\n", "HDF5", "save its images as TIFF, with Fiji or with h5py and tifffile"),
    (rb"8BPS", "Photoshop", "export it as PNG"),
    (rb"\x76\x2f\x31\x01", "OpenEXR", "convert it to TIFF with ImageMagick"),
    (rb"\xff\x0a|\0\0\0\x0cJXL ", "JPEG XL", "convert it to PNG with djxl"),
)


def why_not_read(file: BinaryIO) -> str:
    """Return the name of a known format with advice, or "" for any other content."""
    file.seek(0)
    head = file.read(_HEAD_BYTES)
    if head.startswith(_GZIP_START):
        with suppress(zlib.error):
            head = zlib.decompressobj(_GZIP_WINDOW).decompress(head, _HEAD_BYTES)
    for start, name, advice in _KINDS:
        if re.match(start, head, re.DOTALL):
            return f"divseg does not read {name} files; {advice}"
    return ""


def other_format_in(path: Path) -> str:
    """Return a message for a file of a known format, or for a folder's first such file, or ""."""
    inside = (folder / x for folder, _, names in walk(path) for x in sorted(names))
    for each in [path] if path.is_file() else islice(inside, _SAMPLED_FILES):
        with suppress(OSError):
            if each.is_file() and not is_hidden_or_system(each.name):
                with each.open("rb") as file:
                    if cause := why_not_read(file):
                        return f"{each}: {cause}"
    return ""


def why_no_photos(folder: Path) -> str:
    return other_format_in(folder) or f"{folder}: it holds no photos"
