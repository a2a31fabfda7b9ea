"""Keeping other processes out of a folder, also on drives that have no locks."""

import errno
import inspect
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from divseg_engine.files.long_paths import long_path

_ANYONE = 0o666  # the file is empty, and whoever shares the folder must be able to lock it
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}
_MARKER_SUFFIX = "-held"
_POLL_SECONDS = 0.02
_BEAT_SECONDS = 0.5
# A marker's holder is dead if it has missed its beats for this long while we watched,
_SILENT_SECONDS = 4
# or for this long by the marker's date, which another machine's clock may have set.
_AGED_SECONDS = 600


class LockBusy(OSError):
    """Someone else holds the lock."""


@contextmanager
def file_lock(path: Path, wait: float = -1) -> Iterator[None]:
    """Hold the lock file `path`. Raises `OSError`, and `LockBusy` after `wait` seconds."""
    from filelock import Timeout  # Slow to load, and reading needs no lock.

    path = long_path(path)
    with ExitStack() as stack:
        try:
            _take_system_lock(stack, path, wait)
        except Timeout as error:
            raise LockBusy(str(error)) from error
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            stack.enter_context(_marker(path.with_name(path.name + _MARKER_SUFFIX), wait))
        yield


def _take_system_lock(stack: ExitStack, path: Path, wait: float) -> None:
    from filelock import FileLock

    # Newer versions have a marker of their own, which outlives a crash on another machine.
    no_fallback: dict[str, Any] = dict.fromkeys(
        {"fallback_to_soft"} & inspect.signature(FileLock.__init__).parameters.keys(), False
    )
    if path.exists() and not os.access(path, os.W_OK):
        # Someone else's, from a program that kept it private. Those who share the folder may do so.
        path.unlink(missing_ok=True)
    stack.enter_context(FileLock(path, wait, _ANYONE, thread_local=False, **no_fallback))


@contextmanager
def _marker(path: Path, wait: float) -> Iterator[None]:
    """A file that only one process can create. Its holder keeps touching it, to show it lives."""
    _create_in_turn(path, wait)
    released = threading.Event()

    def beat() -> None:
        while not released.wait(_BEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, name="divseg-lock", daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with suppress(OSError):
            path.unlink()


def _create_in_turn(path: Path, wait: float) -> None:
    start = time.monotonic()
    last_beat, seen_at = None, start
    while True:
        with suppress(FileExistsError):
            os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, _ANYONE))
            return
        now = time.monotonic()
        with suppress(FileNotFoundError):
            facts = path.stat()
            if (beat := (facts.st_ino, facts.st_mtime_ns)) != last_beat:
                last_beat, seen_at = beat, now
            if now - seen_at > _SILENT_SECONDS or time.time() - facts.st_mtime > _AGED_SECONDS:
                path.unlink()
                continue
        if now - start >= (wait if wait >= 0 else math.inf):
            raise LockBusy(f"{path}: another program holds this lock")
        time.sleep(_POLL_SECONDS)
