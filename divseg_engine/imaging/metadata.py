"""Taking the metadata out of a JPEG or PNG file, without touching its compressed pixels.

Each format has a list of what may stay, so a kind of metadata that is unknown here goes too.
"""

import re
import zlib

from divseg_engine.imaging.png_chunks import SIGNATURE

# Inside a scan, 0xFF is followed by 0 or by a restart marker. More of them are padding.
_JPEG_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
_START_OF_IMAGE, _END_OF_IMAGE = b"\xff\xd8", b"\xff\xd9"
_START_OF_SCAN, _APP0, _APP2, _APP14 = 0xDA, 0xE0, 0xE2, 0xEE
# Frame headers, Huffman and quantisation tables, scans, line counts and restart intervals.
_JPEG_PIXEL_SEGMENTS = {*range(0xC0, 0xD0), *range(0xDA, 0xDE)} - {0xC8}
_COLOUR_HEADER_BYTES = 12  # of a JFIF segment before its thumbnail, and of an Adobe segment

# The pixels, and the chunks that hold only numbers about colour and the size of a pixel.
_PNG_PIXEL_CHUNKS = {
    *(b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS"),
    *(b"gAMA", b"cHRM", b"sRGB", b"cICP", b"sBIT", b"pHYs"),
}


def plain_jpeg(content: bytes, *, keep_metadata: bool = False) -> bytes:
    """Return the file's first image alone.

    What follows it always goes, because Ultralytics takes such a file for damaged. Phones put
    videos, depth maps and previews there.
    """
    parts, position = [_START_OF_IMAGE], len(_START_OF_IMAGE)
    while (found := _JPEG_MARKER.search(content, position)) and found[0] != _END_OF_IMAGE:
        start = found.end() + 2
        position = found.end() + max(2, int.from_bytes(content[found.end() : start]))
        marker = found[1][0]
        body = _kept_of_segment(marker, content[start:position], keep_metadata)
        if body is not None:
            parts += found[0], (len(body) + 2).to_bytes(2), body
        if marker == _START_OF_SCAN:
            following = _JPEG_MARKER.search(content, position)
            parts.append(content[position : following.start() if following else None])
    return b"".join([*parts, _END_OF_IMAGE])


def _kept_of_segment(marker: int, body: bytes, keep_metadata: bool) -> bytes | None:
    if marker == _APP2 and body.startswith(b"MPF\0"):  # It lists the images after the first.
        return None
    if keep_metadata or marker in _JPEG_PIXEL_SEGMENTS:
        return body
    # These two tell a decoder whether the channels are YCbCr or RGB.
    if marker == _APP0 and body.startswith(b"JFIF\0"):
        return body[:_COLOUR_HEADER_BYTES] + b"\0\0"  # A thumbnail of 0x0 pixels follows.
    if marker == _APP14 and body.startswith(b"Adobe"):
        return body[:_COLOUR_HEADER_BYTES]
    return None


def plain_png(content: bytes, *, keep_metadata: bool = False) -> bytes:
    """Return the file up to its last chunk. Damaged optional chunks always go."""
    parts, position = [SIGNATURE], len(SIGNATURE)
    while (kind := content[position + 4 : position + 8]).isalpha() and kind != b"IEND":
        end = position + 12 + int.from_bytes(content[position : position + 4])
        chunk, position = content[position:end], end
        is_required = kind[:1].isupper()
        is_intact = is_required or zlib.crc32(chunk[4:-4]).to_bytes(4) == chunk[-4:]
        if is_intact and (keep_metadata or kind in _PNG_PIXEL_CHUNKS):
            parts.append(chunk)
    return b"".join([*parts, b"\0\0\0\0IEND", zlib.crc32(b"IEND").to_bytes(4)])
