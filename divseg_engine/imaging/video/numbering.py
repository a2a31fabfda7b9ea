"""Decoding and numbering a video's frames, without those that damage has corrupted."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import av
import numpy as np
from av.container import InputContainer
from av.video.frame import VideoFrame
from av.video.stream import VideoStream

from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.video.frame_index import FrameIndex
from divseg_engine.imaging.video.packet_table import packets


def decoded_frames(
    container: InputContainer,
    stream: VideoStream,
    frame_index: FrameIndex,
    cancel: CancelToken | None,
) -> Iterator[VideoFrame | av.Packet]:
    """Yield the frames, and each packet that the decoder rejects.

    If the index has no timestamps, each frame's `pts` is the number of its packet.
    """
    for packet in packets(container, stream):
        check_cancelled(cancel)
        if frame_index.timestamps is None:
            packet.pts = None if packet.pos is None else frame_index.packet_numbers.get(packet.pos)
        if frame_index.truncated_packet is None or packet.pos != frame_index.truncated_packet:
            try:
                yield from stream.decode(packet)
            except av.FFmpegError:
                yield packet
    with suppress(av.FFmpegError):
        yield from stream.decode(None)


def intact_frames(
    decoded: Iterable[VideoFrame | av.Packet], frame_index: FrameIndex, *, from_start: bool
) -> Iterator[tuple[int, VideoFrame]]:
    """Yield each intact frame with its number.

    After damage, frames are predicted from a wrong picture, so they are dropped until the next key
    frame. `from_start` is false if decoding began with a seek.
    """
    timestamps, gaps = frame_index.timestamps, list(frame_index.gaps)
    last, latest_packet, has_failed = -1, -1, False
    resume = None  # After damage: the lowest number of a key frame that can end it.
    for frame in decoded:
        if isinstance(frame, av.Packet):
            has_failed = True
            if timestamps is None and last >= 0:
                resume = max(resume or 0, frame.pts or 0)
            continue
        number = last + 1
        if frame.pts is None:
            if not from_start and last < 0:
                return  # There is no telling which frame this is.
        elif timestamps is not None:
            number = int(np.searchsorted(timestamps, frame.pts, "right")) - 1
        else:
            # Every packet up to the latest is shown by the time that a key frame is.
            latest_packet = max(latest_packet, frame.pts)
            if frame.key_frame and (resume is not None or has_failed or frame_index.gaps):
                number = max(number, latest_packet)
        if not last < number < len(frame_index.times):
            continue
        while gaps and gaps[0].start <= number:
            resume = max(resume or 0, gaps.pop(0).stop)
        if frame.is_corrupt:
            resume = max(resume or 0, number + 1)
        elif has_failed and number > last + 1:
            resume = max(resume or 0, number)
        if resume is not None and number >= resume and frame.key_frame:
            resume = None
        last = number
        if resume is None:
            yield number, frame
