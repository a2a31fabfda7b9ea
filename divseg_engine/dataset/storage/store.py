"""The folder of label files, as bytes: where each lies, the lock, and careful writes."""

import hashlib
import os
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from divseg_engine.errors import InputError
from divseg_engine.files.atomic import TEMPORARY_SUFFIX, write_atomic
from divseg_engine.files.locks import LockBusy, file_lock
from divseg_engine.files.text import MEGABYTE, read_bytes

PROJECT_FILE = "project.json"
MAX_LABEL_BYTES = 256 * MEGABYTE
LOCK_WAIT_SECONDS = 5

_SUFFIX = ".json"
_LOCK_FILE = ".lock"
# File systems allow 255. This leaves room for the suffixes of label files and their backups.
_LONGEST_NAME_BYTES = 215
_SHORTENED_CHARACTERS = 40
_ABANDONED_SECONDS = 3600


class SaveError(InputError):
    """A file could not be written. What it held before is intact."""


def stamp_of(data: bytes | None) -> str:
    """Tells versions of a file apart. Times cannot: many file systems round them to seconds."""
    return "" if data is None else hashlib.sha256(data).hexdigest()


def file_name(photo: str) -> str:
    """The label file's path within the store."""
    folder, slash, name = photo.rpartition("/")
    encoded = os.fsencode(name)
    if len(encoded) > _LONGEST_NAME_BYTES or photo.lower() + _SUFFIX == PROJECT_FILE:
        name = f"{name[:_SHORTENED_CHARACTERS]}~{hashlib.sha256(encoded).hexdigest()[:16]}"
    return folder + slash + name + _SUFFIX


def photo_name(file: str) -> str:
    """The inverse of `file_name`, for names that were not shortened."""
    return file.removesuffix(_SUFFIX)


class Store:
    """Files are named by POSIX paths relative to `folder`. Write only inside `locked`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._turn = threading.Lock()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other threads and processes out. An `OSError` in the block becomes a `SaveError`."""
        try:
            with self._turn:
                # Not its parents: on a drive that was unplugged, they would be made somewhere else.
                self.folder.mkdir(exist_ok=True)
                # Where the drive has no locks, stamps still catch all but a dead heat.
                with file_lock(self.folder / _LOCK_FILE, LOCK_WAIT_SECONDS):
                    yield
        except LockBusy as error:
            raise SaveError(f"{self.folder}: another program keeps the labels locked") from error
        except OSError as error:
            raise SaveError(f"{self.folder}: {error.strerror or error}") from error

    def read(self, file: str) -> bytes | None:
        """None if there is no such file. Raises `InputError`."""
        try:
            return read_bytes(self.folder / file, MAX_LABEL_BYTES)
        except InputError as error:
            if isinstance(error.__cause__, FileNotFoundError | NotADirectoryError):
                return None
            raise

    def revision(self, file: str) -> object:
        """Changes when the file is written or another takes its name. None if it is absent."""
        try:
            facts = (self.folder / file).stat()
        except OSError:
            return None
        return facts.st_ino, facts.st_mtime_ns, facts.st_ctime_ns, facts.st_size

    def write(self, file: str, data: bytes | None) -> None:
        """Replace the file, or remove it if `data` is None."""
        if data is None:
            (self.folder / file).unlink(missing_ok=True)
        elif len(data) > MAX_LABEL_BYTES:
            raise SaveError(
                f"{self.folder / file}: over {MAX_LABEL_BYTES // MEGABYTE} MB of labels"
            )
        else:
            write_atomic(self.folder / file, data)

    def back_up(self, file: str, data: bytes) -> None:
        """Keep a version that is about to be replaced, under a name that is never read."""
        write_atomic(self.folder / f"{file}.{stamp_of(data)[:8]}.bak", data)

    def move(self, moves: dict[str, str]) -> None:
        """Rename files, which may trade places. One that is in the way gets a spare name."""
        # A spare name is a label file without a photo, so the next survey finishes a cut-off move.
        spares = {file: spare_name(file) for file in {*moves, *moves.values()}}
        for file, spare in spares.items():
            if file in moves or (self.folder / file).exists():
                (self.folder / file).rename(self.folder / spare)
        for old, new in moves.items():
            (self.folder / new).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / spares[old]).rename(self.folder / new)

    def label_files(self) -> Iterator[str]:
        """Also clears away the temporary files of processes that were killed while writing."""
        for folder, _, names in os.walk(self.folder):
            prefix = "".join(f"{part}/" for part in Path(folder).relative_to(self.folder).parts)
            for name in names:
                if name.endswith(TEMPORARY_SUFFIX):
                    _remove_if_abandoned(Path(folder, name))
                elif name.endswith(_SUFFIX) and prefix + name != PROJECT_FILE:
                    yield prefix + name


def spare_name(file: str) -> str:
    return file_name(f"{photo_name(file)}~{secrets.token_hex(4)}")


def _remove_if_abandoned(path: Path) -> None:
    with suppress(OSError):
        if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
            path.unlink()
