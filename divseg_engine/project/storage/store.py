"""The labels folder as files of bytes: their names, the lock, and atomic writes."""

import hashlib
import os
import re
import secrets
import shutil
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import filterfalse
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import TEMPORARY_SUFFIX, rename, write_atomic
from divseg_engine.core.files.listing import is_system_metadata
from divseg_engine.core.files.locks import POLL_SECONDS, file_lock
from divseg_engine.core.files.long_paths import long_path, walk
from divseg_engine.core.files.sharing import make_shared_folders, share
from divseg_engine.core.files.text import MEGABYTE, over_megabytes, read_bytes
from divseg_engine.core.report import one_line
from divseg_engine.project.storage.conflicts import CopyFinder, SyncConflict, conflict_error
from divseg_engine.project.storage.journal import PENDING, finish_pending
from divseg_engine.project.storage.waiting import QUIET_SECONDS, current_listener

PROJECT_FILE = "project.json"
DISPLAY_FILE = "display.settings"  # not `.json`, which would be taken for a photo's labels
EXPORT_FILE = "export.record"  # the split of the last export
NUMBERS_FILE = "export.numbers"  # the ids that exports have given the photos
EXPORTED_CLASSES_FILE = "export.classes"  # the classes that exports have listed
DRAFTS_SIGNAL = ".drafted"
# Every id that a class has had. It is a file of its own, so that it outlives `project.json`.
CLASS_IDS_FILE = "classes.ids"
TRACKS = "tracks"  # its last id is the highest number that a track has had
MAX_LABEL_BYTES = 256 * MEGABYTE

_SUFFIX = ".json"
_LAST_ID_SUFFIX = ".last-id"
_OTHER_FILES = DISPLAY_FILE, CLASS_IDS_FILE, EXPORT_FILE, NUMBERS_FILE, EXPORTED_CLASSES_FILE
_LOCK_FILE = ".lock"
# It says what the holder of the lock is doing, if that takes long.
_PURPOSE_FILE = ".lock-purpose"
_MAX_PURPOSE_BYTES = 200
# File systems allow 255. This leaves room for the suffixes of label files and their backups.
_LONGEST_NAME_BYTES = 215
_SHORTENED_CHARACTERS = 40
_ABANDONED_SECONDS = 3600
_MOST_IDS = 2**52


class SaveError(InputError):
    """A file could not be written. What it held before is intact."""


def digest_of(data: bytes | None) -> str:
    """Return a hash that tells versions of a file apart. File times are too coarse for that."""
    return "" if data is None else hashlib.sha256(data).hexdigest()


def file_name(photo: str) -> str:
    """Return the path of a photo's label file within the store."""
    folder, slash, name = photo.rpartition("/")
    encoded = os.fsencode(name)
    if len(encoded) > _LONGEST_NAME_BYTES or photo.lower() + _SUFFIX == PROJECT_FILE:
        name = f"{name[:_SHORTENED_CHARACTERS]}~{hashlib.sha256(encoded).hexdigest()[:16]}"
    return folder + slash + name + _SUFFIX


def photo_name(file: str) -> str:
    """Return the inverse of `file_name`, which is exact for names that were not shortened."""
    return file.removesuffix(_SUFFIX)


class Store:
    """Files are named by POSIX paths relative to `folder`. Write only inside `locked`."""

    def __init__(self, folder: Path, photo_folder: Path) -> None:
        self.folder = long_path(folder)
        self._photo_folder = photo_folder
        self.copies = CopyFinder(self.folder, photo_folder)
        self._thread_lock = threading.Lock()

    @contextmanager
    def locked(self, purpose: str = "") -> Iterator[None]:
        """Keep other threads and processes out. An `OSError` in the block becomes a `SaveError`.

        It waits for as long as another writer works: see `waiting`. Writers that wait for this
        block show `purpose`, which is a clause such as "an import is being written".
        """
        try:
            with ExitStack() as stack:
                self._take_lock(stack)
                # After a kill, the purpose that was left describes the pending change.
                finish_pending(self.folder, self._photo_folder)
                self._set_purpose(purpose)
                if purpose:
                    stack.callback(self._set_purpose, "")
                yield
        except OSError as error:
            raise SaveError(f"{self.folder}: {error.strerror or error}") from error

    def path(self, file: str = "") -> Path:
        return self.folder / file

    def finish_pending_change(self) -> None:
        """Wait for a change of many files to end, or finish one whose process was killed."""
        if os.path.lexists(self.folder / PENDING):
            with suppress(SaveError), self.locked():
                pass

    def read(self, file: str) -> bytes | None:
        """Return a file's content, or None if there is no such file. Raises `InputError`."""
        try:
            return read_bytes(self.folder / file, MAX_LABEL_BYTES)
        except InputError as error:
            if isinstance(error.__cause__, FileNotFoundError | NotADirectoryError):
                return None
            raise

    def conflict(self, file: str) -> SyncConflict | None:
        """Return the error to report if a sync service has left a copy of the file."""
        copies = self.copies.copies_of(file)
        return conflict_error(self.path(file), copies) if copies else None

    def revision(self, file: str) -> object:
        """Return a value that changes when the file is written or replaced. None means absent."""
        try:
            file_stat = self.path(file).stat()
        except OSError:
            return None
        return file_stat.st_ino, file_stat.st_mtime_ns, file_stat.st_ctime_ns, file_stat.st_size

    def write(self, file: str, data: bytes | None) -> None:
        """Replace the file, or remove it if `data` is None."""
        if data is None:
            self.path(file).unlink(missing_ok=True)
        elif len(data) > MAX_LABEL_BYTES:
            excess = over_megabytes(len(data), MAX_LABEL_BYTES)
            raise SaveError(f"{self.folder / file}: the labels take {excess}")
        else:
            self._write(file, data)

    def append(self, file: str, data: bytes) -> None:
        """Add to the end of a file. A kill can cut the addition short, but not the first one."""
        if not self.path(file).is_file() or self.path(file).is_symlink():
            self._write(file, data)
        else:
            with self.path(file).open("ab") as opened:
                opened.write(data)

    def back_up(self, file: str, data: bytes) -> None:
        """Keep a version that is about to be replaced, under a name that is never read."""
        self._write(backup_file(file, data), data)

    def last_id(self, file: str) -> int:
        """Return the highest id of an object that the label file no longer holds, or 0."""
        with suppress(InputError, ValueError):
            return min(max(int(self.read(file + _LAST_ID_SUFFIX) or 0), 0), _MOST_IDS)
        return 0

    def keep_last_id(self, file: str, last_id: int) -> None:
        """Store the id in a file of its own, as earlier releases refuse unknown label fields."""
        if last_id > self.last_id(file):
            self._write(*last_id_file(file, last_id))

    def class_ids(self) -> set[int]:
        """Return every id that is known to have been given to a class."""
        lines = re.findall(rb"(?m)^([1-9]\d{0,9})\r?$", self.read(CLASS_IDS_FILE) or b"")
        return set(map(int, lines))

    def class_ids_file(self, more: Collection[int]) -> tuple[str, bytes]:
        """Return the name and the content of the file of class ids, with `more` added."""
        lines = (f"{each}\n" for each in sorted(self.class_ids().union(more)))
        return CLASS_IDS_FILE, "".join(lines).encode()

    def signal_drafts(self) -> None:
        """Touch the file that windows watch for new drafts. This needs no lock, and may fail."""
        with suppress(OSError):
            self.path(DRAFTS_SIGNAL).write_text(secrets.token_hex(8))
            share(self.path(DRAFTS_SIGNAL))

    def move(self, moves: dict[str, str]) -> None:
        """Rename files, which may trade places. One that is in the way gets a spare name."""
        for new, last_id in [(new, self.last_id(old)) for old, new in moves.items()]:
            self.keep_last_id(new, last_id)
        # A spare name is a label file without a photo, so the next scan finds a cut-off move.
        spares = {file: spare_name(file) for file in moves}
        copies = {file: self.copies.copies_of(file) for file in moves}
        for file, spare in spares.items():
            rename(self.path(file), self.path(spare))
        for old, new in moves.items():
            self._make_folder_of(new)
            if self.path(new).exists():
                rename(self.path(new), self.path(spare_name(new)))
            rename(self.path(spares[old]), self.path(new))
            for copy in copies[old]:
                moved = f"{photo_name(new)} (conflict {secrets.token_hex(4)}){_SUFFIX}"
                rename(self.path(copy), self.path(moved))

    def is_same(self, file: str, other: str) -> bool:
        """Return whether this drive treats `other`, a name that it does not list, as `file`."""
        return self.revision(file) == self.revision(other)

    def label_files(self) -> Iterator[str]:
        """Yield the label files, without conflict copies.

        This also clears away the temporary files of processes that were killed while writing.
        """
        files = self._files(with_copies=False)
        return (file for file in files if file.endswith(_SUFFIX) and file != PROJECT_FILE)

    def copy_to(self, target: Path) -> None:
        """Copy all but the backups, file by file: a copied folder would also be read-only."""
        for file in self._files(with_copies=True):
            if file.endswith((_SUFFIX, _LAST_ID_SUFFIX)) or file in _OTHER_FILES:
                with suppress(FileNotFoundError):
                    (target / file).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(self.path(file), target / file)

    def _take_lock(self, stack: ExitStack) -> None:
        listener, start, told = current_listener(), time.monotonic(), None

        def on_wait() -> None:
            nonlocal told
            listener.check()
            if time.monotonic() - start > QUIET_SECONDS and (reason := self._reason()) != told:
                told = reason
                listener.tell(reason)

        try:
            while not self._thread_lock.acquire(timeout=POLL_SECONDS):
                on_wait()
            stack.callback(self._thread_lock.release)
            # Not its parents: on a drive that was unplugged, they would be made somewhere else.
            make_shared_folders(self.path(), self.path())
            stack.enter_context(file_lock(self.folder / _LOCK_FILE, on_wait=on_wait))
        finally:
            if told:
                listener.tell(None)

    def _reason(self) -> str:
        purpose = ""
        with suppress(InputError):
            data = read_bytes(self.path(_PURPOSE_FILE), _MAX_PURPOSE_BYTES)
            purpose = data.decode(errors="replace")
        return f"Waiting, because {one_line(purpose) or 'another program has locked the labels'}"

    def _set_purpose(self, purpose: str) -> None:
        with suppress(OSError):
            self.path(_PURPOSE_FILE).unlink(missing_ok=True)
            if purpose:
                self.path(_PURPOSE_FILE).write_text(purpose, encoding="utf-8")
                share(self.path(_PURPOSE_FILE))

    def _files(self, *, with_copies: bool) -> Iterator[str]:
        for folder, inner, names in walk(self.folder):
            inner[:] = filterfalse(is_system_metadata, inner)
            prefix = "".join(f"{part}/" for part in folder.relative_to(self.folder).parts)
            copies = set().union(*self.copies.look_at(prefix, names).values())
            for name in filterfalse(is_system_metadata, names):
                if name.endswith(TEMPORARY_SUFFIX):
                    _remove_if_abandoned(folder / name)
                elif with_copies or prefix + name not in copies:
                    yield prefix + name

    def _write(self, file: str, data: bytes) -> None:
        self._make_folder_of(file)
        write_atomic(self.path(file), data)
        share(self.path(file))

    def _make_folder_of(self, file: str) -> None:
        make_shared_folders(self.path(file).parent, self.path())


def last_id_file(file: str, last_id: int) -> tuple[str, bytes]:
    return file + _LAST_ID_SUFFIX, f"{last_id}\n".encode()


def backup_file(file: str, data: bytes) -> str:
    return f"{file}.{digest_of(data)[:8]}.bak"


def spare_name(file: str) -> str:
    return file_name(f"{photo_name(file)}~{secrets.token_hex(4)}")


def _remove_if_abandoned(path: Path) -> None:
    with suppress(OSError):
        if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
            path.unlink()
