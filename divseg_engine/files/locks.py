"""Keeping other processes out of a folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


class LockBusy(OSError):
    """Someone else holds the lock."""


@contextmanager
def file_lock(path: Path, wait: float = -1) -> Iterator[None]:
    """Hold the lock file `path`. Raises `OSError`, and `LockBusy` after `wait` seconds.

    On a drive that has no locks, the block runs without one.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, wait))
        except Timeout as error:
            raise LockBusy(str(error)) from error
        except NotImplementedError:
            pass
        yield
