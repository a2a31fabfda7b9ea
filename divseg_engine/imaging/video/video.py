"""A video file, whose frames are decoded as a stream."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import av
import numpy as np
from av.video.frame import VideoFrame

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import quick_fingerprint
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.report import counted
from divseg_engine.core.tasks import CancelToken, Progress, core_count
from divseg_engine.imaging.clips import format_time
from divseg_engine.imaging.value_range import Range, full_range
from divseg_engine.imaging.video.container import open_video
from divseg_engine.imaging.video.frame_index import FrameIndex, read_frame_index
from divseg_engine.imaging.video.numbering import decoded_frames, intact_frames
from divseg_engine.imaging.video.presentation import Presentation, deep_samples, has_deep_samples

# A time that was typed from a display of milliseconds still names its frame.
_TIME_TOLERANCE = 0.0005  # seconds
_MAX_LISTED_GAPS = 5
_MAX_THREADS = 8  # each holds a frame


@dataclass(frozen=True, eq=False)
class Video:
    """An indexed video. It keeps no file open, and any thread may use it."""

    path: Path
    fingerprint: str
    frame_index: FrameIndex
    presentation: Presentation

    @classmethod
    def read(
        cls, path: Path, progress: Progress | None = None, cancel: CancelToken | None = None
    ) -> "Video":
        """Index the file in one pass, and decode its first frame. Raises `InputError`.

        A video of raw sensor data is decoded whole, to find the range that all its frames share.
        """
        with open_video(path) as (container, stream), long_path(path).open("rb") as file:
            frame_index = read_frame_index(container, stream, file, progress, cancel)
            name = container.format.name
        if len(frame_index.times) == 1 and (name == "image2" or name.endswith("_pipe")):
            raise InputError(f"{path}: this is a photo, and no video")
        with open_video(path) as (container, stream):
            decoded = decoded_frames(container, stream, frame_index, cancel)
            first = next((each for each in decoded if isinstance(each, VideoFrame)), None)
            if first is None or not len(frame_index.times):
                raise InputError(f"{path}: not one frame of its video can be decoded")
            presentation = Presentation.of(first, stream)
        try:
            presentation.pixels(first)
        except av.FFmpegError as error:
            raise InputError(
                f"{path}: its colours cannot be turned into RGB "
                f"({first.format.name}, with matrix {first.colorspace} of ITU-T H.273)"
            ) from error
        video = cls(path, quick_fingerprint(path), frame_index, presentation)
        if has_deep_samples(first):
            span = video._data_range(progress, cancel)
            return replace(video, presentation=replace(presentation, span=span))
        return video

    @property
    def times(self) -> np.ndarray:
        return self.frame_index.times

    def between(self, start: float = 0, end: float | None = None, every: int = 1) -> range:
        """Return the numbers of the frames that begin from `start` to `end`, both in seconds."""
        first = int(np.searchsorted(self.times, start - _TIME_TOLERANCE))
        stop = np.searchsorted(
            self.times, np.inf if end is None else end + _TIME_TOLERANCE, "right"
        )
        return range(first, int(stop), every)

    def frames(
        self, first: int = 0, cancel: CancelToken | None = None
    ) -> Generator[tuple[int, VideoFrame]]:
        """Yield each frame from `first` on, with its number. Damaged frames are left out."""
        if (target := self._seek_target(first)) is not None:
            with closing(self._numbered(target, cancel)) as found:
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
        """Return a frame, or the next that can be decoded. Raises `InputError` without one."""
        with closing(self.frames(number, cancel)) as frames:
            for _, frame in frames:
                return self.presentation.pixels(frame)
        raise InputError(f"{self.path}: frame {number:,} cannot be decoded")

    def describe_loss(self, lost: Sequence[int], step: int = 1) -> str:
        """Return a sentence that lists the lost frames. Those `step` apart form one range."""
        runs = np.split(lost, np.flatnonzero(np.diff(lost) > step) + 1)
        named = [
            f"{run[0]} to {run[-1]} "
            f"({format_time(self.times[run[0]])} to {format_time(self.times[run[-1]])})"
            if len(run) > 1
            else f"{run[0]} ({format_time(self.times[run[0]])})"
            for run in runs[:_MAX_LISTED_GAPS]
        ]
        return (
            f"The video is damaged, and lacks {counted(len(lost), 'frame')}: {', '.join(named)}"
            f"{' and more' * (len(runs) > len(named))}."
        )

    def _seek_target(self, number: int) -> int | None:
        """Return the timestamp to seek to for a frame, or None to decode from the start."""
        timestamps, keys = self.frame_index.timestamps, self.frame_index.keys
        if timestamps is None or number >= len(timestamps):
            return None
        before = keys[keys[:, 0] <= timestamps[number]]
        return int(before[-1, 1]) if len(before) > 1 else None

    def _numbered(
        self, target: int | None, cancel: CancelToken | None
    ) -> Generator[tuple[int, VideoFrame]]:
        frame_index = self.frame_index
        with open_video(self.path) as (container, stream):
            # With a thread for each frame, an error loses the good frames that wait behind it.
            is_whole = not (frame_index.cut_off or frame_index.gaps)
            stream.codec_context.thread_type = "AUTO"
            stream.codec_context.thread_count = min(core_count(), _MAX_THREADS) if is_whole else 1
            if target is not None:
                try:
                    container.seek(target, stream=stream)
                except av.FFmpegError:
                    return
            decoded = decoded_frames(container, stream, frame_index, cancel)
            yield from intact_frames(decoded, frame_index, from_start=target is None)

    def _data_range(self, progress: Progress | None, cancel: CancelToken | None) -> Range:
        def samples() -> Iterator[np.ndarray]:
            for number, frame in self.frames(0, cancel):
                if progress:
                    progress(number, len(self.times))
                if has_deep_samples(frame):
                    yield deep_samples(frame)

        return full_range(samples())
