"""A table of a video's packets, read in one pass without decoding them."""

from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import av
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream

from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.imaging.video.h264_fields import FieldPairs

UNKNOWN = -(2**63)
# `before` counts the bytes of all earlier packets, of any stream, and `rank` those packets.
_COLUMNS = ("pts", "dts", "pos", "is_key", "is_hidden", "is_corrupt", "before", "rank")
_ROW = np.dtype([(name, np.int64) for name in _COLUMNS])


@dataclass(frozen=True, eq=False)
class PacketTable:
    # A row for each frame, in the order of decoding.
    rows: np.ndarray
    # Where each stream ends, in seconds, by its index.
    ends: dict[int, float]
    # Whether the file ends inside a packet.
    is_truncated: bool
    # Whether a frame's two fields had a packet each.
    has_field_packets: bool


def packets(container: InputContainer, *streams: VideoStream) -> Iterator[av.Packet]:
    """Yield the packets up to the end of the file, or to where it cannot be demuxed further."""
    with suppress(av.FFmpegError, IndexError):  # the latter, for a stream that begins half-way
        yield from (packet for packet in container.demux(*streams) if packet.size)


def read_packet_table(
    container: InputContainer,
    stream: VideoStream,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> PacketTable:
    rows, ends, size = array("q"), {stream.index: 0.0}, container.size or 0
    decoder = stream.codec_context
    fields = FieldPairs(decoder.extradata or b"") if decoder.name == "h264" else None
    before, is_truncated, has_field_packets = 0, False, False
    for rank, packet in enumerate(packets(container)):
        check_cancelled(cancel)
        pts, dts, index = packet.pts, packet.dts, packet.stream.index
        if (timestamp := dts if pts is None else pts) is not None and packet.time_base:
            end = (timestamp + (packet.duration or 0)) * float(packet.time_base)
            ends[index] = max(ends.get(index, 0.0), end)
        is_truncated = packet.is_corrupt
        if index == stream.index:
            if fields and fields.is_second_field(memoryview(packet)):
                has_field_packets = True
                rows[_COLUMNS.index("is_corrupt") - len(_COLUMNS)] |= packet.is_corrupt
            else:
                rows.extend(UNKNOWN if each is None else each for each in (pts, dts, packet.pos))
                rows.extend((packet.is_keyframe, packet.is_discard, is_truncated, before, rank))
            if progress and packet.pos:
                progress(min(packet.pos, size), size)
        before += packet.size + sum(each.data_size for each in packet.iter_sidedata())
    return PacketTable(np.array(rows, np.int64).view(_ROW), ends, is_truncated, has_field_packets)
