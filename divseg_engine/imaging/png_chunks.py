"""Reading the PNG metadata that Pillow misses, and removing chunks that make it refuse a file."""

import os
import zlib
from io import BytesIO
from typing import Any, BinaryIO

SIGNATURE = b"\x89PNG\r\n\x1a\n"

_PILLOW_CHUNK_LIMIT = 1 << 20  # bytes of one chunk; it refuses a file with more
_MAX_METADATA_BYTES = 32 << 20  # bytes of all chunks
_PIXEL_CHUNKS = (b"IDAT", b"fdAT")
_XMP = b"XML:com.adobe.xmp\0"


def without_bad_chunks(file: BinaryIO) -> tuple[BinaryIO, dict[str, Any]]:
    """Return the file without damaged or huge optional chunks, and entries for Pillow's `info`.

    The file is copied only if a chunk has to go.
    """
    info: dict[str, Any] = {}
    cuts = []
    budget = _MAX_METADATA_BYTES
    file.seek(len(SIGNATURE))
    while len(head := file.read(8)) == 8 and head[4:].isalpha() and head[4:] != b"IEND":
        kind, length = head[4:], int.from_bytes(head[:4])
        start, end = file.tell() - 8, file.tell() + length + 4
        if kind[:1].islower() and kind not in _PIXEL_CHUNKS:
            content = _content(kind, file.read(length + 4), budget) if length < budget else None
            budget -= len(content or b"")
            if content is None or len(content) >= _PILLOW_CHUNK_LIMIT:
                cuts.append((start, end))
            if content:
                info |= _info_entries(kind, content)
        file.seek(end)
    return (_without(file, cuts) if cuts else file), info


def _content(kind: bytes, body: bytes, budget: int) -> bytes | None:
    """Return a chunk's data with its compressed part inflated, or None if it is damaged."""
    data = body[:-4]
    if zlib.crc32(kind + data).to_bytes(4) != body[-4:]:
        return None
    keyword, _, rest = data.partition(b"\0")
    if kind == b"iTXt" and rest[:1] == b"\1":
        packed = rest[2:].split(b"\0", 2)[-1]
    elif kind in (b"zTXt", b"iCCP"):
        packed = rest[1:]
    else:
        return data
    try:
        return keyword + b"\0" + zlib.decompressobj().decompress(packed, budget)
    except zlib.error:
        return None


def _info_entries(kind: bytes, content: bytes) -> dict[str, Any]:
    if kind == b"eXIf":  # some writers put it after the pixels
        return {"exif": content}
    if kind == b"cICP" and len(content) == 4:
        return {"cicp": (content[0], content[1])}
    if len(content) >= _PILLOW_CHUNK_LIMIT and kind == b"iCCP":
        return {"icc_profile": content.partition(b"\0")[2]}
    if len(content) >= _PILLOW_CHUNK_LIMIT and content.startswith(_XMP):
        return {"xmp": content}
    return {}


def _without(file: BinaryIO, cuts: list[tuple[int, int]]) -> BinaryIO:
    """Return a copy of the file without these ranges of bytes."""
    copy, size = BytesIO(), file.seek(0, os.SEEK_END)
    file.seek(0)
    for start, end in (*cuts, (size, size)):
        copy.write(file.read(max(0, start - file.tell())))
        file.seek(end)
    return copy
