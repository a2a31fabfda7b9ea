"""Runs all background work of the window, and numbers each request."""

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
from divseg_gui.core.priority_gate import PriorityGate

T = TypeVar("T")

# With this many, a stroke never queues behind loading, features, thumbnails, drafts or an export.
REQUEST_THREADS = 14
PROGRESS_INTERVAL_SECONDS = 0.05


@dataclass(frozen=True)
class Job:
    """The argument of a background function. Each field is safe to use on any thread."""

    cancel: CancelToken
    progress: Progress
    # This sends a value to the request's `posted` callback. Unlike progress, none is skipped.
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
        # The engine runs its graph cuts on this pool. The request's own thread uses the last core.
        self.solver = QThreadExecutor(max(1, core_count() - 1), "divseg-cut")
        self._runner = QThreadExecutor(REQUEST_THREADS, "divseg-request")
        # All changes that one result causes are announced together.
        self.change_batch = ChangeBatch(self)
        # It is closed while the solver loads, since other Python work would take the GIL from that.
        self.warming_gate = PriorityGate(self.change_batch.gate)
        self._numbers = itertools.count(1)
        self._callbacks: dict[int, _Callbacks] = {}
        self._running: dict[int, Future[Any]] = {}
        self._closed = False
        self._ended.connect(self._deliver, Qt.ConnectionType.QueuedConnection)
        self._progressed.connect(self._report, Qt.ConnectionType.QueuedConnection)
        self._posted.connect(self._deliver_posted, Qt.ConnectionType.QueuedConnection)

    @property
    def idle(self) -> bool:
        """Return whether all work has ended, cancelled work included."""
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
        """Start the work and return its request number. Later, `done` or `failed` is called.

        Without `at_once`, the work waits until the window has painted the latest changes.
        """
        number = next(self._numbers)
        if not self._closed:
            job = Job(CancelToken(), self._progress_sender(number), partial(self._post, number))
            self._callbacks[number] = _Callbacks(job.cancel, done, failed, progress, posted)
            wait = None if at_once else self.change_batch.gate.wait
            on_lock_wait = partial(self.waiting.emit, number)
            self._running[number] = self._runner.submit(_run, work, job, wait, on_lock_wait)
            self._running[number].add_done_callback(lambda _: self._ended.emit(number))
        return number

    def is_pending(self, number: int) -> bool:
        return number in self._callbacks

    def drop(self, number: int) -> None:
        """Cancel a request. None of its callbacks will be called."""
        if request := self._callbacks.pop(number, None):
            request.cancel.cancel()

    def interrupt(self, number: int) -> None:
        """Cancel a request but keep its callbacks. `failed` gets `Cancelled` if the work stops."""
        if request := self._callbacks.get(number):
            request.cancel.cancel()

    def close(self, timeout_ms: int) -> bool:
        """Cancel all work and end the threads. Return False if one has not ended in time."""
        self._closed = True
        for number in list(self._callbacks):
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
        request = self._callbacks.get(number)
        if request and request.progress:
            request.progress(done, total)

    def _post(self, number: int, value: object) -> None:
        self._posted.emit(number, value)

    def _deliver_posted(self, number: int, value: object) -> None:
        request = self._callbacks.get(number)
        if request and request.posted:
            request.posted(value)

    def _deliver(self, number: int) -> None:
        future, request = self._running.pop(number, None), self._callbacks.pop(number, None)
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
    on_lock_wait: Callable[[str | None], object],
) -> T:
    if wait:
        wait()
    check_cancelled(job.cancel)
    with listening(Listener(on_lock_wait, partial(check_cancelled, job.cancel))):
        return work(job)


class TaskSlot:
    """Holds one background task at a time. Starting another cancels it and drops its result."""

    def __init__(self, workers: Workers, *, at_once: bool = False) -> None:
        self._start = partial(workers.start, at_once=at_once)
        self._workers = workers
        self._number = 0

    @property
    def busy(self) -> bool:
        return self._workers.is_pending(self._number)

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
