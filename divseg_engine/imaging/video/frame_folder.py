"""Writing a video's frames into a folder, beside whatever is there."""

import errno
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from av.video.frame import VideoFrame
from PIL import Image

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import sync
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.names import folded, folder_names
from divseg_engine.core.files.work_folder import work_folder
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken, Progress, core_count, run_all
from divseg_engine.imaging.clips import RECORD_SUFFIX, ClipRecord, frame_name, frame_parts
from divseg_engine.imaging.video.video import Video

_ENCODINGS: dict[str, tuple[str, dict[str, int]]] = {
    "jpg": ("JPEG", {"quality": 95}),
    "png": ("PNG", {"compress_level": 3}),
}
_MIN_DIGITS = 6
_TIME_TOLERANCE = 0.001  # seconds
_MAX_FRAMES_IN_MEMORY = 4
_DISK_FULL = {errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC)}


def encode_frame(pixels: np.ndarray, kind: str) -> bytes:
    """Return the content of a frame's file. `kind` is "jpg" or "png"."""
    name, options = _ENCODINGS[kind]
    data = io.BytesIO()
    Image.fromarray(pixels).save(data, name, **options)
    return data.getvalue()


def free_bytes(folder: Path) -> int | None:
    """Return the free space on the disk where the folder is or would be, if it is known."""
    for place in (folder, *folder.parents):
        with suppress(OSError, ValueError):
            return shutil.disk_usage(long_path(place)).free
    return None


def write_frames(
    video: Video,
    out: Path,
    numbers: range,
    kind: str = "jpg",
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> tuple[Report, Path]:
    """Write the frames that `out` lacks, and return a report and the first frame's path.

    No file is replaced. Each frame is written atomically, so a new run continues an interrupted
    one. Raises `InputError` and `Cancelled`.
    """
    if not numbers:
        raise InputError(
            f"{video.path}: no frame lies in that range. The last begins at {video.times[-1]:.3f} s"
        )
    try:
        if os.path.lexists(out) and not long_path(out).is_dir():
            raise InputError(f"{out}: not a folder")
        long_path(out).mkdir(parents=True, exist_ok=True)
        folder = _FrameFolder(video, long_path(out), kind)
        written = folder.fill(numbers, progress, cancel)
    except OSError as error:
        if error.errno in _DISK_FULL:
            raise InputError(
                f"{out}: the disk is full. The frames so far are kept: make room, and run it again"
            ) from error
        raise InputError(f"{out}: {error.strerror or error}") from error
    there = sorted(n for n in folder.present if numbers.start <= n < numbers.stop)
    if not there:
        raise InputError(f"{video.path}: no frame in that range can be decoded")
    found = sum(n in numbers for n in there if n not in written)
    report = Report(f"Wrote {counted(len(written), 'frame')} of {video.path.name} to {out}")
    report.headline += f", and found {found:,} there already" * bool(found)
    if video.frame_index.cut_off:
        report.notes.append(f"{video.frame_index.cut_off} These are the frames that it has.")
    if lost := [number for number in numbers if number not in folder.present]:
        report.notes.append(video.describe_loss(lost, numbers.step))
    if folder.title != _own_title(video):
        report.notes.append(f"The frames' names begin with {folder.title}.")
    return report, out / folder.present[there[0]]


def _own_title(video: Video) -> str:
    return folder_names({0: video.path.stem}, ())[0] or "clip"


class _FrameFolder:
    """One video's frames in a folder, which all start with the same title."""

    def __init__(self, video: Video, out: Path, kind: str) -> None:
        self._video, self._out, self._kind = video, out, kind
        self._digits = max(_MIN_DIGITS, len(str(len(video.times))))
        self.title = self._earlier_title() or self._claim_title()
        # The files of this video's frames, by number.
        self.present = self._own_frames()

    def fill(
        self, numbers: range, progress: Progress | None, cancel: CancelToken | None
    ) -> set[int]:
        """Write the missing frames among `numbers`, and return the numbers of those written."""
        missing = [number for number in numbers if number not in self.present]
        written: set[int] = set()
        if not missing:
            self._record(self.present)  # A killed run may have listed unwritten frames.
            return written
        # Record the times first, so that the frames of a killed run have them.
        self._record(self.present | {number: self._name(number) for number in missing})
        try:
            with (
                work_folder(self._out) as work,
                closing(self._video.frames(missing[0], cancel)) as frames,
            ):
                wanted = self._wanted(frames, numbers, missing)
                while batch := list(islice(wanted, min(core_count(), _MAX_FRAMES_IN_MEMORY))):
                    run_all([partial(self._write, work, *each) for each in batch])
                    written.update(number for number, _ in batch)
                    if progress:
                        done = len(numbers) - len(missing) + len(written)
                        progress(min(done, len(numbers)), len(numbers))
        finally:
            with suppress(OSError):  # The earlier record already has these times.
                self._record(self.present)
        return written

    def _wanted(
        self, frames: Iterator[tuple[int, VideoFrame]], numbers: range, missing: list[int]
    ) -> Iterator[tuple[int, VideoFrame]]:
        """Yield the frames to write. The next frame replaces one that cannot be decoded."""
        due = missing[0]
        for number, frame in frames:
            if number >= numbers.stop:
                return
            if number >= due:
                if number not in self.present:
                    yield number, frame
                due = number + numbers.step - (number - numbers.start) % numbers.step
                if due > missing[-1]:
                    return

    def _write(self, work: Path, number: int, frame: VideoFrame) -> None:
        name = self._name(number)
        with (work / f"{number}.part").open("xb") as file:
            file.write(encode_frame(self._video.presentation.pixels(frame), self._kind))
            file.flush()
            sync(file.fileno())
        if not os.path.lexists(self._out / name):
            (work / f"{number}.part").replace(self._out / name)
        self.present[number] = name

    def _name(self, number: int) -> str:
        return frame_name(self.title, number, f".{self._kind}", self._digits)

    def _record(self, names: dict[int, str]) -> None:
        """Write the clip's record, with the times of these frames and of those on disk."""
        video, path = self._video, self._out / (self.title + RECORD_SUFFIX)
        # Another run may be adding another range.
        own = self._own_frames() | names
        times = {file: float(video.times[n]) for n, file in own.items() if n < len(video.times)}
        ClipRecord(video.path.name, video.fingerprint, times).write(path)

    def _own_frames(self) -> dict[int, str]:
        return {n: file for title, n, file in self._frames() if title == folded(self.title)}

    def _frames(self) -> Iterator[tuple[str, int, str]]:
        """Yield the case-folded title, the number and the name of each frame in the folder."""
        for path in self._out.iterdir():
            if path.suffix.lower() in PHOTO_SUFFIXES and (parts := frame_parts(path.name)):
                yield folded(parts[0]), parts[1], path.name

    def _records(self) -> dict[str, Path]:
        paths = sorted(self._out.glob(f"[!.]*{RECORD_SUFFIX}"))
        return {path.name.removesuffix(RECORD_SUFFIX): path for path in paths}

    def _earlier_title(self) -> str | None:
        """Return the title under which this video's frames were written before, if any."""
        for title, path in self._records().items():
            with suppress(InputError):
                record = ClipRecord.read(path)
                if record.fingerprint == self._video.fingerprint and self._numbers_alike(record):
                    return title
        return None

    def _numbers_alike(self, record: ClipRecord) -> bool:
        """Return whether a record numbers the frames as this decoder does. Another may not."""
        times = self._video.times
        return all(
            parts[1] < len(times) and abs(times[parts[1]] - time) < _TIME_TOLERANCE
            for file, time in record.times.items()
            if (parts := frame_parts(file))
        )

    def _claim_title(self) -> str:
        """Return a title that no other video or photo here has, and reserve it with a record."""
        taken = {title for title, _, _ in self._frames()} | self._records().keys()
        while True:
            title = folder_names({0: _own_title(self._video)}, taken)[0]
            path = self._out / (title + RECORD_SUFFIX)
            try:
                ClipRecord(self._video.path.name, self._video.fingerprint).create(path)
            except FileExistsError:
                taken.add(title)
            else:
                return title
