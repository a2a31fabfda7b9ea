"""The names of a stack's planes.

A stack is one file with many images, such as a microscope's TIFF. Each of its planes is a photo,
and is named as if the file were a folder: `cells.tif/cells_0007.tif`. No real file can have such
a name. A time series of volumes has two numbers, as in `cells_0002_0007.tif`. They count from 1.
"""

import itertools
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.names import bare_stem

MAX_PLANES = 100_000

# A plane's index on each axis of its stack, from 0.
Position = tuple[int, ...]

_NUMBERS = re.compile(r"(?:_[0-9]{4,6})+")


class Plane(NamedTuple):
    stack: Path
    position: Position


class StackTooLarge(InputError):
    """A file declares more planes or pages than a stack may have."""


def plane_names(stack: str, shape: tuple[int, ...]) -> list[str]:
    """Return the names of all planes of the stack with this name, in order."""
    return _named(stack, [range(size) for size in shape])


def plane_name(stack: str, shape: tuple[int, ...], index: int) -> str:
    """Return one of the `plane_names`."""
    position = (index // math.prod(shape[n + 1 :]) % size for n, size in enumerate(shape))
    return name_at(stack, tuple(position))


def name_at(stack: str, position: Position) -> str:
    return _named(stack, [[index] for index in position])[0]


def plane_path(stack: Path, shape: tuple[int, ...], index: int) -> Path:
    return stack.parent / plane_name(stack.name, shape, index)


def _named(stack: str, axes: Sequence[Sequence[int]]) -> list[str]:
    file = stack.rpartition("/")[2]
    start, suffix = f"{stack}/{bare_stem(file)}", Path(file).suffix
    parts = ([f"_{index + 1:04}" for index in axis] for axis in axes)
    return [start + "".join(numbers) + suffix for numbers in itertools.product(*parts)]


def position_in(stack: str, plane: str) -> Position:
    """Return the position that a plane's file name states, or () if it is not named for `stack`."""
    start, suffix = bare_stem(stack), Path(stack).suffix
    numbers = plane[len(start) : len(plane) - len(suffix)]
    if not (suffix and plane == start + numbers + suffix and _NUMBERS.fullmatch(numbers)):
        return ()
    return tuple(int(number) - 1 for number in numbers[1:].split("_"))


def plane_at(path: Path) -> Plane | None:
    """Return the plane that a path names, or None for any other path."""
    position = position_in(path.parent.name, path.name)
    is_plane = position and os.path.isfile(long_path(path.parent))  # noqa: PTH113
    return Plane(path.parent, position) if is_plane else None


def file_of(photo: Path) -> Path:
    """Return the file that holds a photo: its stack, or else the photo's own file."""
    return photo.parent if plane_at(photo) else photo


def file_name_of(folder: Path, photo: str) -> str:
    """Return `file_of` for a name within a folder."""
    return photo.rpartition("/")[0] if plane_at(folder / photo) else photo


def check_plane_count(name: str, count: int) -> None:
    if count > MAX_PLANES:
        raise StackTooLarge(f"{name}: it has {count:,} planes; the limit is {MAX_PLANES:,}")
