"""Goes to the photo whose labels would teach Suggest most, as `divseg next` names it."""

from functools import partial

from PySide6.QtCore import QObject

from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models

_ACTIVITY = "next photo"


class PhotoChooser(QObject):
    def __init__(self, session: Session, models: Models) -> None:
        super().__init__(session)
        self._session, self._models, self._task = session, models, TaskSlot(session.workers)
        session.folder.changed.connect(self._stop)
        # The choice is made from the stored labels.
        session.actions.on(
            "teaching_photo",
            lambda: session.queue.run_in_order(lambda: session.saver.after_saves(self._start)),
        )

    def _start(self) -> None:
        project, model = self._session.folder.project, self._models.wanted.name
        gate = self._models.folder_gate
        if project is None:
            return

        def work(job: Job) -> list[str]:
            from divseg_engine.jobs.next_photos import photos_to_label

            cancel = gate.pausing(job.cancel)
            return photos_to_label(project, model, progress=job.progress, cancel=cancel)

        self._show(0, 0)
        self._task.start(work, partial(self._go, self._work_in_view), self._failed, self._show)

    @property
    def _work_in_view(self) -> object:
        document = self._session.photo.document
        return self._session.navigator.target, document and document.position

    def _show(self, done: int, total: int) -> None:
        self._session.activities.show(_ACTIVITY, "Comparing photos", done, total, self._stop)

    def _go(self, work_before: object, names: list[str]) -> None:
        session, inform = self._session, self._session.messages.informed.emit
        self._stop()
        if not names:
            inform("Every photo is done.")
        elif names[0] == session.navigator.target:
            inform("This photo would teach Suggest most. Label it, and mark it done.")
        elif work_before != self._work_in_view:
            # The person has gone on working meanwhile, so the photo must not change under them.
            key = session.actions.key_text("teaching_photo")
            inform(f"{names[0]} would teach most. {key} opens it.")
        else:
            session.navigator.go_to(names[0])

    def _failed(self, error: BaseException) -> None:
        self._stop()
        self._session.messages.report_read_error(error)

    def _stop(self) -> None:
        self._task.drop()
        self._session.activities.end(_ACTIVITY)
