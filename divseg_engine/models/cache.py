"""Keeps photos' features on disk, so that a large network runs only once per photo.

The entries are in one `diskcache` database, which threads and processes share. An entry is a
checksum followed by arrays in NumPy's format. A cache that is damaged, read-only, full or locked
costs time, but never raises an error.

A second database holds the small results from which jobs resume, so that no features evict them.
"""

import hashlib
import io
import math
import os
import re
import shutil
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import diskcache
import numpy as np
import platformdirs

from divseg_engine.core.resources import user_path

T = TypeVar("T")

GIGABYTE = 10**9
DEFAULT_GIGABYTES = 5
FOLDER_VARIABLE, SIZE_VARIABLE = "DIVSEG_CACHE", "DIVSEG_CACHE_GB"

_RESERVED_BYTES = 250 * 10**6  # are left free on the disk, so that labels can still be saved
# The wait for another process's lock, and the shorter one while that process seems suspended.
_WAIT_MILLISECONDS, _SHORT_WAIT_MILLISECONDS = 2000, 50
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Earlier releases kept one file per entry, and could leave a temporary file when killed.
_OLD_FILE = re.compile(r"[0-9a-f]{40}\.features|\.[0-9a-f]{12}\.divseg-tmp")
_ABANDONED_SECONDS = 3600  # after which no process is still writing a temporary file


class CacheUse(NamedTuple):
    """The outcome of one call of `get_or_compute`."""

    key: str
    size: int  # bytes
    computed: bool
    kept: bool  # whether the entry is in the cache afterwards


_records: dict[object, list[CacheUse]] = {}
_stuck: set[Path] = set()  # the folders of the databases whose last use timed out


def folder() -> Path:
    """Return the cache's folder. It may hold the user's own files too."""
    if named := os.environ.get(FOLDER_VARIABLE):
        return Path(named)
    return _own_folder("features")


def _own_folder(name: str) -> Path:
    if os.environ.get("DIVSEG_HOME"):
        return user_path(name)
    return platformdirs.user_cache_path("divseg", appauthor=False) / name


def database() -> Path:
    return folder().absolute() / "divseg-features" / diskcache.core.DBNAME


def limit() -> int:
    """Return the number of bytes that the user allows. 0 turns the cache off."""
    with suppress(ValueError):
        if 0 <= (allowed := float(os.environ.get(SIZE_VARIABLE, "")) * GIGABYTE) < math.inf:
            return round(allowed)
    return DEFAULT_GIGABYTES * GIGABYTE


def capacity() -> int:
    """Return the limit, or less on a disk that is nearly full."""
    used = 0
    with suppress(OSError):
        used = database().stat().st_size
    for parent in database().parents:
        with suppress(OSError):
            return max(0, min(limit(), shutil.disk_usage(parent).free + used - _RESERVED_BYTES))
    return limit()


def usage() -> tuple[int, int]:
    """Return the number of entries, and their size in bytes."""
    _delete_old_files()
    return _with_store(lambda store: (len(store), store.volume())) or (0, 0)


def get_or_compute(
    version: str, photo: np.ndarray, compute: Callable[[], Sequence[np.ndarray]]
) -> Sequence[np.ndarray]:
    """Return the result of `compute` for these pixels, from the cache if it is there.

    `version` must name everything else that the result depends on.
    """
    _delete_old_files()
    key = _key(version, photo)
    entry = _read(key) if limit() else None
    computed, kept = entry is None, True
    if entry is None:
        entry = _encode(key, compute())
        kept = _write(key, entry)
    for record in list(_records.values()):
        record.append(CacheUse(key, len(entry), computed, kept))
    return _decode(entry)


def recall_results(keys: Iterable[str]) -> dict[str, list[np.ndarray]]:
    """Return those of the results that `keep_results` has stored."""
    entries = _with_store(lambda store: {key: store.get(key) for key in keys}, file=_results_file())
    return {key: _decode(entry) for key, entry in (entries or {}).items() if _is_intact(key, entry)}


def keep_results(results: Mapping[str, Sequence[np.ndarray]]) -> bool:
    """Store results, and return whether that worked. The oldest go once all take a gigabyte."""

    def add(store: _Store) -> bool:
        with store.transact():
            return all(store.set(key, _encode(key, arrays)) for key, arrays in results.items())

    return bool(_with_store(add, create=True, file=_results_file()))


def _results_file() -> Path:
    return _own_folder("results").absolute() / diskcache.core.DBNAME


@contextmanager
def recording() -> Iterator[list[CacheUse]]:
    """Collect the uses of the cache, on any thread, while the block runs."""
    token = object()
    try:
        yield _records.setdefault(token, [])
    finally:
        del _records[token]


class _BytesInDatabase(diskcache.Disk):
    """Stores bytes in the database itself, so nothing is unpickled and no file is left behind."""

    def store(self, value: bytes, read: bool, key: Any = None) -> tuple[int, int, None, bytes]:
        return len(value), diskcache.core.MODE_RAW, None, value

    def fetch(self, mode: int, filename: Any, value: Any, read: bool) -> Any:
        return value


class _Store(diskcache.Cache):
    def volume(self) -> int:
        """Return the size of the entries alone, which `divseg prepare` can predict."""
        return self.reset("size")

    @property
    def _sql(self) -> Callable[..., sqlite3.Cursor]:
        """Run a statement or raise `Timeout`. The base class would retry each for a minute."""
        connection, is_stuck = self._con, Path(self.directory) in _stuck
        wait = _SHORT_WAIT_MILLISECONDS if is_stuck else _WAIT_MILLISECONDS
        connection.execute(f"PRAGMA busy_timeout = {wait}")

        def execute(*statement: Any) -> sqlite3.Cursor:
            try:
                return connection.execute(*statement)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                _stuck.add(Path(self.directory))
                raise diskcache.Timeout from error

        return execute


def _with_store(
    action: Callable[[_Store], T], create: bool = False, file: Path | None = None
) -> T | None:
    """Return the action's result, or None if the database is absent or cannot be used."""
    file = file or database()
    try:
        if not (create or file.exists()):
            return None
        with _Store(
            file.parent,
            disk=_BytesInDatabase,
            eviction_policy="least-recently-used",
            cull_limit=1,
            # Write-ahead logs and memory maps are not safe on network drives.
            sqlite_journal_mode="delete",
            sqlite_mmap_size=0,
            sqlite_synchronous=0,  # a cache need not survive a power cut
        ) as store:
            _stuck.discard(file.parent)  # Opening writes to it.
            return action(store)
    except Exception as error:  # A damaged database can make diskcache raise any error.
        if _shows_damage(error):
            with suppress(OSError):
                file.unlink()
        return None


def _shows_damage(error: Exception) -> bool:
    """Return False for a database that is only locked, read-only, full or out of reach."""
    if isinstance(error, sqlite3.OperationalError):
        return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) == sqlite3.SQLITE_ERROR
    return not isinstance(error, OSError | MemoryError | diskcache.Timeout)


def _read(key: str) -> bytes | None:
    entry = _with_store(lambda store: store.get(key))
    return entry if _is_intact(key, entry) else None


def _is_intact(key: str, entry: object) -> bool:
    if not isinstance(entry, bytes):
        return False
    return entry[:_CHECKSUM_BYTES] == _checksum(key, memoryview(entry)[_CHECKSUM_BYTES:])


def _write(key: str, entry: bytes) -> bool:
    room = capacity()

    def add(store: _Store) -> bool:
        with store.transact():
            store.reset("size_limit", room + 1)
            store.set(key, entry)
            # Each `set` evicts one entry. `cull` would evict ten, also those just prepared.
            for _ in range(len(store)):
                if store.volume() <= room:
                    break
                store.set("", b"")
                store.delete("")
        return True

    return len(entry) <= room and bool(_with_store(add, create=True))


def _key(version: str, photo: np.ndarray) -> str:
    digest = hashlib.sha256(f"{version} {photo.shape} {photo.dtype}".encode())
    for rows in np.array_split(photo, 16):  # so that a view of a large photo is not copied whole
        digest.update(np.ascontiguousarray(rows).data)
    return digest.hexdigest()


def _checksum(key: str, arrays: memoryview) -> bytes:
    """Return a checksum that covers the key too, so that no entry is mistaken for another."""
    digest = hashlib.sha256(key.encode())
    digest.update(arrays)
    return digest.digest()


def _encode(key: str, arrays: Sequence[np.ndarray]) -> bytes:
    file = io.BytesIO()
    for array in arrays:
        np.save(file, array, allow_pickle=False)
    return _checksum(key, file.getbuffer()) + file.getvalue()


def _decode(entry: bytes) -> list[np.ndarray]:
    file, arrays = io.BytesIO(entry), []
    file.seek(_CHECKSUM_BYTES)
    while file.tell() < len(entry):
        arrays.append(np.lib.format.read_array(file))
    return arrays


def _delete_old_files() -> None:
    with suppress(OSError):
        for path in folder().iterdir():
            if _OLD_FILE.fullmatch(path.name) and (
                path.suffix == ".features"
                or time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
            ):
                path.unlink()
