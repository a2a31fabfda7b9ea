"""The one owner of background threads and request numbers."""

import itertools
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from PySide6.QtCore import QDeadlineTimer, QObject, Qt, Signal

from divseg_engine.core.errors import Cancelled
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled, core_count
from divseg_engine.project.storage.waiting import Listener, listening
from divseg_gui.core.change_batch import ChangeBatch
from divseg_gui.core.executor import QThreadExecutor

T = TypeVar("T")

# Enough that a stroke never queues behind loading, features, thumbnails, drafts and an export.
REQUEST_THREADS = 14
PROGRESS_INTERVAL_SECONDS = 0.05


@dataclass(frozen=True)
class Job:
    """What a piece of background work is handed. Each part is safe on any thread."""

    cancel: CancelToken
    progress: Progress
    # Hands a value to the request's `posted`. Unlike progress, none is left out.
    post: Callable[[Any], object]


@dataclass(frozen=True)
class _Callbacks:
    cancel: CancelToken
    done: Callable[[Any], object] | None
    failed: Callable[[BaseException], object] | None
    progress: Progress | None
    posted: Callable[[Any], object] | None


class Workers(QObject):
    """Runs work on QThreads, and calls back on the GUI thread.

    Work must hold plain data only: a QObject that it kept alive would die on the wrong thread.
    Callbacks never leave the GUI thread, so they may hold anything.
    """

    failed = Signal(object)  # An error that its request has no handler for.
    # A request's number, and why it waits for the labels' lock, or None once it goes on.
    waiting = Signal(int, object)
    _ended = Signal(int)
    _progressed = Signal(int, object, object)
    _posted = Signal(int, object)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        # The engine spreads its cuts over this one, with the request's thread as one of the cores.
        self.solver = QThreadExecutor(max(1, core_count() - 1), "divseg-cut")
        self._runner = QThreadExecutor(REQUEST_THREADS, "divseg-request")
        # Each result makes one burst of changes.
        self.change_batch = ChangeBatch(self)
        self._numbers = itertools.count(1)
        self._wanted: dict[int, _Callbacks] = {}
        self._running: dict[int, Future[Any]] = {}
        self._closed = False
        self._ended.connect(self._deliver, Qt.ConnectionType.QueuedConnection)
        self._progressed.connect(self._report, Qt.ConnectionType.QueuedConnection)
        self._posted.connect(self._hand_over, Qt.ConnectionType.QueuedConnection)

    @property
    def idle(self) -> bool:
        """Whether all work has ended, cancelled work included."""
        return not self._running

    def start(
        self,
        work: Callable[[Job], T],
        done: Callable[[T], object] | None = None,
        failed: Callable[[BaseException], object] | None = None,
        progress: Progress | None = None,
        posted: Callable[[Any], object] | None = None,
        *,
        at_once: bool = False,
    ) -> int:
        """Start the work and return its number. One of `done` and `failed` follows.

        Unless it is wanted at once, it first lets the window paint what has just changed.
        """
        number = next(self._numbers)
        if not self._closed:
            job = Job(CancelToken(), self._progress_sender(number), partial(self._post, number))
            self._wanted[number] = _Callbacks(job.cancel, done, failed, progress, posted)
            wait = None if at_once else self.change_batch.gate.wait
            tell = partial(self.waiting.emit, number)
            self._running[number] = self._runner.submit(_run, work, job, wait, tell)
            self._running[number].add_done_callback(lambda _: self._ended.emit(number))
        return number

    def is_wanted(self, number: int) -> bool:
        return number in self._wanted

    def drop(self, number: int) -> None:
        """Cancel a request. None of its callbacks will be called."""
        if request := self._wanted.pop(number, None):
            request.cancel.cancel()

    def interrupt(self, number: int) -> None:
        """Cancel a request, and still hear of its end: `failed` gets `Cancelled` if it stopped."""
        if request := self._wanted.get(number):
            request.cancel.cancel()

    def close(self, timeout_ms: int) -> bool:
        """Cancel all work and end the threads. False if one is still inside a long native call."""
        self._closed = True
        for number in list(self._wanted):
            self.drop(number)
        deadline = QDeadlineTimer(timeout_ms)
        # Requests go first, because they may still hand cuts to the solver's threads.
        for executor in (self._runner, self.solver):
            executor.shutdown(wait=False)
            if not executor.join(deadline):
                return False
        self._running.clear()
        return True

    def _progress_sender(self, number: int) -> Progress:
        last_sent = 0.0

        def send(done: int, total: int) -> None:
            nonlocal last_sent
            if done == total or time.monotonic() - last_sent > PROGRESS_INTERVAL_SECONDS:
                last_sent = time.monotonic()
                self._progressed.emit(number, done, total)

        return send

    def _report(self, number: int, done: int, total: int) -> None:
        request = self._wanted.get(number)
        if request and request.progress:
            request.progress(done, total)

    def _post(self, number: int, value: object) -> None:
        self._posted.emit(number, value)

    def _hand_over(self, number: int, value: object) -> None:
        request = self._wanted.get(number)
        if request and request.posted:
            request.posted(value)

    def _deliver(self, number: int) -> None:
        future, request = self._running.pop(number, None), self._wanted.pop(number, None)
        if future is None or request is None:
            return
        error = future.exception()
        if error is None:
            if request.done:
                with self.change_batch.collecting():
                    request.done(future.result())
        elif request.failed:
            request.failed(error)
        elif not isinstance(error, Cancelled):
            self.failed.emit(error)


def _run(
    work: Callable[[Job], T],
    job: Job,
    wait: Callable[[], object] | None,
    tell: Callable[[str | None], object],
) -> T:
    if wait:
        wait()
    check_cancelled(job.cancel)
    with listening(Listener(tell, partial(check_cancelled, job.cancel))):
        return work(job)


class TaskSlot:
    """A series of requests in which each cancels the one before, so no stale result arrives."""

    def __init__(self, workers: Workers, *, at_once: bool = False) -> None:
        self._start = partial(workers.start, at_once=at_once)
        self._workers = workers
        self._number = 0

    @property
    def busy(self) -> bool:
        return self._workers.is_wanted(self._number)

    def start(
        self,
        work: Callable[[Job], T],
        done: Callable[[T], object] | None = None,
        failed: Callable[[BaseException], object] | None = None,
        progress: Progress | None = None,
        posted: Callable[[Any], object] | None = None,
    ) -> None:
        self.drop()
        self._number = self._start(work, done, failed, progress, posted)

    def drop(self) -> None:
        self._workers.drop(self._number)

    def interrupt(self) -> None:
        self._workers.interrupt(self._number)
