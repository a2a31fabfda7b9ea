"""Reaching files on Windows whose paths are longer than its usual 260 characters.

A path that a user gives goes through `long_path` once. Every path that is built from it then works.
"""

import os
import sys
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Self

_LONGEST_PLAIN = 240  # a folder's limit is 248
_EXTENDED = "\\\\?\\"
_EXTENDED_SHARE = _EXTENDED + "UNC"

if TYPE_CHECKING:
    _SystemPath = Path
else:
    _SystemPath = type(Path())


class _LongPath(_SystemPath):
    """A path that prints and compares as usual. Only system calls get the extended form."""

    def __fspath__(self) -> str:
        absolute = os.path.abspath(str(self))  # noqa: PTH100 (it must not follow links)
        return extended(absolute) if len(absolute) > _LONGEST_PLAIN else str(self)

    def resolve(self, strict: bool = False) -> Self:
        try:
            return type(self)(plain(os.path.realpath(self, strict=strict)))
        except OSError:  # some virtual and network drives cannot answer
            if strict:
                raise
            return type(self)(os.path.abspath(str(self)))  # noqa: PTH100

    def iterdir(self) -> Generator[Self, None, None]:
        yield from (self / name for name in os.listdir(self))  # noqa: PTH208


def long_path(path: Path) -> Path:
    return _LongPath(path) if sys.platform == "win32" else path


def tree_root(folder: Path) -> str:
    """Return the path for a function that builds paths as text, such as `shutil.rmtree`."""
    if sys.platform == "win32":
        return extended(os.path.abspath(folder))  # noqa: PTH100
    return str(folder)


def walk(top: Path) -> Iterator[tuple[Path, list[str], list[str]]]:
    """Do what `os.walk` does, also for long paths."""
    root, top = tree_root(top), long_path(top)
    for folder, subfolders, names in os.walk(root):
        yield top / Path(folder).relative_to(root), subfolders, names


def extended(absolute: str) -> str:
    """Return an absolute Windows path in the form that has no length limit."""
    if absolute.startswith((_EXTENDED, "\\\\.\\")):
        return absolute
    return _EXTENDED_SHARE + absolute[1:] if absolute.startswith("\\\\") else _EXTENDED + absolute


def plain(absolute: str) -> str:
    """Return the inverse of `extended`."""
    if absolute.startswith(_EXTENDED_SHARE + "\\"):
        return "\\" + absolute.removeprefix(_EXTENDED_SHARE)
    return absolute.removeprefix(_EXTENDED) if absolute[5:6] == ":" else absolute
