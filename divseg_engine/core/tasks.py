"""Cancelling work, running it on threads, and exiting while threads still run."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING, NoReturn, TypeVar

from divseg_engine.core.errors import Cancelled

if TYPE_CHECKING:
    import numpy as np

T = TypeVar("T")

# Called with (items done, items in all).
Progress = Callable[[int, int], None]

_MIN_STRIP_PIXELS = 1 << 21  # A pass over fewer takes less time than waking a thread.


class CancelToken:
    """Lets one thread stop work that others do. The work then raises `Cancelled`."""

    def __init__(self) -> None:
        import numpy as np  # Imported late, so that the window can open before NumPy loads.

        # The flag is an array, so that compiled kernels can poll it without the GIL.
        self._flag = np.zeros(1, np.uint8)

    def cancel(self) -> None:
        """Ask the work to stop. Any thread may call this."""
        self._flag[0] = 1

    @property
    def cancelled(self) -> bool:
        """Whether `cancel` has been called."""
        return bool(self._flag[0])


def check_cancelled(cancel: CancelToken | None) -> None:
    if cancel is not None and cancel.cancelled:
        raise Cancelled


def cancel_flag(cancel: CancelToken | None) -> "np.ndarray":
    """Return the one-byte array that a kernel polls."""
    return (cancel or CancelToken())._flag


def core_count() -> int:
    """Return how many cores this process may use. `DIVSEG_THREADS` overrides that."""
    wanted = os.environ.get("DIVSEG_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _default_executor(process_id: int) -> Executor:
    # Each process needs its own executor, because threads do not survive a fork.
    return ThreadPoolExecutor(core_count(), thread_name_prefix="divseg")


def run_all(
    tasks: Sequence[Callable[[], T]], executor: Executor | None = None, threads: int | None = None
) -> list[T]:
    """Run the tasks on up to `threads` threads, and return their results in order.

    The calling thread is one of them, so a busy executor slows the work but cannot block it.
    No task is still running when this returns or raises.
    """
    results: dict[int, T] = {}
    waiting = iter(enumerate(tasks))
    lock = threading.Lock()
    failures: list[BaseException] = []

    def work() -> None:
        while not failures:
            with lock:
                index, task = next(waiting, (0, None))
            if task is None:
                return
            try:
                results[index] = task()
            except BaseException as failure:
                failures.append(failure)

    helpers = min(threads or core_count(), len(tasks)) - 1
    futures = [(executor or _default_executor(os.getpid())).submit(work) for _ in range(helpers)]
    work()
    for future in futures:
        if not future.cancel():
            future.result()
    if failures:
        raise failures[0]
    return [results[index] for index in range(len(tasks))]


def run_in_strips(task: Callable[[int, int], T], shape: tuple[int, ...]) -> list[T]:
    """Share one pass over an image among the cores. `task` gets a strip's first and end row."""
    count = min(shape[0] * shape[1] // _MIN_STRIP_PIXELS, core_count())
    if count < 2:
        return [task(0, shape[0])]
    borders = (strip * shape[0] // count for strip in range(count + 1))
    return run_all([partial(task, *rows) for rows in pairwise(borders)])


@dataclass(frozen=True)
class ThreadTeam:
    """The threads that one piece of work may use, and the token that stops it."""

    executor: Executor | None = None
    threads: int = field(default_factory=core_count)
    cancel: CancelToken | None = None

    def at_most(self, threads: int) -> "ThreadTeam":
        """Return the same team, limited to this many threads."""
        return ThreadTeam(self.executor, max(1, min(self.threads, threads)), self.cancel)

    def run(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        check_cancelled(self.cancel)
        return run_all(tasks, self.executor, self.threads)


def exit_immediately(status: int) -> NoReturn:
    """End the process without waiting for its threads. Nothing is flushed or cleaned up."""
    if sys.platform == "win32":
        # There `os._exit` kills the other threads and then lets each library clean up, which
        # waits for ever if one of them held that library's lock.
        import _winapi

        _winapi.TerminateProcess(_winapi.GetCurrentProcess(), status)
    os._exit(status)
