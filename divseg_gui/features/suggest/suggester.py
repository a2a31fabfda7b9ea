"""Suggest: drafts for the whole folder, made in the background from the open photo onwards."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.report import Report
from divseg_engine.models import registry
from divseg_engine.project.project import LabelProject
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.models.detector_download import DetectorDownload
from divseg_gui.features.models.models import Models
from divseg_gui.features.models.training import BackgroundTraining

_ACTIVITY = "suggest"


class Suggester(QObject):
    changed = Signal()

    def __init__(self, session: Session, models: Models, training: BackgroundTraining) -> None:
        super().__init__(session)
        self._session, self._models, self._training = session, models, training
        self._workers, self._activities = session.workers, session.activities
        self._task, self._opening = TaskSlot(session.workers), TaskSlot(session.workers)
        self.detector = DetectorDownload(session)
        # Whether Suggest is running, or is waiting for the training or the download to end.
        self.is_on = False
        # The person's own network. Suggest uses it alone, until another folder is opened.
        self.own_network: Path | None = None
        self._is_saved = self._every_pixel = False
        # The trainer and the model of the present run.
        self._running_with: object = None
        session.folder.changed.connect(lambda: self.use_network(None))
        self.detector.given_up.connect(self.stop)
        for signal in (training.changed, session.overview.scanned, self.detector.changed):
            signal.connect(self._start_if_due)

    @property
    def has_a_method(self) -> bool:
        """Whether any class can be drafted: from its examples, by its name, or by a network."""
        is_named = self.detector.is_installed and self.detector.known_classes
        return bool(self.own_network or is_named or self._training.has_accepted_objects)

    @property
    def drafts_scenes(self) -> bool:
        """Whether it drafts every pixel unasked, once a scene is finished."""
        return not self.own_network and any(item.region for item in self._session.classes.all)

    def start(self, *, every_pixel: bool = False) -> None:
        self._task.drop()
        self.is_on, self._is_saved, self._every_pixel = True, False, every_pixel
        if not self.detector.busy:  # Otherwise the download's progress shows first.
            self._show(0, 0)
        # The job reads the classes and the examples from their files.
        self._session.saver.after_saves(self._saved)
        self.changed.emit()

    def stop(self) -> None:
        """Stop. The drafts so far stay, and the next start resumes with the other photos."""
        self._task.drop()
        self.is_on = False
        self._activities.end(_ACTIVITY)
        self._models.pause_prefetch(_ACTIVITY, False)
        self.changed.emit()

    def use_network(self, path: Path | None) -> None:
        """Start Suggest with a person's own network, once it proves readable. None drops it."""

        def use(_: object = None) -> None:
            self.own_network = path
            self.stop()
            if path:
                self.start()

        self._opening.drop()
        if path is None:
            use()
        elif self._session.folder.project is None:
            self._session.messages.warned.emit(
                "Open a folder of photos, and then drop the network."
            )
        else:
            refuse = self._session.messages.report_read_error
            self._opening.start(lambda _: registry.detector(path).stamp, use, refuse)

    def _saved(self) -> None:
        self._is_saved = True
        self._start_if_due()

    def _start_if_due(self) -> None:
        training, session = self._training, self._session
        if self._running_with != (latest := (training.trainer, self._models.wanted)):
            self._task.drop()  # It restarts with the other model, once that is trained.
            self._running_with = latest
        is_busy = self._task.busy or training.busy or self.detector.busy
        if is_busy or not (self.is_on and self._is_saved and session.overview.complete):
            return
        if session.folder.project and self.has_a_method:
            self._run(session.folder.project)
        else:
            self.stop()
            session.messages.informed.emit(
                "Suggest learns from your objects. Accept a few first, or add a class like “dog”."
            )

    def _run(self, project: LabelProject) -> None:
        names, here = self._session.overview.names, self._session.navigator.target or ""
        gate, model = self._models.folder_gate, self._models.wanted.name
        trainer, network = self._training.trainer, self.own_network
        every_pixel, drafts_scenes = self._every_pixel, self.drafts_scenes

        def work(job: Job) -> tuple[Report, Sequence[str]]:
            from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
            from divseg_engine.jobs.sources.every_pixel import NoScenes, every_pixel_job
            from divseg_engine.jobs.sources.suggest import suggest_job

            cancel, drafting = gate.pausing(job.cancel), None
            if every_pixel or drafts_scenes:
                with nullcontext() if every_pixel else suppress(NoScenes):
                    drafting = every_pixel_job(project, model, cancel=cancel)
            try:
                drafting = drafting or suggest_job(
                    trainer or FewShotTrainer(project, model), own_network=network, cancel=cancel
                )
                due = drafting.plan(_nearest_first(names, here), cancel=cancel)
                drafting.run(due, on_photo=job.post, progress=job.progress, cancel=cancel)
            finally:
                registry.release_detector()
            return drafting.report(), drafting.remarks

        self._task.start(work, self._done, self._failed, self._show, self._drafted)
        self._show(0, 0)
        self._models.pause_prefetch(_ACTIVITY, True)

    def _show(self, done: int, total: int) -> None:
        self._activities.show(_ACTIVITY, "Suggesting", done, total, self.stop)

    def _drafted(self, name: str) -> None:
        self._session.classes.follow()  # A person's own network adds its classes.
        self._session.label_files.drafts_arrived(name)

    def _done(self, result: tuple[Report, Sequence[str]]) -> None:
        report, remarks = result
        self.stop()
        self._session.messages.informed.emit(" ".join([f"{report.headline}.", *remarks]))
        if failures := report.skipped:
            others = f" So were {len(failures) - 1:,} more." * (len(failures) > 1)
            self._session.messages.warned.emit(
                f"A photo was left without drafts. {failures[0]}.{others}"
            )

    def _failed(self, error: BaseException) -> None:
        self.stop()
        if isinstance(error, InputError):
            self._session.messages.warned.emit(f"Suggest has stopped. {error}")
        elif not isinstance(error, Cancelled):
            self._workers.failed.emit(error)


def _nearest_first(names: Sequence[str], start: str) -> list[str]:
    """Return `start` and the photos after it, and then those before it, backwards."""
    at = names.index(start) if start in names else 0
    return [*names[at:], *reversed(names[:at])]
