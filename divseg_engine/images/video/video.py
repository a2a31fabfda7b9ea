"""A video file, whose frames are decoded as a stream."""

from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.video.frame import VideoFrame
from av.video.stream import VideoStream

from divseg_engine.errors import InputError
from divseg_engine.files.fingerprint import quick_print
from divseg_engine.images.video.container import open_video
from divseg_engine.images.video.pictures import Presentation
from divseg_engine.images.video.schedule import Schedule, packets, read_schedule
from divseg_engine.tasks import CancelToken, Progress, check_cancelled, core_count

# A time that was typed from a display of milliseconds still names its frame.
_ROUNDING = 0.0005  # seconds
_MOST_THREADS = 8  # each holds a frame


@dataclass(frozen=True, eq=False)
class Video:
    """It keeps no file open, and is safe on any thread."""

    path: Path
    fingerprint: str
    schedule: Schedule
    presentation: Presentation

    @classmethod
    def read(
        cls, path: Path, progress: Progress | None = None, cancel: CancelToken | None = None
    ) -> "Video":
        """Goes through the file once, and decodes one frame. Raises `InputError`."""
        with open_video(path) as (container, stream):
            schedule = read_schedule(container, stream, progress, cancel)
            name = container.format.name
        if len(schedule.times) == 1 and (name == "image2" or name.endswith("_pipe")):
            raise InputError(f"{path}: this is a photo, and no video")
        with open_video(path) as (container, stream):
            first = next(_decoded(container, stream, schedule, cancel), None)
            if first is None or not len(schedule.times):
                raise InputError(f"{path}: not one frame of its video can be decoded")
            presentation = Presentation.of(first, stream)
        try:
            presentation.pixels(first)
        except av.FFmpegError as error:
            raise InputError(
                f"{path}: its colours cannot be turned into RGB "
                f"({first.format.name}, with matrix {first.colorspace} of ITU-T H.273)"
            ) from error
        return cls(path, quick_print(path), schedule, presentation)

    @property
    def times(self) -> np.ndarray:
        return self.schedule.times

    def between(self, start: float = 0, end: float | None = None, every: int = 1) -> range:
        """The numbers of the frames that begin from `start` to `end`, both in seconds."""
        first = int(np.searchsorted(self.times, start - _ROUNDING))
        stop = np.searchsorted(self.times, np.inf if end is None else end + _ROUNDING, "right")
        return range(first, int(stop), every)

    def frames(
        self, first: int = 0, cancel: CancelToken | None = None
    ) -> Generator[tuple[int, VideoFrame]]:
        """Each frame from `first` on, with its number. Those that are damaged are left out."""
        if (place := self._seeking_place(first)) is not None:
            with closing(self._numbered(place, cancel)) as found:
                earliest = next(found, None)
                # A file with no index may land too late. Then it is read from its start.
                if earliest and earliest[0] <= first:
                    if earliest[0] == first:
                        yield earliest
                    yield from (each for each in found if each[0] >= first)
                    return
        with closing(self._numbered(None, cancel)) as found:
            yield from (each for each in found if each[0] >= first)

    def pixels(self, number: int, cancel: CancelToken | None = None) -> np.ndarray:
        """One frame, or the next that can be decoded. Raises `InputError` if there is none."""
        with closing(self.frames(number, cancel)) as frames:
            for _, frame in frames:
                return self.presentation.pixels(frame)
        raise InputError(f"{self.path}: frame {number:,} cannot be decoded")

    def _seeking_place(self, number: int) -> int | None:
        stamps, keys = self.schedule.stamps, self.schedule.keys
        if stamps is None or number >= len(stamps):
            return None
        before = keys[keys[:, 0] <= stamps[number]]
        return int(before[-1, 1]) if len(before) > 1 else None

    def _numbered(
        self, place: int | None, cancel: CancelToken | None
    ) -> Generator[tuple[int, VideoFrame]]:
        stamps, count, last = self.schedule.stamps, len(self.times), -1
        with open_video(self.path) as (container, stream):
            # With a thread for each frame, an error loses the good frames that wait behind it.
            decoder = stream.codec_context
            decoder.thread_type = "SLICE" if self.schedule.cut_off else "AUTO"
            decoder.thread_count = min(core_count(), _MOST_THREADS)
            if place is not None:
                try:
                    container.seek(place, stream=stream)
                except av.FFmpegError:
                    return
            for frame in _decoded(container, stream, self.schedule, cancel):
                number = last + 1
                if stamps is not None and frame.pts is not None:
                    number = int(np.searchsorted(stamps, frame.pts, "right")) - 1
                elif place is not None and last < 0:
                    return  # There is no telling which frame this is.
                if last < number < count:
                    last = number
                    yield number, frame


def _decoded(
    container: InputContainer, stream: VideoStream, schedule: Schedule, cancel: CancelToken | None
) -> Iterator[VideoFrame]:
    for packet in packets(container, stream):
        check_cancelled(cancel)
        if schedule.torn_at is None or packet.pos != schedule.torn_at:
            with suppress(av.FFmpegError):
                yield from stream.decode(packet)
    with suppress(av.FFmpegError):
        yield from stream.decode(None)
