"""Keeping other processes out of a folder, also on drives that have no locks."""

import errno
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.sharing import share

POLL_SECONDS = 0.02

_ANYONE = 0o666  # whoever shares the folder must be able to lock the file
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}
_MARKER_SUFFIX = "-held"
_TAKEOVER_SUFFIX = "-stale"
_HEARTBEAT_SECONDS = 0.5
# A marker's holder is dead if it has missed its beats for this long while we watched,
_SILENT_SECONDS = 4
# or for this long by the marker's date, which another machine's clock may have set.
_AGED_SECONDS = 600


class LockBusy(OSError):
    """Someone else holds the lock."""


@contextmanager
def file_lock(
    path: Path, wait: float = -1, on_wait: Callable[[], object] = lambda: None
) -> Iterator[None]:
    """Hold the lock file `path`. Raises `OSError`, and `LockBusy` after `wait` seconds.

    A negative `wait` has no limit. `on_wait` is called between tries, and may raise to give up.
    """
    path, start = long_path(path), time.monotonic()

    def pause() -> None:
        if 0 <= wait <= time.monotonic() - start:
            raise LockBusy(f"{path}: another program holds this lock")
        on_wait()
        time.sleep(POLL_SECONDS)

    with ExitStack() as stack:
        try:
            _take_system_lock(stack, path, pause)
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            stack.enter_context(_marker(path.with_name(path.name + _MARKER_SUFFIX), pause))
        yield


def _take_system_lock(stack: ExitStack, path: Path, pause: Callable[[], None]) -> None:
    from filelock import FileLock, Timeout  # Slow to load, and reading needs no lock.

    if path.exists() and not os.access(path, os.W_OK):
        # Someone else's, from a program that kept it private. Those who share the folder may do so.
        path.unlink(missing_ok=True)
    # The library's own fallback leaves a marker that outlives a crash on another machine.
    lock = FileLock(path, 0, _ANYONE, thread_local=False, fallback_to_soft=False)
    while True:
        with suppress(Timeout):
            stack.enter_context(lock)
            return
        pause()


@contextmanager
def _marker(path: Path, pause: Callable[[], None]) -> Iterator[None]:
    """Hold a file that only one process can create, and keep touching it to show signs of life.

    `filelock.SoftFileLease` does not serve here. On Linux it takes over a dead holder's marker
    only where two names can be exchanged in one step, and network drives cannot do that.
    """
    token = secrets.token_hex(8).encode()
    _create_in_turn(path, token, pause)
    released = threading.Event()

    def beat() -> None:
        while not released.wait(_HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, name="divseg-lock", daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with suppress(OSError):
            # If this machine slept for long, the marker may be another holder's by now.
            if path.read_bytes() == token:
                path.unlink()


def _create_in_turn(path: Path, token: bytes, pause: Callable[[], None]) -> None:
    last_beat, seen_at = None, time.monotonic()
    while True:
        with suppress(FileExistsError), path.open("xb") as file:
            file.write(token)
            share(path)
            return
        with suppress(FileNotFoundError):
            if (beat := _last_heartbeat(path)) != last_beat:
                last_beat, seen_at = beat, time.monotonic()
            is_silent = time.monotonic() - seen_at > _SILENT_SECONDS
            if is_silent or time.time() - beat[1] > _AGED_SECONDS:
                # One writer at a time checks and removes it. Otherwise the slower of two would
                # remove the new marker of the faster.
                with _marker(path.with_name(path.name + _TAKEOVER_SUFFIX), pause):
                    if _last_heartbeat(path) == beat:
                        path.unlink()
                continue
        pause()


def _last_heartbeat(path: Path) -> tuple[int, float]:
    """Return the marker's inode and modification time."""
    # NFS answers `stat` from a cache, which opening the file refreshes.
    with suppress(PermissionError):
        path.open("rb").close()
    file_stat = path.stat()
    return file_stat.st_ino, file_stat.st_mtime
