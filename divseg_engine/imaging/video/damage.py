"""Finding where a demuxer has silently skipped damaged bytes.

A pause in the timestamps proves nothing, since the frame rate may vary. Each format needs evidence
from its bytes too. MP4 and MOV need none, because their index lists every frame.
"""

import os
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from av.video.stream import VideoStream

from divseg_engine.imaging.video.packet_table import UNKNOWN

_TRANSPORT_PACKETS = (188, 192, 204)  # bytes
_TRANSPORT_SYNC, _PACK_HEADER = 0x47, 0xBA
# The most bytes that an intact file spends on headers and padding: between two frames, and again
# for each packet of any stream.
_OVERHEAD = {"matroska,webm": (48, 16), "flv": (128, 24), "asf": (8192, 64)}
_CHUNK_HEAD = 8  # bytes, in an AVI file
_LIST_HEADS = (b"LIST", b"RIFF")

AviIndex = dict[int, tuple[int, bool]]


@dataclass(frozen=True)
class DamageParameters:
    """The tuned numbers for finding lost data.

    Where no reason is given, the value was set by hand.
    """

    # A step between timestamps of this many times the usual one has room for another frame.
    pause_factor: float = 1.5
    # How many frames must agree on the packet size at a file's end. One could fit by chance.
    checked_last_frames: int = 2
    # How much of a transport stream is checked at each pause.
    max_checked_bytes: int = 1 << 22


_PARAMS = DamageParameters()


def usual_step(timestamps: np.ndarray) -> float:
    """Return the duration of most frames. It is a mean, because timestamps are rounded."""
    steps = np.diff(timestamps)
    if not (steps := steps[steps > 0]).size:
        return np.inf
    median = np.sort(steps)[(len(steps) - 1) // 2]
    return float(steps[abs(steps - median) < (_PARAMS.pause_factor - 1) * median].mean())


def rows_before_damage(rows: np.ndarray, format_name: str, file: BinaryIO) -> list[int]:
    """Return the rows of a packet table after which bytes of the file were skipped."""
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
    # It is negative where the demuxer has gone back into a damaged packet.
    return placed[:-1][abs(unexplained) > per_frame + per_packet * counts].tolist()


def read_avi_index(stream: VideoStream) -> AviIndex:
    """Return each packet's timestamp and key flag, by its position.

    Call this before demuxing, which adds entries to the index.
    """
    return {e.pos + _CHUNK_HEAD: (e.timestamp, e.is_keyframe) for e in stream.index_entries}


def fix_avi_timestamps(rows: np.ndarray, damaged: list[int], index: AviIndex, length: int) -> None:
    """Correct the timestamps after each damaged row, in place.

    AVI packets have none, so FFmpeg counts the packets that it finds. The file's index has the true
    ones. Without an index, the frames that are missing from the header's `length` are divided among
    the gaps by their lost bytes. Without both, lost bytes count as frames of average size.
    """
    if all(timestamp <= rows["dts"][-1] for timestamp, _ in index.values()):
        index = {}  # The file has none, and FFmpeg has listed what it found.
    sizes, step = np.diff(rows["pos"]), usual_step(rows["dts"])
    if (missing := length - rows["dts"][-1] - step) >= 0:
        guesses = missing * sizes[damaged] / sizes[damaged].sum()
    else:
        average = (rows["before"][-1] - rows["before"][0]) / len(sizes)
        guesses = np.maximum(sizes[damaged] / average - 1, 0) * step
    for row, guess in zip(damaged, guesses, strict=True):
        later = rows[row + 1 :]
        timestamp, _ = index.get(later["pos"][0], (later["dts"][0] + round(guess), False))
        later["dts"] += timestamp - later["dts"][0]
    rows["is_key"] = [index.get(pos, (0, key))[1] for pos, key in rows[["pos", "is_key"]].tolist()]
    rows["pts"] = UNKNOWN


def ends_mid_packet(rows: np.ndarray, file_size: int) -> bool:
    """Return whether a transport stream ends inside one of its fixed-size packets."""
    starts = rows["pos"][rows["pos"] != UNKNOWN][-_PARAMS.checked_last_frames :]
    return not any(((file_size - starts) % size == 0).all() for size in _TRANSPORT_PACKETS)


def _pauses(rows: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs of rows between which the clock has room for more frames than there are."""
    timed = np.flatnonzero((rows["pos"] != UNKNOWN) & (rows["dts"] != UNKNOWN))
    spare = np.diff(rows["dts"][timed]) / usual_step(rows["dts"][rows["dts"] != UNKNOWN])
    found = np.flatnonzero(spare - np.diff(timed) > _PARAMS.pause_factor - 1)
    return list(zip(timed[found].tolist(), timed[found + 1].tolist(), strict=True))


def _has_whole_packs(file: BinaryIO, start: int, stop: int) -> bool:
    """Return whether an MPEG program stream's headers lead from one packet to another."""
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
    """Return whether each transport packet between two positions has its sync byte."""
    file.seek(start)
    data = np.frombuffer(file.read(min(max(stop - start, 0), _PARAMS.max_checked_bytes)), np.uint8)
    # Packets of 192 bytes begin with a timecode of four.
    starts = (data[offset::size] for size in _TRANSPORT_PACKETS for offset in (0, 4))
    return any((each == _TRANSPORT_SYNC).all() for each in starts)


def _has_whole_chunks(file: BinaryIO, start: int, stop: int) -> bool:
    """Return whether an AVI's chunk lengths lead from one packet to another."""
    file.seek(start - _CHUNK_HEAD)
    while file.tell() < stop - _CHUNK_HEAD:
        name, length = file.read(4), int.from_bytes(file.read(4), "little")
        if not name.replace(b" ", b"").isalnum():
            return False
        file.seek(4 if name in _LIST_HEADS else length + length % 2, os.SEEK_CUR)
    return file.tell() == stop - _CHUNK_HEAD
