"""Gets the solver and the models ready in the background, and says which model can answer now."""

import threading
import weakref

from PySide6.QtCore import QObject, QTimer, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.models import registry
from divseg_engine.models.registry import Choice
from divseg_gui.core.workers import Job, Lane
from divseg_gui.document.prepared_photo import Prepared
from divseg_gui.document.session import Session
from divseg_gui.features.models.prefetch import LookAhead
from divseg_gui.features.models.priority_gate import RightOfWay

# Loading compiled kernels takes less than this. Beyond it, they are being compiled.
COMPILING_AFTER_MS = 4000


class Models(QObject):
    changed = Signal()
    warmed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._workers, self._settings = session, session.workers, session.settings
        self.warm = False
        self.compiling = False
        # Those whose files are absent, or have failed.
        self._unusable = registry.absent()
        # For work on the whole folder, which gives way to the open photo's preparation too.
        self.long_work = RightOfWay(session.workers.burst.gate)
        self.right_of_way = RightOfWay(session.workers.burst.gate, self.long_work)
        self._room_for: set[str] = set()
        # One big network runs at a time, also while a cancelled one ends, to bound the memory.
        self._turn = threading.Lock()
        self._ahead = LookAhead(session, self.right_of_way, self._turn)
        self._lane = Lane(session.workers)
        self._preparing: tuple[weakref.ref[Prepared], Choice] | None = None
        for signal in (session.folder.changed, session.photo.pixels_changed):
            signal.connect(self._ahead.start_over)
        for signal in (
            session.photo.changed,
            session.photo.pixels_changed,
            session.overview.listed,
            session.navigator.changed,
            self._ahead.ended,
        ):
            signal.connect(self._prepare_next)
        session.settings.watch(self._prepare_next, "model")

    @property
    def wanted(self) -> Choice:
        """The model that the settings ask for, as far as this machine has it."""
        return registry.best_usable(self._settings.values.model, self._unusable)

    @property
    def usable(self) -> Choice:
        """The model for the next stroke: a lighter one stands in until the features are there."""
        ready = self._session.photo.prepared.ready if self._session.photo.prepared else set()
        choices = reversed(self._stand_ins())
        return next(choice for choice in choices if choice in ready or not choice.model.needs)

    @property
    def is_ready(self) -> bool:
        """Whether the wanted model can answer on the open photo."""
        return self.warm and self.usable == self.wanted

    def has(self, choice: Choice) -> bool:
        return choice not in self._unusable

    @property
    def busy(self) -> bool:
        return not self.warm or self._lane.busy or self._ahead.busy

    def make_room(self, reason: str, holds: bool) -> None:
        """No photo is prepared ahead while other work runs the network over the folder."""
        if holds != (reason in self._room_for):
            self._room_for ^= {reason}
            self._prepare_next()

    def look_again(self) -> None:
        self._unusable = registry.absent()
        self._prepare_next()

    def begin_warming(self) -> None:
        """Call it once the window is built: importing numba would compete for the GIL."""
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

    def _prepare_next(self) -> None:
        """Start the most urgent per-photo work: this photo's, and then the next ones'."""
        prepared, document, wanted = (
            self._session.photo.prepared,
            self._session.photo.document,
            self.wanted,
        )
        self._session.navigator.has_big_model = bool(wanted.model.needs)
        if not (self.warm and prepared and document):
            self._lane.drop()
            self._ahead.stop()
        elif wanted in prepared.ready:
            self._lane.drop()
            prepared.keep_only(wanted)
            if self._room_for:
                self._ahead.stop()
            elif not self._session.navigator.loading:
                self._ahead.go_on(wanted)
        elif self._ahead.is_at(document.name, wanted):
            self._lane.drop()  # The user has caught up with it. Its result comes from the cache.
        else:
            self._ahead.stop()
            model = next(each for each in self._stand_ins() if each not in prepared.ready)
            if not self._lane.busy or self._preparing != (weakref.ref(prepared), model):
                self._prepare(prepared, model)
        self.long_work.claim("photo", self._lane.busy)
        self.changed.emit()

    def _stand_ins(self) -> list[Choice]:
        """The wanted model, after the lighter ones that can answer sooner."""
        return list(filter(self.has, registry.with_fallbacks(self.wanted)))

    def _prepare(self, prepared: Prepared, model: Choice) -> None:
        way, turn = self.right_of_way, self._turn

        def work(job: Job) -> None:
            segmenter = prepared.segmenter(model.name)
            if model.model.needs:
                with turn:
                    segmenter.prepare(way.yielding(job.cancel))
            else:
                segmenter.prepare(job.cancel)  # A stroke waits for this, so it must not pause.

        def done(_: object) -> None:
            prepared.ready.add(model)
            self._prepare_next()

        def failed(error: BaseException) -> None:
            if model.model.needs:
                self._unusable.add(model)
                self._prepare_next()
            self.long_work.claim("photo", self._lane.busy)
            if isinstance(error, InputError):
                self._session.messages.warned.emit(
                    f"The {model.name} model cannot be used: {error}"
                )
            else:
                self._workers.failed.emit(error)

        self._preparing = weakref.ref(prepared), model
        self._lane.start(work, done, failed)


def _warm_up(job: Job) -> None:
    from divseg_engine.segment.segmenter import warm_up

    warm_up()
