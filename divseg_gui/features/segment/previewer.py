"""Computes the mask that a click at the pointer would give, while the solver is idle."""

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

# While the pointer moves, each solve may finish, or nothing would ever be shown. Once it has rested
# this long, a solve for an older position is cancelled.
REST_MS = 60


@dataclass(frozen=True)
class ClickContext:
    """Everything that a click's result depends on, apart from its position."""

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
    """Runs one preview solve at a time. It stops at a press, and never delays a real stroke."""

    changed = Signal()

    def __init__(self, session: Session, models: Models, proposer: Proposer) -> None:
        super().__init__(session)
        self._session, self._models, self._proposer = session, models, proposer
        self._workers, self._task = session.workers, TaskSlot(session.workers)
        # This can be for a point that the pointer has just left, but never for another context.
        self.shown: Preview | None = None
        self._click: Stroke | None = None
        self._running: tuple[Stroke, ClickContext] | None = None
        self._pause_timer = QTimer(self, singleShot=True, interval=REST_MS)
        self._pause_timer.timeout.connect(self._interrupt_if_moved)
        # The start is deferred, because a gesture ends just before its stroke is emitted.
        self._start_timer = QTimer(self, singleShot=True, interval=0)
        self._start_timer.timeout.connect(self._start)
        proposer.changed.connect(self._refresh)

    @property
    def busy(self) -> bool:
        return self._task.busy or self._start_timer.isActive()

    def aim(self, dab: Stroke | None) -> None:
        """Set the stroke that a click would draw now. Call it again after any change."""
        if dab and dab != self._click:
            self._pause_timer.start()
        self._click = dab
        self._refresh()

    def _context(self) -> ClickContext | None:
        session, document, dab = self._session, self._session.photo.document, self._click
        if dab is None or document is None or document.locked or session.navigator.loading:
            return None
        if (
            not self._models.kernels_ready
            or self._proposer.is_working
            or not dab.covers(document.shape)
        ):
            return None
        draft, model = session.selection.draft_refined_by(dab), self._models.usable.name
        request = self._proposer.open_request(model, draft)
        if request is None:
            return None
        labels, draft_id = document.stored, draft.id if draft else None
        return ClickContext(labels, document.allow_overlap, draft_id, request, request.like, model)

    def _refresh(self) -> None:
        context = self._context()
        if self.shown and self.shown.context != context:
            self.shown = None
            self.changed.emit()
        if self._running and self._running[1] != context:
            self._task.interrupt()
        if context and not self._running:
            self._start_timer.start()

    def _interrupt_if_moved(self) -> None:
        if self._running and self._running[0] != self._click:
            self._task.interrupt()

    def _start(self) -> None:
        context, document, dab = self._context(), self._session.photo.document, self._click
        is_shown = self.shown and (self.shown.dab, self.shown.context) == (dab, context)
        if context is None or document is None or dab is None or self._running or is_shown:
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

        self._running = dab, context
        ended = partial(self._ended, dab, context)
        self._task.start(work, lambda result: ended(*result), partial(self._failed, dab, context))

    def _ended(
        self, dab: Stroke, context: ClickContext, mask: Mask, solved: CachedSolve | None
    ) -> None:
        self._running = None
        if context == self._context():
            self.shown, self._proposer.cached_solve = Preview(dab, context, mask), solved
            self.changed.emit()
        self._refresh()

    def _failed(self, dab: Stroke, context: ClickContext, error: BaseException) -> None:
        if isinstance(error, Cancelled):
            self._running = None
            self._refresh()
            return
        self._ended(dab, context, Mask(context.labels.shape), None)
        # A real click will report bad input, so the preview stays silent.
        if not isinstance(error, InputError | MemoryError):
            self._workers.failed.emit(error)
