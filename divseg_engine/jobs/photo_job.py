"""Going through a folder's photos: with progress, cancelling and workers, and past bad files."""

import hashlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.imaging.other_files import why_no_photos
from divseg_engine.jobs.workers import PhotoTask, TaskFailure, WorkerOptions, run_task, start_pool
from divseg_engine.project.project import LabelProject
from divseg_engine.project.scan import ProjectScan
from divseg_engine.project.storage.store import SaveError

Task = TypeVar("Task", bound=PhotoTask[Any])
Result = TypeVar("Result")


class PhotoJob(ABC, Generic[Task, Result]):
    """Makes a task for each photo, runs it here or on a worker, and stores its result here.

    An `InputError` in any of these steps fails that photo alone. `on_failure` gets its message.
    """

    # The memory that a worker needs beyond that for the model and the photo.
    extra_worker_bytes = 0

    def __init__(
        self, project: LabelProject, model: str, on_failure: Callable[[str], object] | None = None
    ) -> None:
        self.project, self.model, self._on_failure = project, model, on_failure
        # How many photos' results were stored.
        self.finished = 0
        # Each message names its file.
        self.failures: list[str] = []
        # For the report: how many photos or objects each sentence applies to.
        self.notes: Counter[str] = Counter()

    @abstractmethod
    def task(self, name: str) -> Task | None:
        """Return the work for a photo, or None if it needs none after all."""

    @abstractmethod
    def store(self, name: str, task: Task, result: Result) -> None:
        """Write what the task returned."""

    def run(
        self,
        names: Sequence[str],
        *,
        workers: WorkerOptions | None = None,
        on_photo: Callable[[str], object] | None = None,
        progress: Progress | None = None,
        cancel: CancelToken | None = None,
    ) -> None:
        """Work through the named photos. Without `workers`, all work is done on this thread.

        `on_photo` is called once a photo's result is stored. Stored results stay if this raises
        `Cancelled`, or a `SaveError`, which the next photo would meet too.
        """
        done = 0

        def advance(photos: int = 1) -> None:
            nonlocal done
            done += photos
            if progress:
                progress(done, len(names))

        def tasks() -> Iterator[tuple[str, Task]]:
            # A task is made only when a worker is about to be free, so it has the latest labels.
            for name in names:
                check_cancelled(cancel)
                try:
                    task = self.task(name)
                except InputError as error:
                    self.fail(str(error))
                    task = None
                if task is None:
                    advance()
                else:
                    yield name, task

        def finish(name: str, task: Task, outcome: Result | TaskFailure) -> None:
            if self._store_outcome(name, task, outcome) and on_photo:
                on_photo(name)
            advance()

        advance(0)
        if workers is None:
            for name, task in tasks():
                finish(name, task, run_task(task, cancel))
        elif names:
            photos = [self.project.photo(name) for name in names]
            with start_pool(workers, self.model, photos, self.extra_worker_bytes) as pool:
                for name, task, outcome in pool.outcomes(tasks()):
                    finish(name, task, outcome)

    def fail(self, message: str) -> None:
        self.failures.append(message)
        if self._on_failure:
            self._on_failure(message)

    def _report(self, headline: str, noted: str) -> Report:
        """Return a report with the failures and the notes. `noted` is what the notes count."""
        report = Report(f"{headline}; {len(self.failures):,} failed" if self.failures else headline)
        report.skipped = [] if self._on_failure else list(self.failures)
        report.note_counts(self.notes, noted)
        return report

    def _class_lines(self, counts: Counter[int], noun: str) -> list[str]:
        return [
            f"{found.name}: {counted(count, noun)}"
            for class_id, count in counts.most_common()
            if (found := self.project.classes.get(class_id))
        ]

    def _store_outcome(self, name: str, task: Task, outcome: Result | TaskFailure) -> bool:
        if isinstance(outcome, TaskFailure):
            self.fail(outcome.message)
            return False
        try:
            self.store(name, task, outcome)
        except SaveError:
            raise
        except InputError as error:
            self.fail(str(error))
            return False
        self.finished += 1
        return True


def scan_photos(project: LabelProject, cancel: CancelToken | None = None) -> ProjectScan:
    """Scan a project. Raises `InputError` with the likely cause if it has no photos."""
    scan = project.scan(cancel=cancel)
    if not scan.names:
        raise InputError(why_no_photos(project.folder))
    return scan


def make_stamp(*parts: str) -> str:
    """Return a short digest of all that a result depends on. If it changes, a job runs again."""
    return hashlib.sha256("\0".join(parts).encode(errors="surrogatepass")).hexdigest()[:16]
