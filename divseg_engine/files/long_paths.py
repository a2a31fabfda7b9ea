"""Reaching files on Windows whose paths are longer than its usual 260 characters."""

import os
import sys
from pathlib import Path

# Leaves room for the suffixes of temporary files and backups.
_LONGEST_PLAIN = 230
_EXTENDED = "\\\\?\\"


def long_path(path: Path, *, always: bool = False) -> Path:
    """The same place, spelt so that the system takes it. `always` is for a folder to walk."""
    if sys.platform != "win32":
        return path
    absolute = os.path.abspath(path)  # noqa: PTH100 (it must not follow links)
    return Path(extended(absolute)) if always or len(absolute) > _LONGEST_PLAIN else path


def extended(absolute: str) -> str:
    """An absolute Windows path in the form that has no limit."""
    if absolute.startswith((_EXTENDED, "\\\\.\\")):
        return absolute
    return f"{_EXTENDED}UNC{absolute[1:]}" if absolute.startswith("\\\\") else _EXTENDED + absolute


def real_path(path: Path) -> Path:
    """Absolute and without links, as far as the drive can tell, and spelt as by `long_path`."""
    try:
        return long_path(long_path(path).resolve())
    except OSError:  # some virtual and network drives of Windows cannot answer
        return long_path(Path(os.path.abspath(path)))  # noqa: PTH100


def is_within(path: Path, folder: Path) -> bool:
    """`is_relative_to`, for absolute paths of which only one may have the longer form."""
    return long_path(path, always=True).is_relative_to(long_path(folder, always=True))
