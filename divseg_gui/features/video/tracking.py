"""Runs the tracking job in the background: on request, and again after each correction."""

from dataclasses import dataclass, replace

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled
from divseg_engine.core.report import Report
from divseg_engine.project.project import LabelProject
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.saver import SaveState
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models

_KEY = "track"


@dataclass(frozen=True)
class TrackingRequest:
    project: LabelProject
    names: tuple[str, ...]
    # None for all, and for the accepted objects that have no track yet.
    tracks: frozenset[int] | None = None
    # The frame that was just corrected.
    around: str | None = None


class Tracking(QObject):
    """Runs one job at a time. The job reads the disk, so it waits for the window's saves."""

    changed = Signal()
    stored = Signal(str)  # the name of a frame whose drafts are on the disk
    finished = Signal(object)  # Report
    failed = Signal(object)  # the error

    def __init__(self, session: Session, models: Models) -> None:
        super().__init__(session)
        self._session, self._models, self._activities = session, models, session.activities
        self._task = TaskSlot(session.workers)
        # What is wanted, and what the worker runs. If they differ, the worker is stopping.
        self.request: TrackingRequest | None = None
        self._running: TrackingRequest | None = None
        self._is_held = False
        # Whether Track was pressed, and no frame has been stored since.
        self.found_no_work = False
        session.folder.changed.connect(self.stop)
        session.saver.changed.connect(self._start_if_ready)
        models.kernels_loaded.connect(self._start_if_ready)

    @property
    def is_writing(self) -> bool:
        return self._running is not None

    def start(self, request: TrackingRequest) -> None:
        self.request, self.found_no_work = request, request.around is None
        self._task.interrupt()
        self._show(0, 0)
        self._start_if_ready()
        self.changed.emit()

    def stop(self) -> None:
        if self.request:
            self._task.interrupt()
            self._close()

    def hold(self, holds: bool) -> None:
        """Stop the job while `holds` is true, and resume it afterwards."""
        self._is_held = holds
        if holds and self.request:
            self.request = replace(self.request)
            self._task.interrupt()
        self._start_if_ready()

    def _start_if_ready(self) -> None:
        request, state = self.request, self._session.saver.state
        if request is None or self._running or self._is_held or not self._models.kernels_ready:
            return
        if state is SaveState.SAVING:
            return
        model, gate = self._models.wanted.name, self._models.folder_gate

        def work(job: Job) -> Report:
            # Imported here, so that the window's start does not wait for the solver.
            from divseg_engine.jobs.tracking import track

            return track(
                request.project,
                model=model,
                names=request.names,
                tracks=request.tracks,
                around=request.around,
                on_frame=job.post,
                progress=job.progress,
                cancel=gate.pausing(job.cancel),
            )

        self._running = request
        self._models.pause_prefetch(_KEY, True)
        self._task.start(work, self._ended, self._ended, self._show, self._arrived)

    def _arrived(self, name: str) -> None:
        if self._running and self._running.project is self._session.folder.project:
            self._session.label_files.drafts_arrived(name)
            self.found_no_work = False
            self.stored.emit(name)

    def _show(self, done: int, total: int) -> None:
        if self.request:
            self._activities.show(_KEY, "Tracking", done, total, self.stop)

    def _ended(self, result: Report | BaseException) -> None:
        was_wanted, self._running = self._running is self.request, None
        if was_wanted:
            self._close()
        if isinstance(result, Report):
            if was_wanted:
                self.finished.emit(result)
        elif not isinstance(result, Cancelled):
            self.failed.emit(result)
        self.changed.emit()
        self._start_if_ready()

    def _close(self) -> None:
        self.request = None
        self._activities.end(_KEY)
        self._models.pause_prefetch(_KEY, False)
        self.changed.emit()
