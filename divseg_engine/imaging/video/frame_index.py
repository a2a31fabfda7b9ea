"""When each frame of a video is shown, read from its packets without decoding them."""

from dataclasses import dataclass, field, replace
from typing import BinaryIO

import av
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream

from divseg_engine.core.tasks import CancelToken, Progress
from divseg_engine.imaging.clips import DEFAULT_FRAME_PERIOD
from divseg_engine.imaging.video.damage import (
    is_ragged,
    read_avi_index,
    restamp_avi,
    torn_rows,
    usual_step,
)
from divseg_engine.imaging.video.packet_table import UNKNOWN, PacketTable, read_packet_table

# These store the order of decoding alone, so their stamps are not those of reordered frames.
_UNORDERED_FORMATS = {"avi", "asf"}
# Their headers say how long the whole file is. For other formats FFmpeg guesses.
_TIMED_FORMATS = {"matroska,webm", "flv"}
_SLACK_SECONDS, _SLACK_FRAMES = 0.15, 2.5
# A gap of this many times the frames that are there is a jump of the clock, and gets no numbers.
_MOST_LOST_PER_FRAME = 20


@dataclass(frozen=True, eq=False)
class FrameIndex:
    """Frames are numbered from 0, in the order in which they are shown. Lost ones count too."""

    # Seconds after the first frame.
    times: np.ndarray
    # Each frame's stamp, rising. None if stamps do not tell frames apart: then they are counted.
    stamps: np.ndarray | None
    # For each key frame that decoding can start from, its stamp and where to seek for it.
    keys: np.ndarray
    # If frames are counted: each packet's number in the order of decoding, by its position.
    packet_numbers: dict[int, int] = field(default_factory=dict)
    # The frames that damage has removed or may have spoiled.
    gaps: tuple[range, ...] = ()
    # Empty if the file is whole.
    cut_off: str = ""
    # Where in the file the packet begins that the cut went through.
    torn_at: int | None = None


def read_frame_index(
    container: InputContainer,
    stream: VideoStream,
    file: BinaryIO,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> FrameIndex:
    """`file` is the container's file, opened a second time."""
    name, size = container.format.name, container.size or 0
    index = read_avi_index(stream) if name == "avi" else {}
    table = read_packet_table(container, stream, progress, cancel)
    rows, torn_at = table.rows, None
    ends_ragged = name == "mpegts" and is_ragged(rows, size)
    if len(rows) and (rows["is_corrupt"][-1] or ends_ragged):
        rows, torn_at = rows[:-1], int(rows["pos"][-1])
    # What comes before the first key frame cannot be decoded.
    rows = rows[rows["is_key"].argmax() :] if len(rows) else rows
    torn, reached = torn_rows(rows, name, file), table.ends
    if torn and name == "avi":
        unit = float(stream.time_base or 1)
        counted = rows["dts"][-1]
        restamp_avi(rows, torn, index, 0 if table.is_torn else stream.frames)
        reached = {stream.index: reached[stream.index] + (rows["dts"][-1] - counted) * unit}
    frame_index = _with_gaps(_schedule(rows, table, container, stream), rows, torn, stream)
    times, cut_off = frame_index.times, ""
    promised = _promised_end(container, stream, reached, times)
    if len(times) and (promised or table.is_torn or ends_ragged):
        of_all = f" of {promised:.1f}" * bool(promised)
        cut_off = f"The video is cut off after {times[-1]:.1f}{of_all} s."
    return replace(frame_index, cut_off=cut_off, torn_at=torn_at)


def _schedule(
    rows: np.ndarray, table: PacketTable, container: InputContainer, stream: VideoStream
) -> FrameIndex:
    shown, decoded, is_visible = rows["pts"], rows["dts"], rows["is_hidden"] == 0
    decoder, unit = stream.codec_context, float(stream.time_base or 1)
    keys = np.column_stack([shown, np.where(decoded == UNKNOWN, shown, decoded)])
    # A palette comes with an earlier packet, which a seek would pass over.
    keys = keys[(rows["is_key"] > 0) & (decoder.pix_fmt != "pal8")]
    is_unordered = container.format.name in _UNORDERED_FORMATS and (
        decoder.has_b_frames or table.has_field_packets
    )
    known = decoded[decoded != UNKNOWN]
    if len(rows) and not is_unordered and UNKNOWN not in shown and (np.diff(known) >= 0).all():
        # Frames that lean on one before the first key frame cannot be decoded, though they follow.
        stamps = np.sort(shown[is_visible & (shown >= shown[0])])
        if len(stamps) and np.diff(stamps).all():
            return FrameIndex((stamps - stamps[0]) * unit, stamps, keys)
    # FFmpeg's guess follows the packets, and so would be the rate of the fields.
    own_rate = decoder.framerate if table.has_field_packets else None
    rate = own_rate or stream.guessed_rate or stream.average_rate
    times = _counted_times(
        decoded[is_visible], unit, 1 / float(rate) if rate else DEFAULT_FRAME_PERIOD
    )
    numbers = {pos: number for number, pos in enumerate(rows["pos"][is_visible].tolist())}
    return FrameIndex(times, None, keys[:0], numbers)


def _counted_times(decoded: np.ndarray, unit: float, period: float) -> np.ndarray:
    """Where the clock is missing or jumps back, as in joined files, frames last as usual."""
    is_known = decoded != UNKNOWN
    steps = np.diff(np.where(is_known, decoded, 0)) * unit
    steps = np.where(is_known[1:] & is_known[:-1] & (steps > 0), steps, period)
    return np.concatenate([[0.0], np.cumsum(steps)])[: len(decoded)]


def _with_gaps(
    found: FrameIndex, rows: np.ndarray, torn: list[int], stream: VideoStream
) -> FrameIndex:
    """Give numbers to the frames that were lost after each torn row, at the usual frame rate."""
    times, stamps = found.times, found.stamps
    period, room = usual_step(times), _MOST_LOST_PER_FRAME * len(times)
    places = np.arange(len(times))  # each found frame's number, once the lost ones count
    gaps = []
    for sound, resumed in _damaged_spans(found, rows, torn, stream.codec_context.reorder_depth):
        lost = round((times[resumed] - times[sound]) / period) - (resumed - sound)
        if 0 < lost <= room:
            room -= lost
            places[sound + 1 :] += lost
            gaps.append(range(places[sound] + 1, places[resumed]))
    if not gaps:
        return found
    numbers = np.arange(places[-1] + 1)
    # Frames inside a gap are never shown, so they get even times like the lost ones.
    is_sound = ~np.isin(places, np.concatenate([np.array(gap) for gap in gaps]))
    if stamps is not None:
        ticks = np.interp(numbers, places[is_sound], stamps[is_sound] - stamps[0])
        stamps = stamps[0] + np.rint(ticks).astype(np.int64)
    packet_numbers = {pos: int(places[number]) for pos, number in found.packet_numbers.items()}
    times = np.interp(numbers, places[is_sound], times[is_sound])
    return FrameIndex(times, stamps, found.keys, packet_numbers, tuple(gaps))


def _damaged_spans(
    found: FrameIndex, rows: np.ndarray, torn: list[int], reorder_depth: int
) -> list[tuple[int, int]]:
    """Return the last sound frame before each damaged place, and the key frame after it."""
    spans: list[tuple[int, int]] = []
    last, key_rows = len(found.times) - 1, np.flatnonzero(rows["is_key"])
    unshown = len(rows) - len(found.times)
    for row in torn:
        # The frames that the decoder still holds back may lie after one that was lost.
        sound, resumed = max(row - unshown - reorder_depth - 1, 0), last
        if (later := key_rows[key_rows > row]).size:
            resumed = later[0] - unshown
            if found.stamps is not None:
                resumed = np.searchsorted(found.stamps, rows["pts"][later[0]])
        if spans and sound < spans[-1][1]:
            sound = spans.pop()[0]
        if sound < min(resumed, last):
            spans.append((sound, int(min(resumed, last))))
    return spans


def _promised_end(
    container: InputContainer, stream: VideoStream, ends: dict[int, float], times: np.ndarray
) -> float:
    """The length in seconds that the header gives, if the file ends well before it. Else 0."""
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
    return length if length - reached > max(_SLACK_SECONDS, _SLACK_FRAMES * longest) else 0
