"""The person's choices for extracting a video's frames, and the disk space that they need."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QImage

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.names import folder_names
from divseg_engine.core.tasks import CancelToken, Progress
from divseg_engine.imaging.clips import FRAME_KINDS
from divseg_engine.imaging.decoding import shrink
from divseg_gui.core.qimages import as_image
from divseg_gui.core.workers import TaskSlot, Workers

if TYPE_CHECKING:
    from divseg_engine.imaging.video.video import Video

_PREVIEW_SIDE = 720  # pixels
# This many frames are encoded to estimate the size of all.
_SAMPLES = 5
# In a video that cannot seek, all frames before a sample must be decoded.
_MAX_DECODED_FOR_SAMPLES = 100


@dataclass(frozen=True)
class OpenedVideo:
    video: "Video"
    # The size of a frame after rotation.
    width: int
    height: int
    suggested_folder: Path


def open_video_file(path: Path, progress: Progress, cancel: CancelToken) -> OpenedVideo:
    """Index a video. Call it on a worker, because it is also what first imports PyAV."""
    from divseg_engine.imaging.video.video import Video

    video = Video.read(path, progress, cancel)
    height, width = video.pixels(0, cancel).shape[:2]
    home = path.absolute().parent
    name = folder_names({0: f"{path.stem}-frames"}, ())[0]
    return OpenedVideo(
        video, width, height, (home if os.access(home, os.W_OK) else Path.home()) / name
    )


class FrameExtraction(QObject):
    changed = Signal()

    def __init__(self, video: "Video", workers: Workers, parent: QObject) -> None:
        super().__init__(parent)
        self.video = video
        self.ends = [0, len(video.times) - 1]
        self.every, self.kind = 1, FRAME_KINDS[0]
        # The frames at both ends, once they are decoded.
        self.previews: list[QImage | None] = [None, None]
        self.free_bytes: int | None = None
        self._frame_bytes: dict[str, float] = {}
        self._previewing = TaskSlot(workers), TaskSlot(workers)
        self._estimating, self._measuring = TaskSlot(workers), TaskSlot(workers)
        for end in (0, 1):
            self._preview(end)
        self._estimate_size()

    @property
    def numbers(self) -> range:
        return range(self.ends[0], self.ends[1] + 1, self.every)

    @property
    def needed_bytes(self) -> float | None:
        """The estimated size of the chosen frames' files, from a few frames across the video."""
        each = self._frame_bytes.get(self.kind)
        return None if each is None else each * len(self.numbers)

    def set_end(self, end: int, number: int) -> None:
        """Set the first (0) or the last (1) frame. The other end moves if it is in the way."""
        ends = (
            [number, max(number, self.ends[1])] if end == 0 else [min(number, self.ends[0]), number]
        )
        moved, self.ends = [n for n in (0, 1) if ends[n] != self.ends[n]], ends
        for each in moved:
            self._preview(each)
        self.changed.emit()

    def set_time(self, end: int, seconds: float) -> None:
        self.set_end(end, int(np.abs(self.video.times - seconds).argmin()))

    def set_every(self, every: int) -> None:
        self.every = every
        self.changed.emit()

    def set_kind(self, kind: str) -> None:
        self.kind = kind
        self._estimate_size()
        self.changed.emit()

    def set_folder(self, folder: Path | None) -> None:
        from divseg_engine.imaging.video.frame_folder import free_bytes

        def measured(free: int | None) -> None:
            self.free_bytes = free
            self.changed.emit()

        self._measuring.start(lambda _: free_bytes(folder) if folder else None, measured)

    def stop(self) -> None:
        for task in (*self._previewing, self._estimating, self._measuring):
            task.drop()

    def _preview(self, end: int) -> None:
        """Decode an end's frame. A running decode finishes first, or a drag would show nothing."""
        video, number = self.video, self.ends[end]

        def done(image: QImage | None) -> None:
            self.previews[end] = image
            if number != self.ends[end]:
                self._preview(end)
            self.changed.emit()

        if not self._previewing[end].busy:
            self._previewing[end].start(lambda job: _preview_image(video, number, job.cancel), done)

    def _estimate_size(self) -> None:
        video, kind = self.video, self.kind

        def done(size: float | None) -> None:
            if size:
                self._frame_bytes[kind] = size
                self.changed.emit()

        if kind not in self._frame_bytes:
            self._estimating.start(lambda job: _mean_bytes(video, kind, job.cancel), done)


def _preview_image(video: "Video", number: int, cancel: CancelToken) -> QImage | None:
    try:
        return as_image(shrink(video.pixels(number, cancel), _PREVIEW_SIDE))
    except InputError:
        return None


def _mean_bytes(video: "Video", kind: str, cancel: CancelToken) -> float | None:
    from divseg_engine.imaging.video.frame_folder import encode_frame

    count = len(video.times)
    if not len(video.frame_index.keys):
        count = min(count, _MAX_DECODED_FOR_SAMPLES)
    numbers = {count * (2 * n + 1) // (2 * _SAMPLES) for n in range(_SAMPLES)}
    try:
        return float(np.mean([len(encode_frame(video.pixels(n, cancel), kind)) for n in numbers]))
    except InputError:
        return None
