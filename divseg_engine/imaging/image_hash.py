"""A hash of a photo's compressed pixels, which stays the same when only metadata is edited."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import matches
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.planes import plane_at
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.png_chunks import SIGNATURE

_HASH_DIGITS = 16
_JPEG_START, _JPEG_END, _JPEG_SCAN = b"\xff\xd8", b"\xff\xd9", 0xDA
_JPEG_METADATA = {*range(0xE0, 0xF0), 0xFE}  # the application segments, and the comment
_PNG_PIXELS = {b"IHDR", b"PLTE", b"tRNS", b"IDAT"}


def image_hash(path: Path, fingerprint: str) -> str:
    """Return the hash of a JPEG's or a PNG's pixel data and orientation. It decodes nothing.

    It is empty for other formats, and if the file cannot be read or no longer has `fingerprint`.
    The fingerprint of a stack's plane already ends in such a hash.
    """
    if plane_at(path):
        return fingerprint.rpartition("-")[2]
    with suppress(OSError, InputError):
        return _image_hash(path, fingerprint)
    return ""


@lru_cache(maxsize=256)  # The window saves a photo's labels after every gesture.
def _image_hash(path: Path, fingerprint: str) -> str:
    with long_path(path).open("rb") as file:
        if not file.read(len(SIGNATURE)).startswith((_JPEG_START, SIGNATURE)):
            return ""
        file.seek(0)
        data = file.read()
    if not matches(data, fingerprint):
        raise InputError(f"{path}: the photo has changed meanwhile")
    digest = hashlib.sha256(bytes([Photo(path).header().orientation]))
    for part in _jpeg_parts(data) if data.startswith(_JPEG_START) else _png_parts(data):
        digest.update(part)
    return digest.hexdigest()[:_HASH_DIGITS]


def _jpeg_parts(data: bytes) -> Iterator[memoryview]:
    view, at = memoryview(data), len(_JPEG_START)
    # Each segment is 0xFF, a marker, and a length that counts itself.
    while at + 4 < len(data) and data[at] == 0xFF and data[at + 1] not in (_JPEG_SCAN, 0xFF):
        end = at + 2 + int.from_bytes(view[at + 2 : at + 4])
        if data[at + 1] not in _JPEG_METADATA:
            yield view[at:end]
        at = end
    # Phones append previews and videos after the image's end.
    end = data.find(_JPEG_END, at)
    yield view[at:] if end < 0 else view[at:end]


def _png_parts(data: bytes) -> Iterator[memoryview]:
    view, at = memoryview(data), len(SIGNATURE)
    # Each chunk is a length, a type, the content and a checksum.
    while at < len(data):
        end = at + 8 + int.from_bytes(view[at : at + 4])
        if data[at + 4 : at + 8] in _PNG_PIXELS:
            yield view[at + 8 : end]
        at = end + 4
