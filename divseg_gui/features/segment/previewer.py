"""Works out what a click at the pointer would give, whenever no real request needs the cores."""

from dataclasses import dataclass, replace
from functools import partial

from PySide6.QtCore import QObject, QTimer, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.labels.strokes import Stroke
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.features.segment.request import CachedSolve, SolveRequest, solve

# A moving pointer lets each solve end, or nothing would show. One that rests so long does not.
REST_MS = 60


@dataclass(frozen=True)
class ClickContext:
    """All but the click itself that its outcome depends on."""

    labels: PhotoLabels
    allow_overlap: bool
    # The draft that the click would refine.
    draft: int | None
    request: SolveRequest
    examples: object
    model: str


@dataclass(frozen=True)
class Preview:
    dab: Stroke
    context: ClickContext
    # The unfinished object as it would be. Empty if there would be no proposals.
    mask: Mask


class Previewer(QObject):
    """One solve runs at a time. It holds no lock that a stroke needs, and ends at a press."""

    changed = Signal()

    def __init__(self, session: Session, models: Models, proposer: Proposer) -> None:
        super().__init__(session)
        self._session, self._models, self._proposer = session, models, proposer
        self._workers, self._task = session.workers, TaskSlot(session.workers)
        # It may be of a point that the pointer has just left, but never of another situation.
        self.shown: Preview | None = None
        self._dab: Stroke | None = None
        self._in_hand: tuple[Stroke, ClickContext] | None = None
        self._rest = QTimer(self, singleShot=True, interval=REST_MS)
        self._rest.timeout.connect(self._catch_up)
        # Not at once: a gesture ends just before its stroke is given.
        self._due = QTimer(self, singleShot=True, interval=0)
        self._due.timeout.connect(self._start)
        proposer.changed.connect(self._follow)

    @property
    def busy(self) -> bool:
        return self._task.busy or self._due.isActive()

    def aim(self, dab: Stroke | None) -> None:
        """Say what a click would draw now. Call it again whenever anything has changed."""
        if dab and dab != self._dab:
            self._rest.start()
        self._dab = dab
        self._follow()

    def _context(self) -> ClickContext | None:
        session, document, dab = self._session, self._session.photo.document, self._dab
        if dab is None or document is None or document.locked or session.navigator.loading:
            return None
        if not self._models.warm or self._proposer.is_working or not dab.covers(document.shape):
            return None
        draft, model = session.selection.draft_refined_by(dab), self._models.usable.name
        request = self._proposer.open_request(model, draft)
        if request is None:
            return None
        labels, own = document.stored, draft.id if draft else None
        return ClickContext(labels, document.allow_overlap, own, request, request.like, model)

    def _follow(self) -> None:
        context = self._context()
        if self.shown and self.shown.context != context:
            self.shown = None
            self.changed.emit()
        if self._in_hand and self._in_hand[1] != context:
            self._task.interrupt()
        if context and not self._in_hand:
            self._due.start()

    def _catch_up(self) -> None:
        if self._in_hand and self._in_hand[0] != self._dab:
            self._task.interrupt()

    def _start(self) -> None:
        context, document, dab = self._context(), self._session.photo.document, self._dab
        is_shown = self.shown and (self.shown.dab, self.shown.context) == (dab, context)
        if context is None or document is None or dab is None or self._in_hand or is_shown:
            return
        classes, solver = document.project.classes, self._workers.solver

        def work(job: Job) -> tuple[Mask, CachedSolve | None]:
            editor = Editor(context.labels, lambda: classes)
            editor.allow_overlap = context.allow_overlap
            if context.draft is not None:
                editor.reopen(context.draft)
            editor.add_mark(dab)
            request = replace(context.request, prompt=editor.prompt)
            if not (request.prompt or request.probability):
                return Mask(editor.shape), None
            answer, proposals = solve(request, context.model, solver, job.cancel)
            mask = editor.obey(answer.masks[answer.default])
            return mask, CachedSolve(request, context.model, answer, proposals)

        self._in_hand = dab, context
        ended = partial(self._ended, dab, context)
        self._task.start(work, lambda result: ended(*result), partial(self._failed, dab, context))

    def _ended(
        self, dab: Stroke, context: ClickContext, mask: Mask, seen: CachedSolve | None
    ) -> None:
        self._in_hand = None
        if context == self._context():
            self.shown, self._proposer.cached_solve = Preview(dab, context, mask), seen
            self.changed.emit()
        self._follow()

    def _failed(self, dab: Stroke, context: ClickContext, error: BaseException) -> None:
        if isinstance(error, Cancelled):
            self._in_hand = None
            self._follow()
            return
        self._ended(dab, context, Mask(context.labels.shape), None)
        # The click itself will say what is wrong with the input.
        if not isinstance(error, InputError | MemoryError):
            self._workers.failed.emit(error)
