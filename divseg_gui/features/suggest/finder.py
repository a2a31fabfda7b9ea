"""Find more: drafts for the other objects of a class in the open photo, from one example."""

from dataclasses import replace
from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.document import Document
from divseg_engine.project.labels.drafts import with_drafts
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models
from divseg_gui.features.models.training import BackgroundTraining

_SOURCE = "find"


class Finder(QObject):
    changed = Signal()
    found = Signal(int)  # It carries the number of new drafts.

    def __init__(self, session: Session, models: Models, training: BackgroundTraining) -> None:
        super().__init__(session)
        self._session, self._models, self._training = session, models, training
        self._activities, self._task = session.activities, TaskSlot(session.workers)
        # The example's id, while the wanted model is still preparing the photo.
        self._waiting: int | None = None
        session.photo.changed.connect(self.stop)
        models.changed.connect(self._start_if_due)

    @property
    def busy(self) -> bool:
        return self._waiting is not None or self._task.busy

    @property
    def example(self) -> LabelObject | None:
        """The selected object, or else the latest of the current class, or else the latest."""
        session, document = self._session, self._session.photo.document
        accepted = document.labels.accepted if document and not document.locked else []
        current = session.classes.current
        selected = [item for item in accepted if item.id in session.selection.ids]
        of_class = [item for item in accepted if current and item.class_id == current.id]
        return next(reversed(selected or of_class or accepted), None)

    def start(self) -> None:
        if example := self.example:
            self._task.drop()
            self._waiting = example.id
            self._activities.show(_SOURCE, "Finding more", stop=self.stop)
            self._start_if_due()
            self.changed.emit()

    def stop(self) -> None:
        self._waiting = None
        self._task.drop()
        self._activities.end(_SOURCE)
        self.changed.emit()

    def _start_if_due(self) -> None:
        document, prepared = self._session.photo.document, self._session.photo.prepared
        if self._waiting is None or not (document and prepared and self._models.is_ready):
            return
        item, self._waiting = document.labels.find(self._waiting), None
        if item is None:
            self.stop()
            return
        labels, stored = document.labels, replace(document.stored, last_id=document.last_id)
        classes, model = document.project.classes, self._models.wanted.name
        trainer, pausing = self._training.trainer, self._models.photo_gate.pausing

        def work(job: Job) -> tuple[list[LabelObject], PhotoLabels]:
            from divseg_engine.jobs.sources.fewshot import find_more

            drafts = find_more(
                prepared.segmenter(model), labels, item, trainer, pausing(job.cancel)
            )
            # No class is named for replacing, so the drafts of an earlier search stay.
            return drafts, with_drafts(stored, _SOURCE, drafts, classes, class_ids=())

        self._task.start(work, partial(self._put, document, stored), self._failed)

    def _put(
        self, document: Document, before: PhotoLabels, result: tuple[list[LabelObject], PhotoLabels]
    ) -> None:
        (drafts, placed), count = result, len(document.objects)
        self.stop()
        # Removing duplicates among hundreds of drafts takes longer than a frame. So the worker has
        # done it, and its result is used unless the labels have changed meanwhile.
        if (document.stored, document.last_id) == (before, before.last_id):
            document.apply(lambda _: placed)
        else:
            document.add_drafts(_SOURCE, drafts, class_ids=())
        self.found.emit(len(document.objects) - count)

    def _failed(self, error: BaseException) -> None:
        self.stop()
        self._session.messages.report(error)
