"""Keeps what the accepted objects teach in step with the labels, in the background."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import Project
from divseg_engine.project.storage.summary import LabelSummary
from divseg_gui.core.workers import Job, Lane
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models

if TYPE_CHECKING:
    from divseg_engine.fewshot.examples import Examples
    from divseg_engine.jobs.teacher import Teacher

_ACTIVITY = "learn"
_MOST_TOLD = 200  # The teacher has forgotten earlier photos by then.


class Lessons(QObject):
    """There is one `teacher` for the project and the wanted model, once there is work for it."""

    changed = Signal()

    def __init__(self, session: Session, models: Models) -> None:
        super().__init__(session)
        self._session, self._models = session, models
        self._workers, self._activities = session.workers, session.activities
        self._learning, self._catching_up = Lane(session.workers), Lane(session.workers)
        self._subject: tuple[Project | None, str] = None, ""
        self.teacher: Teacher | None = None
        # What each document taught when it was opened, or last edited.
        self._taught: WeakKeyDictionary[Document, object] = WeakKeyDictionary()
        # The photos to learn from next. None stands for what the file holds.
        self._waiting: dict[str, PhotoLabels | None] = {}
        # Those that the teacher has been told of, and so does not read again by itself.
        self._told: dict[str, object] = {}
        self._retired: object = None
        self._is_behind = self._has_caught_up = False
        models.changed.connect(self._go_on)
        session.folder.changed.connect(self._go_on)
        session.photo.changed.connect(self._note_open)
        session.photo.edited.connect(self._note)
        session.folder.classes_changed.connect(self._follow_classes)
        session.photo.pixels_changed.connect(self._follow_pixels)
        session.label_files.written.connect(self._fall_behind)
        session.overview.scanned.connect(self._follow_scan)
        session.overview.summary_changed.connect(self._check_told)

    @property
    def busy(self) -> bool:
        """Whether something that has been accepted or taken back does not count yet."""
        is_due = self._waiting or (self._is_behind and self._has_material)
        return bool(is_due) or self._learning.busy or self._catching_up.busy

    @property
    def can_teach(self) -> bool:
        """Whether the project holds an accepted object."""
        overview = self._session.overview
        return bool(overview.summary_index.by_class(overview.classes, draft=False))

    def examples(self, class_id: int, model: str) -> "Examples | None":
        """None also for a model that only stands in, since the lessons are the wanted one's."""
        if self.teacher and self._subject == (self._session.folder.project, model):
            return self.teacher.examples(class_id)
        return None

    @property
    def _has_material(self) -> bool:
        return self.teacher is not None or self.can_teach

    def _note_open(self) -> None:
        if document := self._session.photo.document:
            self._taught.setdefault(document, _lesson_of(document))
            if document.locked:  # its photo may have been replaced since it was learned from
                self._tell_again(document.name)
                self._go_on()

    def _note(self, document: Document) -> None:
        lesson = _lesson_of(document)
        if (
            document.project is self._session.folder.project
            and self._taught.get(document) != lesson
        ):
            self._taught[document] = lesson
            self._waiting[document.name] = _usable_labels(document)
            self._go_on()

    def _follow_classes(self) -> None:
        if document := self._session.photo.document:
            self._note(document)
        retired = [item for item in self._session.classes.all.entries.values() if not item.live]
        if retired != self._retired:
            self._retired = retired
            for name in self._told:
                self._tell_again(name)
            self._fall_behind()

    def _follow_scan(self) -> None:
        for name in list(self._told):
            self._check_told(name)
        self._fall_behind()

    def _check_told(self, name: str) -> None:
        """The sheet, an import or another program may have changed the photo since."""
        if name in self._told and self._told[name] != self._state_of(name):
            self._tell_again(name)
            self._go_on()

    def _state_of(self, name: str) -> object:
        overview = self._session.overview
        return _counts_of(overview.summaries.get(name)), overview.problem(name)

    def _tell_again(self, name: str) -> None:
        documents = (self._session.photo.document, *self._session.saver.unsaved)
        project = self._session.folder.project
        live = (each for each in documents if each and (each.project, each.name) == (project, name))
        self._waiting[name] = next(map(_usable_labels, live), None)

    def _follow_pixels(self) -> None:
        """The teacher learns again from each photo that is shown in another way than before."""
        document = self._session.photo.document
        if document and document.labels.needs_file and self._has_material:
            self._tell_again(document.name)
        for name in self._told:
            self._tell_again(name)
        self._fall_behind()

    def _fall_behind(self) -> None:
        self._is_behind = True
        self._go_on()

    def _go_on(self) -> None:
        project, model = subject = self._session.folder.project, self._models.wanted.name
        if subject != self._subject:
            self._start_over(subject)
        if project is None or not self._models.warm or self._learning.busy:
            return
        if self.teacher is None:
            if self.busy:
                self._learning.start(partial(_hire, project, model), self._hired)
        elif self._models.is_ready:
            # Not before: the open photo's own features come first.
            self._learn_next(self.teacher, project, model)
            self._catch_up(self.teacher)

    def _start_over(self, subject: tuple[Project | None, str]) -> None:
        if subject[0] is not self._subject[0]:
            self._waiting = {}
        self._subject, self.teacher, self._told = subject, None, {}
        self._is_behind, self._has_caught_up = True, False
        self._learning.drop()
        self._catching_up.drop()
        self._leave_the_room()
        self.changed.emit()

    def _hired(self, teacher: "Teacher") -> None:
        self.teacher = teacher
        self._ended()

    def _learn_next(self, teacher: "Teacher", project: Project, model: str) -> None:
        if not self._waiting:
            return
        name, way = next(iter(self._waiting)), self._models.right_of_way
        labels, document = self._waiting.pop(name), self._session.photo.document
        loaded = self._session.photo.loaded if document and document.name == name else None
        prepared, display = (loaded.prepared, loaded.display) if loaded else (None, None)

        self._told.pop(name, None)
        self._told[name] = self._state_of(name)
        if len(self._told) > _MOST_TOLD:
            del self._told[next(iter(self._told))]

        def work(job: Job) -> None:
            segmenter = prepared.segmenter(model) if prepared else None
            cancel = way.yielding(job.cancel)
            teacher.learn(name, labels or _stored(project, name), segmenter, cancel, display)

        self._learning.start(work, self._ended, self._failed)

    def _catch_up(self, teacher: "Teacher") -> None:
        if not self._is_behind or self._catching_up.busy or not self._session.overview.complete:
            return
        self._is_behind, way = False, self._models.long_work

        def show(done: int, total: int) -> None:
            if done < total and not self._has_caught_up:
                self._activities.show(_ACTIVITY, "Learning", done, total)

        self._catching_up.start(
            lambda job: teacher.catch_up(job.progress, way.yielding(job.cancel)),
            self._caught_up,
            self._not_caught_up,
            show,
        )
        # Later rounds have little to read, and are not worth the photo that is being prepared.
        self._models.make_room(_ACTIVITY, not self._has_caught_up)

    def _caught_up(self, _: object = None) -> None:
        self._has_caught_up = True
        self._leave_the_room()
        self._ended()

    def _not_caught_up(self, error: BaseException) -> None:
        self._caught_up()
        self._failed(error)

    def _leave_the_room(self) -> None:
        self._activities.end(_ACTIVITY)
        self._models.make_room(_ACTIVITY, False)

    def _ended(self, _: object = None) -> None:
        self._go_on()
        self.changed.emit()

    def _failed(self, error: BaseException) -> None:
        self._ended()
        # A photo that cannot be used teaches nothing, and is named when the user gets to it.
        if not isinstance(error, Cancelled | InputError | MemoryError):
            self._workers.failed.emit(error)


def _usable_labels(document: Document) -> PhotoLabels | None:
    """Labels that a person has yet to check teach nothing."""
    return None if document.locked else document.labels


def _lesson_of(document: Document) -> object:
    """The part of a photo's labels that teaches."""
    labels = _usable_labels(document) or document.labels.blank
    accepted = [(item.class_id, item.mask, item.crowd) for item in labels.accepted]
    return accepted, labels.rejected, labels.done


def _counts_of(summary: LabelSummary | None) -> object:
    if summary is None:
        return None
    accepted = {class_id: count for (class_id, draft), count in summary.counts.items() if not draft}
    return accepted, summary.rejected, summary.done


def _stored(project: Project, name: str) -> PhotoLabels:
    """A photo that is gone or damaged teaches nothing."""
    with suppress(InputError):
        if labels := project.read(name):
            return labels
    return PhotoLabels(1, 1, "")


def _hire(project: Project, model: str, job: Job) -> "Teacher":
    from divseg_engine.jobs.teacher import Teacher

    return Teacher(project, model)
