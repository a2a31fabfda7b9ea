"""Which photos form a clip, and when each of its frames is shown."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.names import folded
from divseg_engine.core.files.planes import plane_at
from divseg_engine.core.files.text import MEGABYTE, read_json

# The window treats files with these lower-case suffixes as videos. Their content decides the codec.
VIDEO_SUFFIXES = frozenset(
    {".mp4", ".m4v", ".mov", ".qt", ".3gp", ".3g2", ".mkv", ".webm", ".avi", ".wmv", ".asf", ".flv"}
    | {".mpg", ".mpeg", ".m2v", ".vob", ".ts", ".mts", ".m2ts", ".mxf", ".ogv", ".dv", ".y4m"}
    | {".h264", ".264", ".h265", ".265", ".hevc", ".mjpeg", ".mjpg", ".lrv"}
)
FRAME_KINDS = ("jpg", "png")
RECORD_SUFFIX = ".clip.json"
DEFAULT_FRAME_PERIOD = 1 / 25  # seconds, for frames that came with no times

_FORMAT = 1
_MAX_RECORD_BYTES = 128 * MEGABYTE
_MAX_SECONDS = 1e9
_FRAME_NAME = re.compile(r"(.+)_([0-9]{6,12})\.[A-Za-z0-9]+", re.DOTALL)
# This is how other tools name frames. A camera's IMG_0001 is left out on purpose.
_NUMBERED = re.compile(r"(?:.*frame[ ._-]*)?([0-9]{1,12})\.[a-z0-9]+", re.IGNORECASE)


@dataclass(frozen=True)
class NumberingParameters:
    """When numbered photos count as the frames of a video. The values were set by hand."""

    # The fewest photos that can form a clip by their names alone.
    min_photos: int = 8
    # The fraction of the steps between numbers that must be equal. Some frames may be missing.
    min_even_steps: float = 0.8


_PARAMS = NumberingParameters()


@dataclass(frozen=True)
class ClipRecord:
    """The file `TITLE.clip.json`, which lies beside the frames `TITLE_000000.jpg` and so on."""

    video: str
    # The video's fingerprint, so that only the same video adds frames under this title.
    fingerprint: str
    # Seconds after the video's first frame, by file name.
    times: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "ClipRecord":
        tree = read_json(path, _MAX_RECORD_BYTES)
        if not isinstance(tree, dict) or tree.get("format") != _FORMAT:
            raise InputError(f"{path}: not a clip's record that this divseg reads")
        times = tree.get("seconds")
        if not isinstance(times, dict) or not all(map(_is_time, times.values())):
            raise InputError(f"{path}: `seconds` must give each frame's name a time")
        return cls(str(tree.get("video", "")), str(tree.get("fingerprint", "")), times)

    def write(self, path: Path) -> None:
        """Replace the file atomically. Raises `OSError`."""
        write_atomic(path, self._text())

    def create(self, path: Path) -> None:
        """Create the file. Raises `FileExistsError` if another process was first, or `OSError`."""
        file = path.open("xb")
        try:
            with file:
                file.write(self._text().encode())
        except OSError:
            path.unlink()
            raise

    def _text(self) -> str:
        tree = {"format": _FORMAT, "video": self.video, "fingerprint": self.fingerprint}
        seconds = {name: round(self.times[name], 6) for name in sorted(self.times)}
        return json.dumps(tree | {"seconds": seconds}, indent=1) + "\n"


@dataclass(frozen=True)
class Clip:
    """A sequence of frames. A track never continues from one clip into another."""

    # Its folder within the project, and for a video's frames their title too.
    title: str
    names: tuple[str, ...]
    # Each frame's time in seconds, ascending. They are evenly spaced where no record gives them.
    times: tuple[float, ...]
    # Whether it was taken from a video. If not, it is just the other photos of a folder.
    from_video: bool = False
    # Why its record could not be read, or empty.
    problem: str = ""
    # The name of the stack whose planes it holds, if any.
    stack: str = ""

    @cached_property
    def index_of(self) -> dict[str, int]:
        """The index of each frame, by its name."""
        return {name: index for index, name in enumerate(self.names)}

    @cached_property
    def looks_like_frames(self) -> bool:
        """Whether it comes from a video or a stack, or its photos are numbered like frames."""
        return bool(self.from_video or self.stack) or are_numbered_like_frames(self.names)


def are_numbered_like_frames(names: Iterable[str]) -> bool:
    """Return whether files are named by evenly spaced numbers, as other tools name frames."""
    found = [_NUMBERED.fullmatch(name.rpartition("/")[2]) for name in names]
    numbers = [int(each[1]) for each in found if each]
    if len(numbers) < max(len(found), _PARAMS.min_photos):
        return False
    ((_, even),) = Counter(b - a for a, b in pairwise(numbers)).most_common(1)
    return even >= _PARAMS.min_even_steps * (len(numbers) - 1)


def clips_of(folder: Path, names: Iterable[str]) -> list[Clip]:
    """Group a project's photos into clips, and keep their order.

    Each video's frames are a clip, and so are a stack's planes and the remaining photos of each
    folder. In a time series of volumes, each volume is one. A record that cannot be read raises no
    error, but sets `Clip.problem`.
    """
    records: dict[str, dict[str, str]] = {}
    stacks: set[str] = set()
    groups: dict[tuple[str, str], list[str]] = {}
    for name in names:
        subfolder, _, file = name.rpartition("/")
        if subfolder not in records:
            records[subfolder] = _records_in(folder / subfolder)
            stacks.update([subfolder] if plane_at(folder / name) else [])
        if subfolder in stacks:
            key = file.rpartition("_")[0]
        else:
            title, _ = frame_parts(file) or ("", 0)
            key = records[subfolder].get(folded(title), "")
        groups.setdefault((subfolder, key), []).append(name)
    return [
        replace(_clip(folder, place, "", tuple(members)), title=f"{place}/{key}", stack=place)
        if place in stacks
        else _clip(folder, place, key, tuple(members))
        for (place, key), members in groups.items()
    ]


def is_named_as_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES


def format_time(seconds: float) -> str:
    """Return a time as video players show it, such as "1:02.50"."""
    minutes, rest = divmod(round(seconds * 100), 6000)
    hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{hours}:{rest / 100:05.2f}"


def parse_time(text: str) -> float:
    """Return the seconds in text like 75.5, 1:15.5 or 0:01:15,5. Raises `ValueError`."""
    if not re.fullmatch(r"([0-9]{1,6}:){0,2}([0-9]{1,9}([.,][0-9]*)?|[.,][0-9]+)", text.strip()):
        raise ValueError(f"{text!r} is no time, such as 75.5 or 1:15.5")
    parts = text.strip().replace(",", ".").split(":")
    return sum(float(part) * 60**power for power, part in enumerate(reversed(parts)))


def frame_name(title: str, number: int, suffix: str, digits: int = 6) -> str:
    return f"{title}_{number:0{digits}}{suffix}"


def frame_parts(file: str) -> tuple[str, int] | None:
    """Return the title and the number in a frame's file name, or None for any other name."""
    found = _FRAME_NAME.fullmatch(file)
    return (found[1], int(found[2])) if found else None


def series_parts(stem: str) -> tuple[str, int] | None:
    """Split a file's stem into a prefix and the number at its end. Return None without one."""
    prefix = stem.rstrip("0123456789")
    return (prefix, int(stem[len(prefix) :])) if prefix != stem else None


def _records_in(folder: Path) -> dict[str, str]:
    """Return the file names of a folder's clip records, by case-folded title."""
    try:
        files = os.listdir(long_path(folder))  # noqa: PTH208
    except OSError:
        return {}
    return {
        folded(file.removesuffix(RECORD_SUFFIX)): file
        for file in files
        if file.endswith(RECORD_SUFFIX) and not file.startswith(".")
    }


def _clip(folder: Path, subfolder: str, record: str, names: tuple[str, ...]) -> Clip:
    if not record:
        return Clip(subfolder, names, tuple(n * DEFAULT_FRAME_PERIOD for n in range(len(names))))
    stored: Mapping[str, float] = {}
    problem = ""
    try:
        stored = ClipRecord.read(folder / subfolder / record).times
    except InputError as error:
        problem = str(error)
    known = {parts[1]: time for file, time in stored.items() if (parts := frame_parts(file))}
    numbers = [parts[1] for name in names if (parts := frame_parts(name))]
    title = f"{subfolder}/{record}".lstrip("/").removesuffix(RECORD_SUFFIX)
    return Clip(title, names, _frame_times(numbers, known), True, problem)


def _frame_times(numbers: list[int], known: dict[int, float]) -> tuple[float, ...]:
    """Return a time for each frame number, interpolated between the `known` ones.

    Frames outside the known range, as after an interrupted run, continue at the mean frame rate.
    """
    known = dict(sorted(known.items())) or {0: 0.0}
    first, last = min(known), max(known)
    period = (known[last] - known[first]) / (last - first) if last > first else DEFAULT_FRAME_PERIOD
    wanted = np.array(numbers)
    times = np.interp(wanted, list(known), list(known.values()))
    times += (wanted - wanted.clip(first, last)) * period
    return tuple(np.maximum.accumulate(times.clip(0)).tolist())


def _is_time(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value <= _MAX_SECONDS
