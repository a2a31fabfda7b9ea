"""Listing a folder's photos in natural order, in which `2.jpg` comes before `10.jpg`."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.results_record import RECORD, read_record, result_names
from divseg_engine.core.tasks import CancelToken, check_cancelled

# In lower case. They choose which files a folder lists; the content decides how one is read.
PHOTO_SUFFIXES = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".mpo", ".png", ".webp", ".avif", ".heic", ".heif", ".hif"}
    | {".tif", ".tiff", ".bmp", ".gif", ".ppm", ".pgm", ".pbm", ".pnm", ".jp2", ".j2k"}
)
LABELS_FOLDER = "divseg-labels"
# A subfolder that holds this file is divseg's own output, and its images are not new photos.
EXPORT_MARKER = ".divseg-export"

_SUFFIXES = tuple(PHOTO_SUFFIXES)
# Thumbnails and metadata that archivers and network drives leave, under the names of photos.
_SYSTEM_FOLDERS = frozenset({"__MACOSX", ".AppleDouble", "@eaDir", "$RECYCLE.BIN"})
_NOT_USER_DATA = _SYSTEM_FOLDERS | {LABELS_FOLDER}
_NUMBER = re.compile("([0-9]+)")
_ALL_DIGITS_ALIKE = str.maketrans("123456789", "0" * 9)


def list_photos(
    folder: Path, *, subfolders: bool = True, cancel: CancelToken | None = None
) -> list[str]:
    """Return relative POSIX paths in natural order, a folder's photos before its subfolders'."""
    names = []
    for prefix, photos in _walk(folder):
        check_cancelled(cancel)
        names += [prefix + name for name in sorted(photos, key=_file_key)]
        if not subfolders:
            break
    return names


def first_photo(folder: Path) -> str | None:
    """Return the first name of `list_photos`, without listing and sorting the rest."""
    for prefix, photos in _walk(folder):
        if photos:
            return prefix + min(_first_of_each_pattern(photos), key=_file_key)
    return None


def has_photo_suffix(name: str) -> bool:
    return name.lower().endswith(_SUFFIXES)


def is_hidden_or_system(name: str) -> bool:
    """Return whether a file or folder of this name is hidden, or is not the user's data."""
    return name.startswith(".") or name in _NOT_USER_DATA


def is_system_metadata(name: str) -> bool:
    """Return whether this is metadata from macOS or a network drive, often named like a photo."""
    return name.startswith("._") or name in _SYSTEM_FOLDERS


def natural_key(name: str) -> tuple[list[str], str]:
    """Return a key that sorts relative paths as `list_photos` does."""
    *folders, file = name.split("/")
    return [_folder_key(folder) for folder in folders], _file_key(file)


def _first_of_each_pattern(names: list[str]) -> Iterable[str]:
    """Return the first of each group of names that differ only in digits, and so sort as text."""
    last_first = sorted(names, reverse=True)
    patterns = "/".join(last_first).translate(_ALL_DIGITS_ALIKE).split("/")
    return dict(zip(patterns, last_first, strict=True)).values()


def _file_key(name: str) -> str:
    return _sortable(name.rpartition(".")[0]) + name


def _folder_key(name: str) -> str:
    return _sortable(name) + name


def _sortable(text: str) -> str:
    """Return one string as a sort key. A sort holds the GIL, and is far slower on lists."""
    return _NUMBER.sub(_after_its_length, text.casefold()) + "\0\0"


def _after_its_length(number: re.Match[str]) -> str:
    digits = number[0].lstrip("0")
    return f"\0{chr(len(digits) + 1)}{digits}"


def _walk(top: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield each folder's relative prefix and its unsorted photos."""
    top, waiting = long_path(top), [""]
    inside = top.resolve()
    seen = set()
    while waiting:
        prefix = waiting.pop()
        folder = top / prefix
        try:
            real = folder.resolve()
            # A link to a folder of the project, or above it, would list photos twice.
            is_link_back = real != inside / prefix and (
                real.is_relative_to(inside) or inside.is_relative_to(real)
            )
            if is_link_back or real in seen or (prefix and (folder / EXPORT_MARKER).exists()):
                continue
            seen.add(real)
            photos, folders = _entries(folder)
        except OSError as error:
            if not prefix:
                raise InputError(f"{top}: {error.strerror or error}") from error
            continue
        yield prefix, photos
        waiting += [f"{prefix}{name}/" for name in sorted(folders, key=_folder_key, reverse=True)]


def _entries(folder: Path) -> tuple[list[str], list[str]]:
    photos, folders, has_record = [], [], False
    with os.scandir(folder) as entries:
        for entry in entries:
            name = entry.name
            if is_hidden_or_system(name):
                continue
            if _is_folder(entry):
                folders.append(name)
            elif has_photo_suffix(name):
                photos.append(name)
            has_record |= name == RECORD
    if has_record:
        results = result_names(read_record(folder))
        photos = [name for name in photos if name not in results]
    return photos, folders


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link that leads in a circle
        return False
