"""Decides when the project's `FewShotTrainer` trains, so that it follows the labels."""

from functools import partial
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models

if TYPE_CHECKING:
    from divseg_engine.fewshot.examples import Examples
    from divseg_engine.jobs.fewshot_trainer import FewShotTrainer

_ACTIVITY = "learn"


class BackgroundTraining(QObject):
    """Runs the trainer on worker threads. The trainer holds all examples, and this holds none.

    There is one `trainer` for the project and the wanted model, once an object has been accepted.
    An edit queues its photo. Any other change to the labels starts a pass over the whole project.
    """

    changed = Signal()

    def __init__(self, session: Session, models: Models) -> None:
        super().__init__(session)
        self._session, self._models = session, models
        self._workers, self._activities = session.workers, session.activities
        self._photo_task, self._project_task = TaskSlot(session.workers), TaskSlot(session.workers)
        self._project_and_model: tuple[LabelProject | None, str] = None, ""
        self.trainer: FewShotTrainer | None = None
        # Each document's examples when it was opened or last queued, to tell which edits matter.
        self._last_seen: WeakKeyDictionary[Document, object] = WeakKeyDictionary()
        # The photos to train on next. None stands for the labels in the file.
        self._queue: dict[str, PhotoLabels | None] = {}
        self._removed_classes: object = None
        self._needs_project_pass = self._has_had_project_pass = False
        models.changed.connect(self._start_next)
        session.folder.changed.connect(self._start_next)
        session.photo.changed.connect(self._photo_opened)
        session.photo.edited.connect(self._photo_edited)
        session.folder.classes_changed.connect(self._classes_changed)
        session.photo.pixels_changed.connect(self._pixels_changed)
        session.label_files.written.connect(self._request_project_pass)
        session.overview.scanned.connect(self._check_all_photos)
        session.overview.summary_changed.connect(self._summary_changed)

    @property
    def busy(self) -> bool:
        """Whether a change to the labels has not reached the class models yet."""
        is_due = self._queue or (self._needs_project_pass and self._has_work)
        return bool(is_due) or self._photo_task.busy or self._project_task.busy

    @property
    def has_accepted_objects(self) -> bool:
        overview = self._session.overview
        return bool(overview.summary_index.by_class(overview.classes, draft=False))

    def examples(self, class_id: int, model: str) -> "Examples | None":
        """Return a class's examples. There are none for another model than the wanted one."""
        if self.trainer and self._project_and_model == (self._session.folder.project, model):
            return self.trainer.examples(class_id)
        return None

    @property
    def _has_work(self) -> bool:
        return self.trainer is not None or self.has_accepted_objects

    def _photo_opened(self) -> None:
        if document := self._session.photo.document:
            self._last_seen.setdefault(document, _training_content(document))
            if document.locked:  # The photo may have been replaced since it was trained on.
                self._enqueue(document.name)
                self._start_next()

    def _photo_edited(self, document: Document) -> None:
        content = _training_content(document)
        is_ours = document.project is self._session.folder.project
        if is_ours and self._last_seen.get(document) != content:
            self._last_seen[document] = content
            self._queue[document.name] = _usable_labels(document)
            self._start_next()

    def _classes_changed(self) -> None:
        if document := self._session.photo.document:
            self._photo_edited(document)
        removed = [item for item in self._session.classes.all.entries.values() if not item.live]
        if removed != self._removed_classes:
            self._removed_classes = removed
            self._check_all_photos()

    def _pixels_changed(self) -> None:
        document = self._session.photo.document
        if document and document.labels.needs_file and self._has_work:
            self._enqueue(document.name)
        self._check_all_photos()

    def _summary_changed(self, name: str) -> None:
        """Follow a change that the sheet, an import or another program made to an edited photo."""
        if self.trainer and name in self.trainer.edited_photos:
            self._enqueue(name)
            self._start_next()

    def _check_all_photos(self) -> None:
        """Offer every photo to the trainer again. It skips those that have not changed."""
        for name in self.trainer.edited_photos if self.trainer else ():
            self._enqueue(name)
        self._request_project_pass()

    def _enqueue(self, name: str) -> None:
        """Queue a photo with the labels that the window holds for it, or else with its file."""
        documents = (self._session.photo.document, *self._session.saver.unsaved)
        project = self._session.folder.project
        held = (each for each in documents if each and (each.project, each.name) == (project, name))
        self._queue[name] = next(map(_usable_labels, held), None)

    def _request_project_pass(self) -> None:
        self._needs_project_pass = True
        self._start_next()

    def _start_next(self) -> None:
        project, model = self._session.folder.project, self._models.wanted.name
        if (project, model) != self._project_and_model:
            self._reset(project, model)
        if project is None or not self._models.kernels_ready or self._photo_task.busy:
            return
        if self.trainer is None:
            if self.busy:
                self._photo_task.start(partial(_make_trainer, project, model), self._trainer_made)
        elif self._models.is_ready:  # The open photo's own features come first.
            self._train_on_next_photo(self.trainer)
            self._train_on_project(self.trainer)

    def _reset(self, project: LabelProject | None, model: str) -> None:
        if project is not self._project_and_model[0]:
            self._queue = {}
        self._project_and_model, self.trainer = (project, model), None
        self._needs_project_pass, self._has_had_project_pass = True, False
        self._photo_task.drop()
        self._project_task.drop()
        self._end_activity()
        self.changed.emit()

    def _trainer_made(self, trainer: "FewShotTrainer") -> None:
        self.trainer = trainer
        self._ended()

    def _train_on_next_photo(self, trainer: "FewShotTrainer") -> None:
        if not self._queue:
            return
        name, gate = next(iter(self._queue)), self._models.photo_gate
        labels, document = self._queue.pop(name), self._session.photo.document
        loaded = self._session.photo.loaded if document and document.name == name else None
        prepared, display = (loaded.prepared, loaded.display) if loaded else (None, None)

        def work(job: Job) -> None:
            segmenter = prepared.segmenter(trainer.model) if prepared else None
            trainer.train_on_photo(name, labels, segmenter, gate.pausing(job.cancel), display)

        self._photo_task.start(work, self._ended, self._failed)

    def _train_on_project(self, trainer: "FewShotTrainer") -> None:
        is_due = self._needs_project_pass and self._session.overview.complete
        if not is_due or self._project_task.busy:
            return
        self._needs_project_pass, gate = False, self._models.folder_gate

        def show(done: int, total: int) -> None:
            if done < total and not self._has_had_project_pass:
                self._activities.show(_ACTIVITY, "Learning", done, total)

        self._project_task.start(
            lambda job: trainer.train_on_project(job.progress, gate.pausing(job.cancel)),
            self._project_pass_ended,
            self._project_pass_failed,
            show,
        )
        # Later passes have little to read, so they do not interrupt the prefetching.
        self._models.pause_prefetch(_ACTIVITY, not self._has_had_project_pass)

    def _project_pass_ended(self, _: object = None) -> None:
        self._has_had_project_pass = True
        self._end_activity()
        self._ended()

    def _project_pass_failed(self, error: BaseException) -> None:
        self._project_pass_ended()
        self._failed(error)

    def _end_activity(self) -> None:
        self._activities.end(_ACTIVITY)
        self._models.pause_prefetch(_ACTIVITY, False)

    def _ended(self, _: object = None) -> None:
        self._start_next()
        self.changed.emit()

    def _failed(self, error: BaseException) -> None:
        self._ended()
        # A photo that cannot be used gives no examples, and is reported when the user opens it.
        if not isinstance(error, Cancelled | InputError | MemoryError):
            self._workers.failed.emit(error)


def _usable_labels(document: Document) -> PhotoLabels | None:
    """Return the document's labels, or None while a person has yet to check them."""
    return None if document.locked else document.labels


def _training_content(document: Document) -> object:
    """Return the part of a photo's labels that training depends on."""
    labels = _usable_labels(document) or document.labels.blank
    accepted = [(item.class_id, item.mask, item.crowd) for item in labels.accepted]
    return accepted, labels.rejected, labels.done, labels.void


def _make_trainer(project: LabelProject, model: str, job: Job) -> "FewShotTrainer":
    from divseg_engine.jobs.fewshot_trainer import FewShotTrainer  # It is slow to import.

    return FewShotTrainer(project, model)
