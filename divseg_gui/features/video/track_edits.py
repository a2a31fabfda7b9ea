"""Edits of whole tracks, written in the background one after the other, with their undo.

Unlike a batch edit, one of these is planned from the files once tracking has stopped. It can be
cancelled, and is written to all its frames or to none, the open frame included.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.imaging.clips import Clip
from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import Change
from divseg_engine.project.project import LabelProject, Version
from divseg_engine.project.tracks.edits import TrackEdit
from divseg_engine.project.tracks.table import TrackTable
from divseg_engine.project.tracks.writing import WrittenEdit, take_back, write_edit
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.folder_history import FolderStep
from divseg_gui.document.saver import SaveState
from divseg_gui.document.session import Session
from divseg_gui.features.video.tracking import Tracking

Plan = Callable[[TrackTable], TrackEdit]

_KEY = "track-edit"


@dataclass(frozen=True)
class _PlannedEdit:
    plan: Plan
    written: WrittenEdit


@dataclass(frozen=True)
class _Outcome:
    written: WrittenEdit
    changes: dict[str, Change]
    # The files of the photos that have a document, as they are afterwards.
    versions: dict[str, Version]


class TrackEdits(QObject):
    """Queues the edits, and pauses tracking while any is waiting or being written."""

    changed = Signal()
    written = Signal(object)  # the TrackEdit
    undone = Signal(object)  # the TrackEdit
    failed = Signal(object)  # the error

    def __init__(self, session: Session, tracking: Tracking) -> None:
        super().__init__(session)
        self._session, self._tracking, self._activities = session, tracking, session.activities
        self._task = TaskSlot(session.workers)
        # It is true from a write's start until the documents show its result.
        self._is_writing = False
        self._waiting: deque[Callable[[LabelProject], object]] = deque()
        self._history = session.history
        session.folder.changed.connect(self._forget)
        session.saver.changed.connect(self._start_next)
        tracking.changed.connect(self._start_next)

    @property
    def busy(self) -> bool:
        return bool(self._waiting) or self._is_writing

    def do(self, clip: Clip, plan: Plan) -> None:
        self._queue(partial(self._write, clip, plan, is_redo=False))

    def undo(self) -> None:
        """Take back the latest edit, once those that wait are written."""
        self._queue(self._take_back)

    def _redo(self, project: LabelProject) -> None:
        step = self._history.next_redo
        if step and isinstance(step.tag, _PlannedEdit):
            self._write(step.tag.written.clip, step.tag.plan, project, is_redo=True)

    def _queue(self, step: Callable[[LabelProject], object]) -> None:
        self._waiting.append(step)
        self._tracking.hold(True)
        self._start_next()
        self.changed.emit()

    def _start_next(self) -> None:
        project, state = self._session.folder.project, self._session.saver.state
        is_free = not (self._is_writing or self._tracking.is_writing or state is SaveState.SAVING)
        if not (project and self._waiting and is_free):
            return
        if state is SaveState.FAILED:
            self._waiting.clear()
            self.failed.emit(InputError("Some labels are not saved yet. Fix that first."))
        while self._waiting and not self._is_writing:
            self._waiting.popleft()(project)
        self._resume_tracking_if_idle()

    def _write(self, clip: Clip, plan: Plan, project: LabelProject, is_redo: bool) -> None:
        def work(job: Job) -> tuple[WrittenEdit, dict[str, Change]]:
            written = write_edit(project, clip, plan, job.progress, job.cancel)
            return written, written.changes

        def done(written: WrittenEdit) -> None:
            redo = partial(self._queue, self._redo)
            step = FolderStep(self.undo, redo, _PlannedEdit(plan, written), positions)
            self._history.record(step, is_redo=is_redo)
            self.written.emit(written.edit)

        positions = self._history.positions()
        self._run(project, work, done)

    def _take_back(self, project: LabelProject) -> None:
        step = self._history.last
        if not (step and isinstance(step.tag, _PlannedEdit)):
            return
        last = step.tag.written

        def done(_: WrittenEdit) -> None:
            self._history.record_undo(step)
            self.undone.emit(last.edit)

        self._run(
            project, lambda job: (last, take_back(project, last, job.progress, job.cancel)), done
        )

    def _run(
        self,
        project: LabelProject,
        write: Callable[[Job], tuple[WrittenEdit, dict[str, Change]]],
        done: Callable[[WrittenEdit], object],
    ) -> None:
        known = {each.name: each.version for each in self._session.photo.recent}

        def work(job: Job) -> _Outcome:
            written, changes = write(job)
            versions = {}
            for name in known.keys() & changes.keys():
                with suppress(InputError):
                    versions[name] = project.load(name, known[name].labels.blank)
            return _Outcome(written, changes, versions)

        def ended(outcome: _Outcome) -> None:
            if project is self._session.folder.project:
                for document in filter(None, map(self._session.photo.recent.get, outcome.changes)):
                    is_as_read = document.version is known.get(document.name)
                    version = outcome.versions.get(document.name) if is_as_read else None
                    self._update_document(document, outcome.changes[document.name], version)
                self._session.label_files.files_rewritten()
                done(outcome.written)
            self._finish_step()

        self._is_writing = True
        self._task.start(work, ended, self._failed, self._show_progress)

    def _update_document(self, document: Document, change: Change, version: Version | None) -> None:
        """Apply a written edit to a document. Its undo history and its unsaved steps stay."""
        if version is None or document in self._session.saver.unsaved:
            document.rebase(change)
            return
        # No save may begin between the two: the document may lack drafts that the edit accepted.
        listener, document.on_change = document.on_change, lambda: None
        document.rebase(change)
        document.on_change = listener
        document.follow(version)

    def _show_progress(self, done: int, total: int) -> None:
        self._activities.show(_KEY, "Editing the track", done, total, self._task.interrupt)

    def _failed(self, error: BaseException) -> None:
        self._waiting.clear()
        if not isinstance(error, Cancelled):
            self.failed.emit(error)
        self._finish_step()

    def _finish_step(self) -> None:
        self._is_writing = False
        self._activities.end(_KEY)
        self._start_next()
        self._resume_tracking_if_idle()

    def _resume_tracking_if_idle(self) -> None:
        if not self.busy:
            self._tracking.hold(False)
            self.changed.emit()

    def _forget(self) -> None:
        self._waiting.clear()
        self._resume_tracking_if_idle()
