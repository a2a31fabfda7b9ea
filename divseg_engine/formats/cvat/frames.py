"""Finding the photo that shows each frame of a video in CVAT.

CVAT counts a video's frames from 0, and FFmpeg numbers its files from 1. A task may also begin
later in the video, or hold only every nth frame.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.names import folded
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.imaging.clips import RECORD_SUFFIX, ClipRecord, series_parts

_CVAT_PREFIX, _CVAT_DIGITS = "frame_", 6


@dataclass(frozen=True)
class CvatTask:
    """What the file's `<meta>` element says about a task or a job."""

    subset: str = ""
    # The height and width of its video, as written.
    size: tuple[str | None, str | None] = None, None
    # The names of its video and of the task.
    titles: tuple[str, ...] = ()
    # The frames of the video that it holds. Empty if the file does not say.
    frames: range = range(0)
    # A project's file adds this to the frame numbers, so that its tasks follow one another.
    offset: int = 0
    # A job's file does not name the video.
    names_video: bool = False


def read_tasks(root: Element) -> dict[str, CvatTask]:
    """Return the tasks by their ids."""
    tasks: dict[str, CvatTask] = {}
    offsets: dict[str, int] = defaultdict(int)
    for item in (*root.iterfind("meta//task"), *root.iterfind("meta/job")):
        start, count, stop = (_number(item, tag) for tag in ("start_frame", "size", "stop_frame"))
        step = _number(item, "frame_filter") or 1
        end = start + count * step if count else stop and stop + 1
        subset = item.findtext("subset", "")
        video = item.findtext("source") or root.findtext("meta/source", "")
        height, width = (item.findtext(f"original_size/{side}") for side in ("height", "width"))
        titles = folded(PureWindowsPath(video).stem), folded(item.findtext("name", ""))
        tasks[item.findtext("id", "")] = CvatTask(
            subset,
            (height, width),
            tuple(filter(None, titles)),
            range(start, end, step),
            offsets[subset],
            names_video=bool(video),
        )
        offsets[subset] += end
    return tasks


def _number(item: Element, tag: str) -> int:
    found = re.search("[0-9]{1,9}", item.findtext(tag, ""))
    return int(found[0]) if found else 0


@dataclass
class _Series:
    """The photos of one folder whose names differ only in their last number."""

    folder: Path
    prefix: str
    photos: dict[int, Path] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return self.prefix.rstrip(" ._-")

    @cached_property
    def video(self) -> str:
        """The stem of the video from which divseg took these frames, or an empty string."""
        with suppress(InputError):
            record = self.folder / f"{self.prefix.removesuffix('_')}{RECORD_SUFFIX}"
            return PureWindowsPath(ClipRecord.read(record).video).stem
        return ""

    @property
    def has_cvat_names(self) -> bool:
        return all(photo.stem == cvat_name(number) for number, photo in self.photos.items())


def cvat_name(frame: int) -> str:
    return f"{_CVAT_PREFIX}{frame:0{_CVAT_DIGITS}}"


class FrameFinder:
    """Maps CVAT's frame numbers to photos.

    It looks for a numbered series that is named after the video or the task, then for `frame_N`,
    and then for the folder's only series. `first_frame` is the number in the name of the video's
    first frame, if the user gave it.
    """

    def __init__(
        self, file: Path, tasks: Iterable[CvatTask], source: ImportSource, first_frame: int | None
    ) -> None:
        self._file, self._tasks, self._source = file, list(tasks), source
        self._first_frame = first_frame
        self._numbering = cache(self._find_numbering)

    def references(self, task: CvatTask, frame: int) -> tuple[str, ...]:
        """Return where the photo of a frame may be. Raises `ImportRefused` if that is ambiguous."""
        return self._numbering(task)(frame)

    @cached_property
    def _series(self) -> list[_Series]:
        found: dict[tuple[Path, str], _Series] = {}
        for photo in self._source.photos:
            if parts := series_parts(photo.stem):
                key = photo.parent, parts[0]
                found.setdefault(key, _Series(*key)).photos[parts[1]] = photo
        return list(found.values())

    def _find_numbering(self, task: CvatTask) -> Callable[[int], tuple[str, ...]]:
        titled = [
            x
            for x in self._series
            if set(map(folded, (x.title, x.folder.name, x.video))) & set(task.titles)
        ]
        default = [x for x in self._series if x.prefix.lower() == _CVAT_PREFIX]
        own = titled
        if not titled and len(self._tasks) < 2:
            own = default or [x for x in self._series if self._may_show(x, task)]
        if len(own) == 1 and not (task.offset and self._are_renumbered(own[0], task)):
            series, number_of = own[0], self._file_numbers(own[0], task)
            return lambda frame: self._in_series(
                series, task, frame, number_of(frame - task.offset)
            )
        if len(clips := [x for x in own if x.video]) > 1:
            raise ImportRefused(
                f"{self._file}: it does not say whether it is for {clips[0].title} or for "
                f"{clips[1].title}; export the task from CVAT, not the job, or import it into a "
                "folder that has only its video's frames"
            )
        for series in default if self._first_frame is None else ():
            if min(series.photos) == 1:
                raise self._ambiguous(series)
        return lambda frame: self._exported(task, frame + (self._first_frame or 0))

    def _may_show(self, series: _Series, task: CvatTask) -> bool:
        """Return whether photos that are not named for the video may be its frames."""
        if series.video and not task.names_video:
            return True
        if len(self._series) > 1 or (self._file.parent / "images").is_dir():
            return False
        frames, count = task.frames, len(series.photos)
        fits = bool(frames) and (count == len(frames) or frames[-1] < count <= frames.stop)
        return fits or self._first_frame is not None

    def _are_renumbered(self, series: _Series, task: CvatTask) -> bool:
        """Return whether CVAT exported these frames with the project, offset included."""
        return series.has_cvat_names and min(series.photos) == task.frames.start + task.offset > 1

    def _in_series(
        self, series: _Series, task: CvatTask, frame: int, number: int
    ) -> tuple[str, ...]:
        if number == frame and series.has_cvat_names:
            return self._exported(task, frame, series.folder)
        return (str(series.photos.get(number) or series.folder / f"{series.prefix}{number}.*"),)

    def _exported(self, task: CvatTask, frame: int, *others: Path) -> tuple[str, ...]:
        images = self._file.parent / "images"
        folders = dict.fromkeys([images / task.subset, images, *others])
        return tuple(f"{folder}/{cvat_name(frame)}.*" for folder in folders)

    def _file_numbers(self, series: _Series, task: CvatTask) -> Callable[[int], int]:
        """Return a function from a frame of the video to the number in its photo's name.

        If there is one photo per frame of the task, they are taken in order. Photos from 1 to the
        last frame plus 1 are FFmpeg's. Photos from 0, or written by divseg or CVAT, have the
        frame's own number. Anything else is ambiguous.
        """
        frames, numbers = task.frames, sorted(series.photos)
        lowest, highest = numbers[0], numbers[-1]
        if (first := self._first_frame) is not None:
            return lambda frame: frame + first
        if series.video or (len(numbers) == len(frames) and numbers == list(frames)):
            return lambda frame: frame
        has_no_gap = highest - lowest + 1 == len(numbers)
        if lowest <= 1 and has_no_gap and len(numbers) == len(frames):
            # Only the task's frames were extracted, and they were renumbered.
            return lambda frame: (frame - frames.start) // frames.step + lowest
        if lowest == 1 and has_no_gap and frames and frames[-1] < highest <= frames.stop:
            return lambda frame: frame + 1
        is_part = lowest > 1 and series.has_cvat_names and (not frames or highest in frames)
        if lowest == 0 or is_part:
            return lambda frame: frame
        raise self._ambiguous(series)

    def _ambiguous(self, series: _Series) -> ImportRefused:
        return ImportRefused(
            f"{self._file}: CVAT counts frames from 0, but the photos begin with "
            f"{series.photos[min(series.photos)].name}; give --first-frame 1 if they are numbered "
            "from 1, as FFmpeg does, or --first-frame 0 if they are numbered as in CVAT"
        )
