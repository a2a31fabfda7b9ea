"""Finding where a demuxer has passed over damaged bytes, which it does in silence.

A pause in the timestamps proves nothing, since the frame rate may vary. Each format needs a sign
from its bytes too. MP4 and MOV need none: their index lists every frame.
"""

import os
from typing import BinaryIO

import numpy as np
from av.video.stream import VideoStream

from divseg_engine.imaging.video.packet_table import UNKNOWN

_TRANSPORT_PACKETS = (188, 192, 204)  # bytes
_TRANSPORT_SYNC, _PACK_HEADER = 0x47, 0xBA
_LAST_STARTS = 2  # One frame's distance from the end could fit another packet size by chance.
_MOST_CHECKED_BYTES = 1 << 22  # of a transport stream, at each pause
# The most bytes that a sound file spends on headers and padding: between two frames, and again
# for each packet of any stream.
_OVERHEAD = {"matroska,webm": (48, 16), "flv": (128, 24), "asf": (8192, 64)}
_CHUNK_HEAD = 8  # bytes, in an AVI file
_LIST_HEADS = (b"LIST", b"RIFF")
_PAUSE = 1.5  # A step that is this many times the usual one has room for another frame.

AviIndex = dict[int, tuple[int, bool]]


def usual_step(stamps: np.ndarray) -> float:
    """Return the length of most frames. It is a mean, because stamps are rounded."""
    steps = np.diff(stamps)
    if not (steps := steps[steps > 0]).size:
        return np.inf
    median = np.sort(steps)[(len(steps) - 1) // 2]
    return float(steps[abs(steps - median) < (_PAUSE - 1) * median].mean())


def torn_rows(rows: np.ndarray, format_name: str, file: BinaryIO) -> list[int]:
    """Return the rows of a packet table after which bytes of the file were passed over."""
    if format_name == "mpeg":
        return [a for a, b in _pauses(rows) if not _has_whole_packs(file, *rows["pos"][[a, b]])]
    if format_name == "mpegts":
        return [
            a
            for a, b in _pauses(rows)
            # FFmpeg flags a break in the packets' counters, up to one frame early.
            if rows["is_corrupt"][max(a - 1, 0) : b + 1].any()
            or not _keeps_sync(file, *rows["pos"][[a, b]])
        ]
    placed = np.flatnonzero(rows["pos"] != UNKNOWN)
    positions = rows["pos"][placed]
    unexplained = np.diff(positions - rows["before"][placed])
    counts = np.diff(rows["rank"][placed])
    if format_name == "avi":
        suspects = np.flatnonzero(unexplained > (_CHUNK_HEAD + 1) * counts)
        return [int(placed[n]) for n in suspects if not _has_whole_chunks(file, *positions[n:][:2])]
    if format_name not in _OVERHEAD:
        return []
    per_frame, per_packet = _OVERHEAD[format_name]
    # It is negative where the demuxer has gone back into a torn packet.
    return placed[:-1][abs(unexplained) > per_frame + per_packet * counts].tolist()


def read_avi_index(stream: VideoStream) -> AviIndex:
    """Return each packet's stamp and key flag by position. Ask before demuxing adds to it."""
    return {e.pos + _CHUNK_HEAD: (e.timestamp, e.is_keyframe) for e in stream.index_entries}


def restamp_avi(rows: np.ndarray, torn: list[int], index: AviIndex, length: int) -> None:
    """Correct the stamps after each torn row. An AVI stores none, so FFmpeg counts what it finds.

    The index knows them. Without it, what is missing from the header's `length` is shared out
    by the bytes that were lost. With neither, the lost bytes are taken for average frames.
    """
    if all(stamp <= rows["dts"][-1] for stamp, _ in index.values()):
        index = {}  # The file has none, and FFmpeg has listed what it found.
    sizes, step = np.diff(rows["pos"]), usual_step(rows["dts"])
    if (missing := length - rows["dts"][-1] - step) >= 0:
        guesses = missing * sizes[torn] / sizes[torn].sum()
    else:
        average = (rows["before"][-1] - rows["before"][0]) / len(sizes)
        guesses = np.maximum(sizes[torn] / average - 1, 0) * step
    for row, guess in zip(torn, guesses, strict=True):
        later = rows[row + 1 :]
        stamp, _ = index.get(later["pos"][0], (later["dts"][0] + round(guess), False))
        later["dts"] += stamp - later["dts"][0]
    rows["is_key"] = [index.get(pos, (0, key))[1] for pos, key in rows[["pos", "is_key"]].tolist()]
    rows["pts"] = UNKNOWN


def is_ragged(rows: np.ndarray, file_size: int) -> bool:
    """Whether a transport stream ends inside one of its fixed-size packets."""
    starts = rows["pos"][rows["pos"] != UNKNOWN][-_LAST_STARTS:]
    return not any(((file_size - starts) % size == 0).all() for size in _TRANSPORT_PACKETS)


def _pauses(rows: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs of rows between which the clock has room for more frames than there are."""
    timed = np.flatnonzero((rows["pos"] != UNKNOWN) & (rows["dts"] != UNKNOWN))
    spare = np.diff(rows["dts"][timed]) / usual_step(rows["dts"][rows["dts"] != UNKNOWN])
    found = np.flatnonzero(spare - np.diff(timed) > _PAUSE - 1)
    return list(zip(timed[found].tolist(), timed[found + 1].tolist(), strict=True))


def _has_whole_packs(file: BinaryIO, start: int, stop: int) -> bool:
    """Whether the headers lead from one packet of an MPEG program stream to another."""
    while start < stop:
        file.seek(start)
        head = file.read(14)
        if len(head) < 14 or not head.startswith(b"\0\0\1"):
            return False
        if head[3] != _PACK_HEADER:
            start += 6 + int.from_bytes(head[4:6])
        else:
            is_mpeg_2 = head[4] >> 6 == 1
            start += 14 + (head[13] & 7) if is_mpeg_2 else 12
    return start == stop


def _keeps_sync(file: BinaryIO, start: int, stop: int) -> bool:
    file.seek(start)
    data = np.frombuffer(file.read(min(max(stop - start, 0), _MOST_CHECKED_BYTES)), np.uint8)
    # Packets of 192 bytes begin with a timecode of four.
    starts = (data[offset::size] for size in _TRANSPORT_PACKETS for offset in (0, 4))
    return any((each == _TRANSPORT_SYNC).all() for each in starts)


def _has_whole_chunks(file: BinaryIO, start: int, stop: int) -> bool:
    """Whether the chunks' lengths lead from one packet of an AVI to another."""
    file.seek(start - _CHUNK_HEAD)
    while file.tell() < stop - _CHUNK_HEAD:
        name, length = file.read(4), int.from_bytes(file.read(4), "little")
        if not name.replace(b" ", b"").isalnum():
            return False
        file.seek(4 if name in _LIST_HEADS else length + length % 2, os.SEEK_CUR)
    return file.tell() == stop - _CHUNK_HEAD
