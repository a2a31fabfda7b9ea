"""The file or folder that an import reads."""

import hashlib
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import EXPORT_MARKER, is_hidden_or_system, natural_key
from divseg_engine.core.files.long_paths import walk
from divseg_engine.core.files.planes import file_of
from divseg_engine.core.files.text import read_json
from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.clips import RECORD_SUFFIX
from divseg_engine.project.labels.classes import Classes

T = TypeVar("T")

_SNIFFED_BYTES = 32_768  # at each end of a file
_MAX_SNIFFED = 300


class NumberedPhoto(NamedTuple):
    """A photo of the project with the id that it had in an import or an export."""

    number: int
    name: str
    subset: str
    shape: Shape


@dataclass(frozen=True)
class ImportSource:
    """The files to import, and what a reader may know about the project."""

    path: Path  # a file or a folder
    # The project's photos.
    photos: Sequence[Path] = ()
    # An unpacked archive's folder, outside which nothing is read.
    archive: Path | None = None
    cancel: CancelToken | None = None
    # The project's classes.
    classes: Classes = field(default_factory=Classes, compare=False)
    # Subfolders that divseg exported are left out, as in the project's own folder.
    skips_exports: bool = False
    # It reads all label files, so only a reader that needs the ids calls it.
    numbered_photos: Callable[[], Sequence[NumberedPhoto]] = field(default=tuple, compare=False)
    # For each format, the lists of class ids that the project's exports have had.
    exported_classes: Callable[[], dict[str, list[list[int]]]] = field(default=dict, compare=False)
    _written: dict[Path, bool] = field(default_factory=dict, init=False, compare=False)
    _text_samples: dict[Path, str] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def is_file(self) -> bool:
        return not self.path.is_dir()

    @cached_property
    def photo_files(self) -> list[Path]:
        """The files that hold the project's photos. A stack holds many."""
        return list(dict.fromkeys(map(file_of, self.photos)))

    @property
    def folder(self) -> Path:
        return self.path.parent if self.is_file else self.path

    @cached_property
    def files(self) -> list[Path]:
        files = files_under(self.path, None, self.cancel, skips_exports=self.skips_exports)
        # A clip's record lies among its frames, and holds no labels.
        return [file for file in files if self.is_file or not file.name.endswith(RECORD_SUFFIX)]

    @cached_property
    def is_own_export(self) -> bool:
        """Whether the source lies in an export by divseg, whose values need no guessing."""
        return any(
            (folder / EXPORT_MARKER).is_file() for folder in self.folders_above(self.folder, 3)
        )

    def wrote(self, file: Path) -> bool:
        """Return whether an export by divseg wrote this file, and it is unchanged."""
        if file not in self._written:
            self._written[file] = False
            with suppress(OSError):
                if digest := self._exported.get(file):
                    self._written[file] = digest == file_digest(file)
        return self._written[file]

    @cached_property
    def _exported(self) -> dict[Path, str]:
        """The digests of the files of the export that holds this source."""
        for folder in self.folders_above(self.folder, 3):
            if digests := read_marker(folder)[0]:
                return {folder / name: digest for name, digest in digests.items()}
        return {}

    def with_suffix(self, suffixes: Collection[str]) -> Iterator[Path]:
        """Yield the files with these suffixes. A file that the user named is always yielded."""
        for file in self.files:
            if self.is_file or file.suffix.lower() in suffixes:
                check_cancelled(self.cancel)
                yield file

    def text_samples(self, suffix: str) -> Iterator[str]:
        """Yield the start and the end of a sample of files as ASCII, for detecting their format."""
        files = [file for file in self.files if file.suffix.lower() == suffix]
        return map(self._text_sample, evenly_sampled(files, _MAX_SNIFFED))

    def has_text(self, suffix: str, pattern: str) -> bool:
        return any(re.search(pattern, text) for text in self.text_samples(suffix))

    def allows(self, path: Path) -> bool:
        """Return whether the path may be read. Nothing outside an unpacked archive may be."""
        normalised = Path(os.path.normpath(str(path)))
        return self.archive is None or normalised.is_relative_to(self.archive)

    def folders_above(self, folder: Path, beyond: int) -> list[Path]:
        """Return a folder and its parents, up to the source's folder and `beyond` levels more."""
        inside = folder.is_relative_to(self.folder)
        levels = beyond + (len(folder.relative_to(self.folder).parts) if inside else 0)
        return list(filter(self.allows, (folder, *folder.parents[:levels])))

    def _text_sample(self, file: Path) -> str:
        check_cancelled(self.cancel)
        if file not in self._text_samples:
            data = b""
            with suppress(OSError):
                if file.is_file():
                    with file.open("rb") as stream:
                        data = stream.read(_SNIFFED_BYTES)
                        stream.seek(max(len(data), file.stat().st_size - _SNIFFED_BYTES))
                        data += stream.read(_SNIFFED_BYTES)
            self._text_samples[file] = data.replace(b"\0", b"").decode("ascii", "ignore")
        return self._text_samples[file]


def evenly_sampled(items: Sequence[T], limit: int) -> Sequence[T]:
    """Return at most `limit` items, spread evenly over the sequence."""
    return items[:: len(items) // limit + 1]


def files_under(
    path: Path,
    suffixes: Collection[str] | None,
    cancel: CancelToken | None = None,
    *,
    skips_exports: bool = False,
) -> list[Path]:
    """Return the file itself, or the visible files with these suffixes in a folder tree."""
    if not path.is_dir():
        return [path]
    found = []
    for folder, subfolders, names in walk(path):
        check_cancelled(cancel)
        if skips_exports and folder != path and EXPORT_MARKER in names:
            subfolders.clear()
            continue
        subfolders[:] = [name for name in subfolders if not is_hidden_or_system(name)]
        files = (folder / name for name in names if not is_hidden_or_system(name))
        found += [file for file in files if suffixes is None or file.suffix.lower() in suffixes]
    return sorted(found, key=lambda file: natural_key(file.as_posix()))


def find_file(folders: Iterable[Path], names: Sequence[str]) -> Path | None:
    """Return the first match of these lower-case names in these folders, ignoring case."""
    for folder in folders:
        present = {file.name.lower(): file for file in children(folder)}
        if found := [present[name] for name in names if name in present]:
            return found[0]
    return None


def children(folder: Path) -> list[Path]:
    """Return a folder's visible entries, or an empty list if it cannot be read."""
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
