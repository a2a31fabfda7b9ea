"""Gets the solver and the models ready in the background, and says which model can answer now."""

import weakref

from PySide6.QtCore import QObject, QTimer, Signal

from divseg_engine.errors import InputError
from divseg_engine.models import registry
from divseg_engine.models.registry import Choice
from divseg_gui.state.prepared import Prepared
from divseg_gui.state.settings import Settings
from divseg_gui.state.workbench.workbench import Workbench
from divseg_gui.state.workers import Job, Lane, Workers

# Loading compiled kernels takes less than this. Beyond it, they are being compiled.
COMPILING_AFTER_MS = 4000


class Models(QObject):
    changed = Signal()
    warmed = Signal()
    failed = Signal(str)

    def __init__(self, workbench: Workbench, workers: Workers, settings: Settings) -> None:
        super().__init__(workbench)
        self._workbench, self._workers, self._settings = workbench, workers, settings
        self.warm = False
        self.compiling = False
        # Those whose files are absent, or have failed.
        self._unusable = registry.absent()
        self._ahead: weakref.ref[Prepared] | None = None
        self._lane = Lane(workers)
        self._preparing: tuple[weakref.ref[Prepared], Choice] | None = None
        workbench.photo_changed.connect(self._prepare_next)
        workbench.prepared_ahead.connect(self._look_ahead)
        settings.watch(self._prepare_next, "model")
        # Not at once: importing numba would compete for the GIL with building the window.
        QTimer.singleShot(0, self, self._begin_warming)

    @property
    def wanted(self) -> Choice:
        """The model that the settings ask for, as far as this machine has it."""
        return registry.nearest(self._settings.values.model, self._unusable)

    @property
    def usable(self) -> Choice:
        """The model for the next stroke: a lighter one stands in until the features are there."""
        ready = self._workbench.prepared.ready if self._workbench.prepared else set()
        choices = reversed(registry.with_stand_ins(self.wanted))
        return next(choice for choice in choices if choice in ready or not choice.model.needs)

    def has(self, choice: Choice) -> bool:
        return choice not in self._unusable

    @property
    def busy(self) -> bool:
        return not self.warm or self._lane.busy

    def look_again(self) -> None:
        self._unusable = registry.absent()
        self._prepare_next()

    def _begin_warming(self) -> None:
        self._workers.start(_warm_up, lambda _: self._warmed(), self._warm_up_failed)
        QTimer.singleShot(COMPILING_AFTER_MS, self, self._notice_compiling)

    def _notice_compiling(self) -> None:
        self.compiling = not self.warm
        self.changed.emit()

    def _warmed(self) -> None:
        self.warm, self.compiling = True, False
        self.warmed.emit()
        self._prepare_next()

    def _warm_up_failed(self, error: BaseException) -> None:
        self._warmed()
        self._workers.failed.emit(error)

    def _look_ahead(self, prepared: Prepared) -> None:
        self._ahead = weakref.ref(prepared)
        self._prepare_next()

    def _prepare_next(self) -> None:
        """Start the most urgent per-photo work: this photo's, then the next one's."""
        photos = (self._workbench.prepared, self._ahead() if self._ahead else None)
        models = registry.with_stand_ins(self.wanted)
        to_do = [(p, model) for p in photos if p for model in models if model not in p.ready]
        if not (self.warm and to_do):
            self._lane.drop()
        elif not self._lane.busy or self._preparing != (weakref.ref(to_do[0][0]), to_do[0][1]):
            self._prepare(*to_do[0])
        self.changed.emit()

    def _prepare(self, prepared: Prepared, model: Choice) -> None:
        def done(_: object) -> None:
            prepared.ready.add(model)
            self._prepare_next()

        def failed(error: BaseException) -> None:
            if model.model.needs:
                self._unusable.add(model)
                self._prepare_next()
            if isinstance(error, InputError):
                self.failed.emit(f"The {model.name} model cannot be used: {error}")
            else:
                self._workers.failed.emit(error)

        self._preparing = weakref.ref(prepared), model
        self._lane.start(
            lambda job: prepared.segmenter(model.name).prepare(job.cancel), done, failed
        )


def _warm_up(job: Job) -> None:
    from divseg_engine.segment.segmenter import warm_up

    warm_up()
