"""Running many photos' tasks at once: in processes on this machine, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from multiprocessing.connection import wait
from pathlib import Path, PureWindowsPath
from typing import Any, ClassVar, Protocol, TypeVar

import cv2
from threadpoolctl import threadpool_limits

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.planes import file_of, name_at, position_in
from divseg_engine.core.tasks import CancelToken, core_count, exit_immediately
from divseg_engine.imaging.photo import Photo
from divseg_engine.jobs.memory import process_count
from divseg_engine.models import registry

T = TypeVar("T", bound="PhotoTask[Any]")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)

_CONNECT_SECONDS = 10
_QUEUED_PER_WORKER = 2  # This keeps every worker busy, with few results in memory.
_MAX_PROCESSES_ON_WINDOWS = 61  # One pool cannot wait for more.
_WORKER_DIED = "a worker died, perhaps for lack of memory; run again, with fewer --jobs"


class PhotoTask(Protocol[R_co]):
    """A dataclass that holds all that a worker needs for one photo. It must be picklable."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def files(self) -> dict[str, Path]:
        """All files that the task reads. The photo has the key "photo"."""

    def run(self, cancel: CancelToken | None = None) -> R_co:
        """Return the result, or raise an `InputError` that names a file."""


@dataclass(frozen=True)
class TaskFailure:
    # It names the file and the cause.
    message: str


@dataclass(frozen=True)
class WorkerOptions:
    # How many processes to start. None stands for as many as the cores and the memory allow.
    processes: int | None = None
    # The address of a Dask scheduler, whose workers are then used instead.
    scheduler: str | None = None
    # It is called with a message if the scheduler has no worker yet.
    on_wait: Callable[[str], object] = lambda message: None


@dataclass(frozen=True)
class WorkerPool:
    submit: Callable[[PhotoTask[Any]], "futures.Future[Any]"]
    worker_count: Callable[[], int]

    def outcomes(self, tasks: Iterable[tuple[str, T]]) -> Iterator[tuple[str, T, Any]]:
        """Yield each photo's name and task with its result or `TaskFailure`, as the tasks end."""
        waiting = iter(tasks)
        running: dict[futures.Future[Any], tuple[str, T]] = {}
        while True:
            room = max(1, self.worker_count() * _QUEUED_PER_WORKER) - len(running)
            running |= {self.submit(pair[1]): pair for pair in islice(waiting, max(0, room))}
            if not running:
                return
            # The timeout lets Ctrl+C through on Windows, and notices workers that have joined.
            for future in futures.wait(running, 1, futures.FIRST_COMPLETED).done:
                name, task = running.pop(future)
                try:
                    outcome = future.result()
                except futures.BrokenExecutor:
                    outcome = TaskFailure(f"{task.files['photo']}: {_WORKER_DIED}")
                except Exception as error:  # One photo must not end the run.
                    outcome = TaskFailure(f"{task.files['photo']}: {type(error).__name__}: {error}")
                yield name, task, outcome


def run_task(task: PhotoTask[R], cancel: CancelToken | None = None) -> R | TaskFailure:
    try:
        return task.run(cancel)
    except InputError as error:
        return TaskFailure(str(error))


@contextmanager
def naming_photo(path: Path) -> Iterator[None]:
    """Turn bad input and a lack of memory into an `InputError` that names the photo, once."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error
    except MemoryError as error:
        raise InputError(f"{path}: there is not enough memory") from error


def start_pool(
    options: WorkerOptions, model: str, photos: Sequence[Photo], extra_bytes: int = 0
) -> AbstractContextManager[WorkerPool]:
    """Return the workers for these photos, whose size decides how many processes fit."""
    if options.scheduler:
        return dask_pool(options.scheduler, options.on_wait)
    return local_pool(process_count(options.processes, registry.named(model), photos, extra_bytes))


@contextmanager
def local_pool(processes: int) -> Iterator[WorkerPool]:
    """Start processes that share the cores. If one dies, only the running photos fail."""
    if sys.platform == "win32":
        processes = min(processes, _MAX_PROCESSES_ON_WINDOWS)
    if processes == 1:
        with futures.ThreadPoolExecutor(1) as thread:
            yield WorkerPool(lambda task: thread.submit(run_task, task), lambda: 0)
        return
    # The workers are not forked, because this process has threads.
    context, threads = multiprocessing.get_context("spawn"), max(1, core_count() // processes)
    executors: list[futures.Executor] = []

    def submit(task: PhotoTask[Any]) -> "futures.Future[Any]":
        try:
            return executors[-1].submit(run_task, task)
        except (IndexError, futures.BrokenExecutor):
            executors.append(
                futures.ProcessPoolExecutor(processes, context, _start_worker, (threads,))
            )
            return executors[-1].submit(run_task, task)

    try:
        yield WorkerPool(submit, lambda: processes)
    finally:
        for executor in executors:
            executor.shutdown(cancel_futures=True)


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when to stop.
    os.environ["DIVSEG_THREADS"] = str(threads)
    cv2.setNumThreads(threads)
    threadpool_limits(threads)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """End this worker when its parent ends. Otherwise it would wait for tasks for ever."""
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        exit_immediately(1)


@contextmanager
def dask_pool(address: str, on_wait: Callable[[str], object]) -> Iterator[WorkerPool]:
    """Connect to a Dask scheduler.

    The files' contents are sent with each task, so the workers need divseg but no shared disk.
    """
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
            on_wait(f"{address}: waiting for the scheduler's first worker")

        def submit(task: PhotoTask[Any]) -> "futures.Future[Any]":
            if client.status != "running":
                raise InputError(f"{address}: the scheduler was lost; run again to carry on")
            try:
                contents = {role: file_of(path).read_bytes() for role, path in task.files.items()}
            except OSError as error:
                failed: futures.Future[Any] = futures.Future()
                failed.set_result(TaskFailure(f"{error.filename}: {str(error.strerror).lower()}"))
                return failed
            # Paths are sent as text, because one system's paths cannot be unpickled on another.
            names = {role: str(path) for role, path in task.files.items()}
            return executor.submit(_run_remotely, replace(task, files={}), names, contents)

        def threads() -> int:
            return sum(client.nthreads().values()) if client.status == "running" else 1

        yield WorkerPool(submit, threads)


def _run_remotely(task: PhotoTask[Any], names: dict[str, str], contents: dict[str, bytes]) -> Any:
    """Run a task on temporary copies of its files. A failure names the original files."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        files = {}
        for role, name in names.items():
            path = files[role] = Path(folder, role + Path(name).suffix)
            path.write_bytes(contents[role])
            sent = PureWindowsPath(name)  # It splits at both kinds of slash.
            if position := position_in(sent.parent.name, sent.name):
                files[role] = path.parent / name_at(path.name, position)
        outcome = run_task(replace(task, files=files))
    if isinstance(outcome, TaskFailure):
        for role, path in files.items():
            outcome = TaskFailure(outcome.message.replace(str(path), names[role]))
    return outcome
