"""Answering many requests at once: in this machine's processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, ClassVar, Protocol, TypeVar

import cv2
from threadpoolctl import threadpool_limits

from divseg_engine.cli.console import complain
from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import core_count, exit_immediately

K = TypeVar("K")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)

_CONNECT_SECONDS = 10
_QUEUED_PER_WORKER = 2  # keeps every worker busy, and few results in memory
_MOST_ON_WINDOWS = 61  # processes that one pool can wait for


class PhotoWork(Protocol[R_co]):
    """A dataclass that holds all that a worker needs for one photo."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def files(self) -> dict[str, Path]:
        """By role, and "photo"."""

    def run(self) -> R_co:
        """Raises an `InputError` that names a file."""


@dataclass(frozen=True)
class Pool:
    submit: Callable[[PhotoWork[Any]], "futures.Future[Any]"]
    workers: Callable[[], int]

    def outcomes(self, requests: Iterable[tuple[K, PhotoWork[R]]]) -> Iterator[tuple[K, R | str]]:
        """Each request's key with its result or why it has none, in the order that they end."""
        waiting = iter(requests)
        running: dict[futures.Future[Any], tuple[K, PhotoWork[Any]]] = {}
        while True:
            room = max(1, self.workers() * _QUEUED_PER_WORKER) - len(running)
            running |= {self.submit(pair[1]): pair for pair in islice(waiting, max(0, room))}
            if not running:
                return
            # The timeout lets Ctrl+C through on Windows, and notices workers that have joined.
            for future in futures.wait(running, 1, futures.FIRST_COMPLETED).done:
                key, request = running.pop(future)
                try:
                    yield key, future.result()
                except futures.BrokenExecutor:
                    yield key, f"{request.files['photo']}: {_DIED}"
                except Exception as error:  # one photo must not end the run
                    yield key, f"{request.files['photo']}: {type(error).__name__}: {error}"


_DIED = "a worker died, perhaps for lack of memory; run again, with fewer --jobs"


@contextmanager
def local_pool(jobs: int) -> Iterator[Pool]:
    """`jobs` processes that share the cores. One that dies takes only the running photos along."""
    if sys.platform == "win32":
        jobs = min(jobs, _MOST_ON_WINDOWS)
    if jobs == 1:
        with futures.ThreadPoolExecutor(1) as thread:
            yield Pool(lambda request: thread.submit(_outcome, request), lambda: 0)
        return
    # Not forked, because the parent has threads.
    context, threads = multiprocessing.get_context("spawn"), max(1, core_count() // jobs)
    executors: list[futures.Executor] = []

    def submit(request: PhotoWork[Any]) -> "futures.Future[Any]":
        try:
            return executors[-1].submit(_outcome, request)
        except (IndexError, futures.BrokenExecutor):
            executors.append(futures.ProcessPoolExecutor(jobs, context, _start_worker, (threads,)))
            return executors[-1].submit(_outcome, request)

    try:
        yield Pool(submit, lambda: jobs)
    finally:
        for executor in executors:
            executor.shutdown(cancel_futures=True)


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    os.environ["DIVSEG_THREADS"] = str(threads)
    cv2.setNumThreads(threads)
    threadpool_limits(threads)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A killed parent would leave its workers waiting for ever."""
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        exit_immediately(1)


def _outcome(request: PhotoWork[Any]) -> Any:
    try:
        return request.run()
    except InputError as error:
        return str(error)


@contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
    """The files travel with each request, so the workers need divseg but no shared disk."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "divseg[dask]"') from None
    # A photo is a large task by Dask's standards, and has to travel in any case.
    warnings.filterwarnings("ignore", "Sending large graph")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error})") from error
    with client:
        executor = client.get_executor(pure=False)
        if not client.nthreads():
            complain(f"{address}: waiting for the scheduler's first worker")

        def submit(request: PhotoWork[Any]) -> "futures.Future[Any]":
            if client.status != "running":
                raise InputError(f"{address}: the scheduler was lost; run again to carry on")
            try:
                contents = {role: path.read_bytes() for role, path in request.files.items()}
            except OSError as error:
                failed: futures.Future[Any] = futures.Future()
                failed.set_result(f"{error.filename}: {str(error.strerror).lower()}")
                return failed
            # Plain text, because a path of one system cannot be unpacked on another.
            names = {role: str(path) for role, path in request.files.items()}
            return executor.submit(_remote_outcome, replace(request, files={}), names, contents)

        def threads() -> int:
            return sum(client.nthreads().values()) if client.status == "running" else 1

        yield Pool(submit, threads)


def _remote_outcome(
    request: PhotoWork[Any], names: dict[str, str], contents: dict[str, bytes]
) -> Any:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        files = {role: Path(folder, role + Path(name).suffix) for role, name in names.items()}
        for role, path in files.items():
            path.write_bytes(contents[role])
        outcome = _outcome(replace(request, files=files))
    if isinstance(outcome, str):
        for role, path in files.items():
            outcome = outcome.replace(str(path), names[role])
    return outcome
