"""Loads the solver and prepares photos in the background, and says which model can answer now."""

import threading
import weakref
from collections.abc import Callable

from PySide6.QtCore import QObject, QTimer, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import check_cancelled
from divseg_engine.models import registry
from divseg_engine.models.registry import Choice
from divseg_gui.core.priority_gate import PriorityGate
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.precomputed_photo import PrecomputedPhoto
from divseg_gui.document.session import Session
from divseg_gui.features.models.prefetch import Prefetcher

# Loading compiled kernels takes less than this. Beyond it, they are being compiled.
COMPILING_AFTER_MS = 4000


class Models(QObject):
    changed = Signal()
    kernels_loaded = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._workers, self._settings = session, session.workers, session.settings
        self.kernels_ready = False
        self.compiling = False
        # What is loaded in turn once the first stroke can be answered. Features add to it.
        self.later_loads: list[Callable[[], object]] = [_warm_up]
        # The models whose files are absent, or have failed to load.
        self._unusable = registry.absent()
        # Work on one photo pauses for a stroke. Work on the whole folder also pauses for the open
        # photo's preparation.
        self.folder_gate = PriorityGate(session.workers.change_batch.gate)
        self.photo_gate = PriorityGate(session.workers.change_batch.gate, self.folder_gate)
        self._prefetch_pauses: set[str] = set()
        # To limit memory, one big network runs at a time, also while a cancelled one ends.
        self._network_lock = threading.Lock()
        self._prefetcher = Prefetcher(session, self.photo_gate, self._network_lock)
        self._task = TaskSlot(session.workers)
        self._preparing: tuple[weakref.ref[PrecomputedPhoto], Choice] | None = None
        for signal in (session.folder.changed, session.photo.pixels_changed):
            signal.connect(self._prefetcher.reset)
        for signal in (
            session.photo.changed,
            session.photo.pixels_changed,
            session.overview.listed,
            session.navigator.changed,
            self._prefetcher.ended,
        ):
            signal.connect(self._prepare_next)
        session.settings.watch(self._prepare_next, "model")

    @property
    def wanted(self) -> Choice:
        """The model that the settings ask for, as far as this machine has it."""
        return registry.best_usable(self._settings.values.model, self._unusable)

    @property
    def usable(self) -> Choice:
        """The model for the next stroke. It is a lighter one until the features are computed."""
        ready = self._session.photo.prepared.ready if self._session.photo.prepared else set()
        choices = reversed(self._wanted_with_fallbacks())
        return next(choice for choice in choices if choice in ready or not choice.model.needs)

    @property
    def is_ready(self) -> bool:
        """Whether the wanted model can answer on the open photo."""
        return self.kernels_ready and self.usable == self.wanted

    def has(self, choice: Choice) -> bool:
        return choice not in self._unusable

    @property
    def busy(self) -> bool:
        return not self.kernels_ready or self._task.busy or self._prefetcher.busy

    def pause_prefetch(self, reason: str, paused: bool) -> None:
        """Add or remove a reason not to prefetch, such as a job that runs over the folder."""
        if paused != (reason in self._prefetch_pauses):
            self._prefetch_pauses ^= {reason}
            self._prepare_next()

    def look_again(self) -> None:
        """Check again which models' files are present."""
        self._unusable = registry.absent()
        self._prepare_next()

    def begin_warming(self) -> None:
        """Load the solver. Call this once the window is painted, as the imports hold the GIL."""
        self._workers.warming_gate.set_closed("solver", True)
        self._workers.start(
            _prepare_first_stroke, lambda _: self._on_kernels_loaded(), self._warm_up_failed
        )
        QTimer.singleShot(COMPILING_AFTER_MS, self, self._notice_compiling)

    def _notice_compiling(self) -> None:
        self.compiling = not self.kernels_ready
        self._workers.warming_gate.set_closed("solver", False)
        self.changed.emit()

    def _on_kernels_loaded(self) -> None:
        self.kernels_ready, self.compiling = True, False
        self._workers.warming_gate.set_closed("solver", False)
        self.kernels_loaded.emit()
        self._prepare_next()
        loads, gate = tuple(self.later_loads), self.photo_gate

        def load_the_rest(job: Job) -> None:
            for load in loads:
                check_cancelled(gate.pausing(job.cancel))
                load()

        self._workers.start(load_the_rest)

    def _warm_up_failed(self, error: BaseException) -> None:
        self._on_kernels_loaded()
        self._workers.failed.emit(error)

    def _prepare_next(self) -> None:
        """Start the most urgent preparation: the open photo's, and then the next photos'."""
        photo, wanted = self._session.photo, self.wanted
        prepared, document = photo.prepared, photo.document
        self._session.navigator.has_big_model = bool(wanted.model.needs)
        if not (self.kernels_ready and prepared and document):
            self._task.drop()
            self._prefetcher.stop()
        elif wanted in prepared.ready:
            self._task.drop()
            prepared.keep_only(wanted)
            if self._prefetch_pauses:
                self._prefetcher.stop()
            elif not self._session.navigator.loading:
                self._prefetcher.prefetch_next(wanted)
        elif self._prefetcher.is_preparing(document.name, wanted):
            self._task.drop()  # The prefetcher is at this photo, and will put it in the cache.
        else:
            self._prefetcher.stop()
            model = next(
                each for each in self._wanted_with_fallbacks() if each not in prepared.ready
            )
            if not self._task.busy or self._preparing != (weakref.ref(prepared), model):
                self._prepare(prepared, model)
        self.folder_gate.set_closed("photo", self._task.busy)
        self.changed.emit()

    def _wanted_with_fallbacks(self) -> list[Choice]:
        """Return the lighter models that can answer sooner, and then the wanted one."""
        return list(filter(self.has, registry.with_fallbacks(self.wanted)))

    def _prepare(self, prepared: PrecomputedPhoto, model: Choice) -> None:
        gate, network_lock = self.photo_gate, self._network_lock

        def work(job: Job) -> None:
            segmenter = prepared.segmenter(model.name)
            if model.model.needs:
                with network_lock:
                    segmenter.prepare(gate.pausing(job.cancel))
            else:
                segmenter.prepare(job.cancel)  # A stroke waits for this, so it must not pause.

        def done(_: object) -> None:
            prepared.ready.add(model)
            self._prepare_next()

        def failed(error: BaseException) -> None:
            if model.model.needs:
                self._unusable.add(model)
                self._prepare_next()
            self.folder_gate.set_closed("photo", self._task.busy)
            if isinstance(error, InputError):
                self._session.messages.warned.emit(
                    f"The {model.name} model cannot be used: {error}"
                )
            else:
                self._workers.failed.emit(error)

        self._preparing = weakref.ref(prepared), model
        self._task.start(work, done, failed)


def _prepare_first_stroke(job: Job) -> None:
    from divseg_engine.segment.first_stroke import prepare_first_stroke

    prepare_first_stroke()


def _warm_up() -> None:
    from divseg_engine.segment.segmenter import warm_up

    warm_up()
