"""When each frame of a video is shown, read from its packets without decoding them."""

from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import av
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream

from divseg_engine.images.clips import USUAL_PERIOD
from divseg_engine.tasks import CancelToken, Progress, check_cancelled

_NO_STAMP = -(2**63)
# These store the order of decoding alone, so their stamps are not those of reordered frames.
_UNORDERED_FORMATS = {"avi", "asf"}
# Their headers say how long the whole file is. For other formats FFmpeg guesses.
_TIMED_FORMATS = {"matroska,webm", "flv"}
_TRANSPORT_PACKETS = (188, 192, 204)  # bytes
_SLACK_SECONDS, _SLACK_FRAMES = 0.15, 2.5


@dataclass(frozen=True, eq=False)
class Schedule:
    """Frames are numbered from 0, in the order in which they are shown."""

    # Seconds after the first frame.
    times: np.ndarray
    # Each frame's stamp, rising. None if stamps do not tell frames apart: then they are counted.
    stamps: np.ndarray | None
    # For each key frame, its stamp and where to seek for it.
    keys: np.ndarray
    # Empty if the file is whole.
    cut_off: str
    # Where in the file the packet begins that the cut went through.
    torn_at: int | None


def packets(container: InputContainer, *streams: VideoStream) -> Iterator[av.Packet]:
    """Up to the end of the file, or to where it cannot be followed further."""
    with suppress(av.FFmpegError, IndexError):  # the latter, for a stream that begins half-way
        yield from (packet for packet in container.demux(*streams) if packet.size)


def read_schedule(
    container: InputContainer,
    stream: VideoStream,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> Schedule:
    rows = array("q")
    size, ends, last = container.size or 0, {stream.index: 0.0}, None
    is_torn = False
    for packet in packets(container):
        check_cancelled(cancel)
        shown, decoded, index = packet.pts, packet.dts, packet.stream.index
        if (stamp := decoded if shown is None else shown) is not None and packet.time_base:
            end = (stamp + (packet.duration or 0)) * float(packet.time_base)
            ends[index] = max(ends.get(index, 0.0), end)
        is_torn = packet.is_corrupt
        if index == stream.index:
            last = packet
            rows.extend(_NO_STAMP if each is None else each for each in (shown, decoded))
            rows.extend((packet.is_keyframe, packet.is_discard))
            if progress and packet.pos:
                progress(min(packet.pos, size), size)
    table = np.array(rows, np.int64).reshape(-1, 4)
    is_ragged = container.format.name == "mpegts" and all(size % n for n in _TRANSPORT_PACKETS)
    torn_at = None
    if last is not None and (last.is_corrupt or is_ragged):
        table, torn_at = table[:-1], last.pos
    times, stamps, keys = _frames(table, container, stream)
    promised = _promised_end(container, stream, ends, times)
    cut_off = ""
    if len(times) and (promised or is_torn or is_ragged):
        of_all = f" of {promised:.1f}" * bool(promised)
        cut_off = f"The video is cut off after {times[-1]:.1f}{of_all} s."
    return Schedule(times, stamps, keys, cut_off, torn_at)


def _frames(
    table: np.ndarray, container: InputContainer, stream: VideoStream
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    # What comes before the first key frame cannot be decoded.
    table = table[table[:, 2].argmax() :] if len(table) else table
    shown, decoded, is_key, is_hidden = table.T
    keys = np.column_stack([shown, np.where(decoded == _NO_STAMP, shown, decoded)])[is_key > 0]
    unit = float(stream.time_base or 1)
    is_unordered = container.format.name in _UNORDERED_FORMATS and stream.codec_context.has_b_frames
    known = decoded[decoded != _NO_STAMP]
    if len(table) and not is_unordered and _NO_STAMP not in shown and (np.diff(known) >= 0).all():
        # Nor can the frames that lean on an earlier one, though they follow the key frame.
        stamps = np.sort(shown[(is_hidden == 0) & (shown >= shown[0])])
        if len(stamps) and np.diff(stamps).all():
            return (stamps - stamps[0]) * unit, stamps, keys
    rate = stream.guessed_rate or stream.average_rate
    period = 1 / float(rate) if rate else USUAL_PERIOD
    return _counted_times(decoded[is_hidden == 0], unit, period), None, keys


def _counted_times(decoded: np.ndarray, unit: float, period: float) -> np.ndarray:
    """Where the clock is missing or jumps back, as in joined files, frames last as usual."""
    is_known = decoded != _NO_STAMP
    steps = np.diff(np.where(is_known, decoded, 0)) * unit
    steps = np.where(is_known[1:] & is_known[:-1] & (steps > 0), steps, period)
    return np.concatenate([[0.0], np.cumsum(steps)])[: len(decoded)]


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
