"""Photos' features on disk, so that a big network sees each photo once.

An entry is one file: a checksum, then arrays. It gets its name only when it is whole, so processes
share the folder without a lock. Whatever goes wrong here costs time, and is never an error.
"""

import hashlib
import io
import math
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import platformdirs

from divseg_engine.core.files.atomic import TEMPORARY_SUFFIX, atomic_file
from divseg_engine.core.resources import user_path

GIGABYTE = 10**9
DEFAULT_GIGABYTES = 5
FOLDER_VARIABLE, SIZE_VARIABLE = "DIVSEG_CACHE", "DIVSEG_CACHE_GB"

_SUFFIX = ".features"
_SPARED_BYTES = 250 * 10**6  # of the disk, so that labels can still be saved
_ABANDONED = 3600  # seconds, after which nobody is still writing a temporary file
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Entry(NamedTuple):
    last_used: int  # nanoseconds
    size: int  # bytes
    path: Path


class Use(NamedTuple):
    """What became of one call of `remembered`."""

    path: Path
    size: int  # bytes
    computed: bool
    kept: bool


_records: dict[object, list[Use]] = {}


def folder() -> Path:
    if named := os.environ.get(FOLDER_VARIABLE):
        return Path(named)
    if os.environ.get("DIVSEG_HOME"):
        return user_path("features")
    return platformdirs.user_cache_path("divseg", appauthor=False) / "features"


def limit() -> int:
    """The bytes that the user allows. 0 turns the cache off."""
    with suppress(ValueError):
        if 0 <= (allowed := float(os.environ.get(SIZE_VARIABLE, "")) * GIGABYTE) < math.inf:
            return round(allowed)
    return DEFAULT_GIGABYTES * GIGABYTE


def capacity() -> int:
    """The limit, or less on a disk that is nearly full."""
    return _capacity(entries())


def entries() -> list[Entry]:
    """The one that has gone unused for longest is first."""
    return sorted(_files(_SUFFIX))


def remembered(
    recipe: str, photo: np.ndarray, compute: Callable[[], Sequence[np.ndarray]]
) -> Sequence[np.ndarray]:
    """What `compute` gives for these pixels. `recipe` names all else on which that depends."""
    path = folder() / (_key(recipe, photo) + _SUFFIX)
    content = _read(path) if limit() else None
    computed, kept = content is None, True
    if content is None:
        content = _packed(path, compute())
        kept = _write(path, content)
    for record in list(_records.values()):
        record.append(Use(path, len(content), computed, kept))
    return _unpacked(content)


@contextmanager
def recording() -> Iterator[list[Use]]:
    """Lists the uses of the cache meanwhile, on any thread."""
    key = object()
    try:
        yield _records.setdefault(key, [])
    finally:
        del _records[key]


def _key(recipe: str, photo: np.ndarray) -> str:
    digest = hashlib.sha256(f"{recipe} {photo.shape} {photo.dtype}".encode())
    for rows in np.array_split(photo, 16):  # a view of a large photo is not copied whole
        digest.update(np.ascontiguousarray(rows).data)
    return digest.hexdigest()[:40]


def _checksum(path: Path, arrays: memoryview) -> bytes:
    """It covers the name too, so that no entry can pass for another."""
    digest = hashlib.sha256(path.name.encode())
    digest.update(arrays)
    return digest.digest()


def _packed(path: Path, arrays: Sequence[np.ndarray]) -> bytes:
    file = io.BytesIO()
    for array in arrays:
        np.save(file, array, allow_pickle=False)
    return _checksum(path, file.getbuffer()) + file.getvalue()


def _unpacked(content: bytes) -> list[np.ndarray]:
    file, arrays = io.BytesIO(content), []
    file.seek(_CHECKSUM_BYTES)
    while file.tell() < len(content):
        arrays.append(np.lib.format.read_array(file))
    return arrays


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if content[:_CHECKSUM_BYTES] != _checksum(path, memoryview(content)[_CHECKSUM_BYTES:]):
        return None
    _mark_used(path)
    return content


def _write(path: Path, content: bytes) -> bool:
    try:
        if not limit() or not _make_room(len(content)):
            return False
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as file:
            file.write(content)
    except OSError:
        return False
    _mark_used(path)
    _make_room(0)  # others may have counted on the same room
    return True


def _mark_used(path: Path) -> None:
    # Many disks keep no times of access, and the system's own clock for files is coarse.
    with suppress(OSError):
        os.utime(path, ns=(time.time_ns(),) * 2)


def _make_room(wanted: int) -> bool:
    """Remove entries until so many more bytes fit, if they can."""
    for temporary in _files(TEMPORARY_SUFFIX):
        if time.time() - temporary.last_used / 1e9 > _ABANDONED:
            _remove(temporary.path)
    held = entries()
    room = _capacity(held)
    if wanted > room:
        return False
    excess = sum(entry.size for entry in held) + wanted - room
    for entry in held:
        if excess > 0 and _remove(entry.path):
            excess -= entry.size
    return excess <= 0


def _capacity(held: list[Entry]) -> int:
    for place in (folder(), *folder().absolute().parents):
        with suppress(OSError):
            usable = shutil.disk_usage(place).free + sum(entry.size for entry in held)
            return max(0, min(limit(), usable - _SPARED_BYTES))
    return limit()


def _remove(path: Path) -> bool:
    try:
        path.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _files(suffix: str) -> list[Entry]:
    found = []
    with suppress(OSError), os.scandir(folder()) as listing:
        for item in listing:
            if item.name.endswith(suffix):
                with suppress(OSError):  # another process has just removed it
                    facts = item.stat()
                    found.append(Entry(facts.st_mtime_ns, facts.st_size, Path(item.path)))
    return found
