"""A video's frame times and key frames, read from its packets without decoding them."""

from dataclasses import dataclass, field, replace
from typing import BinaryIO

import av
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream

from divseg_engine.core.tasks import CancelToken, Progress
from divseg_engine.imaging.clips import DEFAULT_FRAME_PERIOD
from divseg_engine.imaging.video.damage import (
    ends_mid_packet,
    fix_avi_timestamps,
    read_avi_index,
    rows_before_damage,
    usual_step,
)
from divseg_engine.imaging.video.packet_table import UNKNOWN, PacketTable, read_packet_table

# These store only the decoding order, so their timestamps are wrong for reordered frames.
_UNORDERED_FORMATS = {"avi", "asf"}
# Their headers say how long the whole file is. For other formats FFmpeg guesses.
_TIMED_FORMATS = {"matroska,webm", "flv"}


@dataclass(frozen=True)
class FrameIndexParameters:
    """The tuned numbers for finding missing frames.

    Where no reason is given, the value was set by hand.
    """

    # A video is truncated if it is shorter than its header says by more than both of these.
    end_tolerance_seconds: float = 0.15
    end_tolerance_frames: float = 2.5
    # A gap of this many times all frames found is a jump of the clock, and gets no numbers.
    max_lost_per_frame: int = 20


_PARAMS = FrameIndexParameters()


@dataclass(frozen=True, eq=False)
class FrameIndex:
    """Frames are numbered from 0 in presentation order. Lost frames have numbers too."""

    # Seconds after the first frame.
    times: np.ndarray
    # Each frame's timestamp, ascending. None if they are unusable, so that frames are counted.
    timestamps: np.ndarray | None
    # For each key frame that decoding can start from, its timestamp and where to seek for it.
    keys: np.ndarray
    # If frames are counted: each packet's number in the order of decoding, by its position.
    packet_numbers: dict[int, int] = field(default_factory=dict)
    # The frames that damage has removed or may have spoiled.
    gaps: tuple[range, ...] = ()
    # A sentence that says where the video is cut off. Empty if the file is whole.
    cut_off: str = ""
    # The position in the file of a last packet that is incomplete.
    truncated_packet: int | None = None


def read_frame_index(
    container: InputContainer,
    stream: VideoStream,
    file: BinaryIO,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> FrameIndex:
    """Index a video stream. `file` is the container's file, opened a second time."""
    name, size = container.format.name, container.size or 0
    index = read_avi_index(stream) if name == "avi" else {}
    table = read_packet_table(container, stream, progress, cancel)
    rows, truncated_packet = table.rows, None
    has_partial_packet = name == "mpegts" and ends_mid_packet(rows, size)
    if len(rows) and (rows["is_corrupt"][-1] or has_partial_packet):
        rows, truncated_packet = rows[:-1], int(rows["pos"][-1])
    # What comes before the first key frame cannot be decoded.
    rows = rows[rows["is_key"].argmax() :] if len(rows) else rows
    damaged, reached = rows_before_damage(rows, name, file), table.ends
    if damaged and name == "avi":
        unit = float(stream.time_base or 1)
        counted = rows["dts"][-1]
        fix_avi_timestamps(rows, damaged, index, 0 if table.is_truncated else stream.frames)
        reached = {stream.index: reached[stream.index] + (rows["dts"][-1] - counted) * unit}
    frame_index = _with_gaps(
        _index_from_packets(rows, table, container, stream), rows, damaged, stream
    )
    times, cut_off = frame_index.times, ""
    declared = _declared_duration(container, stream, reached, times)
    if len(times) and (declared or table.is_truncated or has_partial_packet):
        of_all = f" of {declared:.1f}" * bool(declared)
        cut_off = f"The video is cut off after {times[-1]:.1f}{of_all} s."
    return replace(frame_index, cut_off=cut_off, truncated_packet=truncated_packet)


def _index_from_packets(
    rows: np.ndarray, table: PacketTable, container: InputContainer, stream: VideoStream
) -> FrameIndex:
    """Index the frames by their presentation timestamps, or count them if those are unusable."""
    shown, decoded, is_visible = rows["pts"], rows["dts"], rows["is_hidden"] == 0
    decoder, unit = stream.codec_context, float(stream.time_base or 1)
    keys = np.column_stack([shown, np.where(decoded == UNKNOWN, shown, decoded)])
    # A palette comes with an earlier packet, which a seek would skip.
    keys = keys[(rows["is_key"] > 0) & (decoder.pix_fmt != "pal8")]
    is_unordered = container.format.name in _UNORDERED_FORMATS and (
        decoder.has_b_frames or table.has_field_packets
    )
    known = decoded[decoded != UNKNOWN]
    if len(rows) and not is_unordered and UNKNOWN not in shown and (np.diff(known) >= 0).all():
        # Leading frames refer to one before the first key frame, so they cannot be decoded.
        timestamps = np.sort(shown[is_visible & (shown >= shown[0])])
        if len(timestamps) and np.diff(timestamps).all():
            return FrameIndex((timestamps - timestamps[0]) * unit, timestamps, keys)
    # FFmpeg's guess follows the packets, and so would be the rate of the fields.
    own_rate = decoder.framerate if table.has_field_packets else None
    rate = own_rate or stream.guessed_rate or stream.average_rate
    times = _counted_times(
        decoded[is_visible], unit, 1 / float(rate) if rate else DEFAULT_FRAME_PERIOD
    )
    numbers = {pos: number for number, pos in enumerate(rows["pos"][is_visible].tolist())}
    return FrameIndex(times, None, keys[:0], numbers)


def _counted_times(decoded: np.ndarray, unit: float, period: float) -> np.ndarray:
    """Return frame times from decoding timestamps.

    Where those are missing or jump back, as in joined files, a frame lasts `period` seconds.
    """
    is_known = decoded != UNKNOWN
    steps = np.diff(np.where(is_known, decoded, 0)) * unit
    steps = np.where(is_known[1:] & is_known[:-1] & (steps > 0), steps, period)
    return np.concatenate([[0.0], np.cumsum(steps)])[: len(decoded)]


def _with_gaps(
    found: FrameIndex, rows: np.ndarray, damaged: list[int], stream: VideoStream
) -> FrameIndex:
    """Give numbers to the frames that were lost after each damaged row, at the usual frame rate."""
    times, timestamps = found.times, found.timestamps
    period, budget = usual_step(times), _PARAMS.max_lost_per_frame * len(times)
    frame_numbers = np.arange(len(times))  # each found frame's number, once the lost ones count
    gaps = []
    for intact, resumed in _damaged_spans(found, rows, damaged, stream.codec_context.reorder_depth):
        lost = round((times[resumed] - times[intact]) / period) - (resumed - intact)
        if 0 < lost <= budget:
            budget -= lost
            frame_numbers[intact + 1 :] += lost
            gaps.append(range(frame_numbers[intact] + 1, frame_numbers[resumed]))
    if not gaps:
        return found
    numbers = np.arange(frame_numbers[-1] + 1)
    # Frames inside a gap are never shown, so they get even times like the lost ones.
    is_intact = ~np.isin(frame_numbers, np.concatenate([np.array(gap) for gap in gaps]))
    if timestamps is not None:
        ticks = np.interp(numbers, frame_numbers[is_intact], timestamps[is_intact] - timestamps[0])
        timestamps = timestamps[0] + np.rint(ticks).astype(np.int64)
    packet_numbers = {
        pos: int(frame_numbers[number]) for pos, number in found.packet_numbers.items()
    }
    times = np.interp(numbers, frame_numbers[is_intact], times[is_intact])
    return FrameIndex(times, timestamps, found.keys, packet_numbers, tuple(gaps))


def _damaged_spans(
    found: FrameIndex, rows: np.ndarray, damaged: list[int], reorder_depth: int
) -> list[tuple[int, int]]:
    """Return the last intact frame before each damaged place, and the key frame after it."""
    spans: list[tuple[int, int]] = []
    last, key_rows = len(found.times) - 1, np.flatnonzero(rows["is_key"])
    unshown = len(rows) - len(found.times)
    for row in damaged:
        # The frames that the decoder still holds back may lie after one that was lost.
        intact, resumed = max(row - unshown - reorder_depth - 1, 0), last
        if (later := key_rows[key_rows > row]).size:
            resumed = later[0] - unshown
            if found.timestamps is not None:
                resumed = np.searchsorted(found.timestamps, rows["pts"][later[0]])
        if spans and intact < spans[-1][1]:
            intact = spans.pop()[0]
        if intact < min(resumed, last):
            spans.append((intact, int(min(resumed, last))))
    return spans


def _declared_duration(
    container: InputContainer, stream: VideoStream, ends: dict[int, float], times: np.ndarray
) -> float:
    """Return the header's duration in seconds if the file ends well before it, and otherwise 0."""
    name, unit = container.format.name, float(stream.time_base or 0)
    if name in _TIMED_FORMATS:
        length, reached = (container.duration or 0) / av.time_base, max(ends.values())
    elif name == "avi":
        length, reached = stream.frames * unit, ends[stream.index]
    elif stream.frames:
        length = (stream.duration or 0) * unit
        reached = ends[stream.index] - (stream.start_time or 0) * unit
    else:
        return 0
    longest = np.diff(times).max() if len(times) > 1 else length
    tolerance = max(_PARAMS.end_tolerance_seconds, _PARAMS.end_tolerance_frames * longest)
    return length if length - reached > tolerance else 0
