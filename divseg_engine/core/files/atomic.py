"""Writing a file so that a crash leaves either the old content or the new."""

import errno
import os
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from divseg_engine.core.files.long_paths import long_path

if sys.platform != "win32":
    import fcntl

TEMPORARY_SUFFIX = ".divseg-tmp"
_BUSY_WAITS_SECONDS = (0.01, 0.05, 0.2, 0.5, 1.0)
_UNSUPPORTED = {errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOTTY}


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` if the block does not raise. Raises `OSError`."""
    path = long_path(path)
    temporary = path.with_name(f".{secrets.token_hex(6)}{TEMPORARY_SUFFIX}")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            sync(file.fileno())
        rename(temporary, path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
    _sync_folder(path.parent)


def write_atomic(path: Path, content: bytes | str) -> None:
    """Write bytes, or text as UTF-8, and make the folder if needed. Raises `OSError`."""
    long_path(path).parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path) as file:
        file.write(content.encode("utf-8") if isinstance(content, str) else content)


def sync(descriptor: int) -> None:
    """Wait until the disk itself holds what was written. On macOS, `fsync` does not."""
    if sys.platform != "win32" and (command := getattr(fcntl, "F_FULLFSYNC", None)):
        try:
            fcntl.fcntl(descriptor, command)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:  # as it is on network drives
                raise
    os.fsync(descriptor)


def rename(source: Path, target: Path) -> None:
    """Rename a file or a folder. A file at `target` is replaced. Raises `OSError`.

    Windows refuses while any program has the file, or a file in the folder, open. Indexers and
    virus scanners open new files for a moment, so a refused rename is tried again.
    """
    source, target = long_path(source), long_path(target)
    for wait in _BUSY_WAITS_SECONDS:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    source.replace(target)


def _sync_folder(folder: Path) -> None:
    # Makes the rename outlast a power cut. Windows and some network drives cannot open a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)
