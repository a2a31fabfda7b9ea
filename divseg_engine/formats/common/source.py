"""The files that an import is pointed at."""

import hashlib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import EXPORT_MARKER, is_hidden_or_system, natural_key
from divseg_engine.core.files.long_paths import walk
from divseg_engine.core.files.text import read_json
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.clips import RECORD_SUFFIX
from divseg_engine.project.labels.classes import Classes

_SNIFFED_BYTES = 32_768  # at each end of a file
_MOST_SNIFFED = 300


@dataclass(frozen=True)
class ImportSource:
    path: Path  # a file or a folder
    # The project's photos.
    photos: Sequence[Path] = ()
    # An unpacked archive's folder, outside which nothing is read.
    archive: Path | None = None
    cancel: CancelToken | None = None
    # The project's classes.
    classes: Classes = field(default_factory=Classes, compare=False)

    @cached_property
    def is_file(self) -> bool:
        return not self.path.is_dir()

    @property
    def folder(self) -> Path:
        return self.path.parent if self.is_file else self.path

    @cached_property
    def files(self) -> list[Path]:
        files = files_under(self.path, None, self.cancel)
        # A clip's record lies among its frames, and holds no labels.
        return [file for file in files if self.is_file or not file.name.endswith(RECORD_SUFFIX)]

    @cached_property
    def is_own_export(self) -> bool:
        """What divseg wrote itself needs no second-guessing."""
        return any(
            (folder / EXPORT_MARKER).is_file() for folder in self.folders_above(self.folder, 3)
        )

    def wrote(self, file: Path) -> bool:
        """Whether one of divseg's exports wrote this file, and no one has changed it since."""
        if file not in self._written:
            self._written[file] = False
            with suppress(OSError):
                if digest := self._exported.get(file):
                    self._written[file] = digest == file_digest(file)
        return self._written[file]

    @cached_property
    def _written(self) -> dict[Path, bool]:
        return {}

    @cached_property
    def _exported(self) -> dict[Path, str]:
        """The digests of the files of the export that holds this place."""
        for folder in self.folders_above(self.folder, 3):
            if digests := read_marker(folder)[0]:
                return {folder / name: digest for name, digest in digests.items()}
        return {}

    def with_suffix(self, suffixes: Collection[str]) -> Iterator[Path]:
        """A file that was named by itself counts whatever its suffix."""
        for file in self.files:
            if self.is_file or file.suffix.lower() in suffixes:
                check_cancelled(self.cancel)
                yield file

    def text_samples(self, suffix: str) -> Iterator[str]:
        """The ASCII at both ends of files from all over the place, to tell their format by."""
        files = [file for file in self.files if file.suffix.lower() == suffix]
        spread = files[:: len(files) // _MOST_SNIFFED + 1]
        return map(self._glimpse, spread)

    def has_text(self, suffix: str, pattern: str) -> bool:
        return any(re.search(pattern, text) for text in self.text_samples(suffix))

    def allows(self, path: Path) -> bool:
        return self.archive is None or Path(os.path.normpath(str(path))).is_relative_to(
            self.archive
        )

    def folders_above(self, folder: Path, beyond: int) -> list[Path]:
        """A folder and those above it, up to the place's own and `beyond` more."""
        inside = folder.is_relative_to(self.folder)
        levels = beyond + (len(folder.relative_to(self.folder).parts) if inside else 0)
        return list(filter(self.allows, (folder, *folder.parents[:levels])))

    @cached_property
    def _glimpsed(self) -> dict[Path, str]:
        return {}

    def _glimpse(self, file: Path) -> str:
        check_cancelled(self.cancel)
        if file not in self._glimpsed:
            data = b""
            with suppress(OSError):
                if file.is_file():
                    with file.open("rb") as stream:
                        data = stream.read(_SNIFFED_BYTES)
                        stream.seek(max(len(data), file.stat().st_size - _SNIFFED_BYTES))
                        data += stream.read(_SNIFFED_BYTES)
            self._glimpsed[file] = data.replace(b"\0", b"").decode("ascii", "ignore")
        return self._glimpsed[file]


def files_under(
    path: Path, suffixes: Collection[str] | None, cancel: CancelToken | None = None
) -> list[Path]:
    """The file itself, or a folder's visible files with these suffixes, subfolders too."""
    if not path.is_dir():
        return [path]
    found = []
    for folder, subfolders, names in walk(path):
        check_cancelled(cancel)
        subfolders[:] = [name for name in subfolders if not is_hidden_or_system(name)]
        files = (folder / name for name in names if not is_hidden_or_system(name))
        found += [file for file in files if suffixes is None or file.suffix.lower() in suffixes]
    return sorted(found, key=lambda file: natural_key(file.as_posix()))


def find_file(folders: Iterable[Path], names: Sequence[str]) -> Path | None:
    """The first of these lower-case names in the first folder that has one, in whatever case."""
    for folder in folders:
        present = {file.name.lower(): file for file in children(folder)}
        if found := [present[name] for name in names if name in present]:
            return found[0]
    return None


def children(folder: Path) -> list[Path]:
    """None, if the folder cannot be read."""
    try:
        return sorted(path for path in folder.iterdir() if not is_hidden_or_system(path.name))
    except (OSError, ValueError):
        return []


def read_marker(folder: Path) -> tuple[dict[str, str], Any]:
    """Return the digests of the files that the last export wrote to a folder, and its record."""
    with suppress(InputError):
        marker = read_json(folder / EXPORT_MARKER)
        if isinstance(marker, dict) and isinstance(marker.get("files"), dict):
            return marker["files"], marker.get("record")
    return {}, None


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]
