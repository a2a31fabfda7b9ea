"""Keeps the proposals in step with the strokes: the newest request wins, and no other is shown."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import check_cancelled
from divseg_engine.project.document import Document
from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.editor_prompt import EditorPrompt
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models
from divseg_gui.features.models.training import BackgroundTraining
from divseg_gui.features.segment.nested_masks import NestedMasks
from divseg_gui.features.segment.request import (
    CachedSolve,
    ProbabilityMap,
    SolvedMasks,
    SolveRequest,
    solve,
    solve_ladder,
)

if TYPE_CHECKING:
    from divseg_engine.fewshot.examples import Examples
    from divseg_engine.segment.proposals import Proposals


# A draft that gets its verdict sooner than this costs no solve.
_GLANCE_SECONDS = 0.15

# Chooses the pick among new proposals.
Repick = Callable[[SolvedMasks], int]


class Proposer(QObject):
    """`answer` and `ladder` always belong to `request`. They are None until they are solved.

    The request is about the unfinished object, or else it is a glance: about the current draft as
    if it were reopened. No command waits for a glance, and its answer picks nothing.
    """

    changed = Signal()

    def __init__(self, session: Session, models: Models, training: BackgroundTraining) -> None:
        super().__init__(session)
        self._session, self._models, self._training = session, models, training
        self._workers, self._settings = session.workers, session.settings
        self.request: SolveRequest | None = None
        self.answer: SolvedMasks | None = None
        self.ladder: NestedMasks | None = None
        self.probability: ProbabilityMap | None = None
        # What the preview under the pointer solved last, so that a click there need not wait.
        self.cached_solve: CachedSolve | None = None
        # Why the request has no answer, in words for the user.
        self.problem = ""
        self._task = TaskSlot(session.workers, at_once=True)
        self._glance: tuple[object, EditorPrompt | None] = None, None
        self._turn = threading.Lock()
        # How the pick follows the next answer, though no stroke waits for one.
        self._repick: Repick | None = None
        self._queue = session.queue
        self._queue.must_wait = lambda: self.busy
        session.photo.changed.connect(lambda: self.use_probability(None))
        session.photo.labels_changed.connect(self._follow)
        session.selection.changed.connect(self._follow)
        session.settings.changed.connect(self._follow)
        session.photo.pixels_changed.connect(self._follow)
        models.changed.connect(self._follow)
        self.changed.connect(self._claim_the_cores)

    @property
    def busy(self) -> bool:
        return self._is_unanswered and not self.is_showing_draft

    @property
    def is_working(self) -> bool:
        """Whether a request or its ladder is being solved, or a command waits."""
        return self._task.busy or self.busy or self._queue.has_backlog

    @property
    def is_showing_draft(self) -> bool:
        return self.probability is None and self._session.selection.current_draft is not None

    @property
    def _is_unanswered(self) -> bool:
        return self.request is not None and self.answer is None and not self.problem

    @property
    def can_do_better(self) -> bool:
        """Whether a stand-in gave the proposals, and the wanted model has become ready since."""
        answer, wanted = self.answer, self._models.wanted
        is_stand_in = answer and not self.probability and answer.model != wanted.name
        return bool(is_stand_in) and self._models.usable == wanted

    def ask_again(self) -> None:
        if self.can_do_better:
            self._ask(self.request, _default)

    def use_probability(self, probability: ProbabilityMap | None) -> None:
        self.probability, self.cached_solve = probability, None
        self._follow()

    def open_request(self, model: str, draft: LabelObject | None) -> SolveRequest | None:
        """How a question would be put now, if it were about this draft or about no draft."""
        request = self._request_for(None)
        return replace(request, like=self._examples(model, draft)) if request else None

    def _wanted(self) -> SolveRequest | None:
        document = self._session.photo.document
        if document is None:
            return None
        prompt = self._glance_at(document) if self.is_showing_draft else document.prompt
        return self._request_for(prompt) if prompt or self.probability else None

    def _request_for(self, prompt: EditorPrompt | None) -> SolveRequest | None:
        prepared, values = self._session.photo.prepared, self._settings.values
        if prepared is None:
            return None
        choices = values.diversity, values.model, values.use_examples
        return SolveRequest(prepared, prompt, self.probability, *choices)

    def _glance_at(self, document: Document) -> EditorPrompt | None:
        """None while a lighter model stands in: its cards would be replaced under the hand."""
        draft = self._session.selection.current_draft
        if draft is None or not self._models.is_ready:
            return None
        if self._glance[0] != (state := (document.labels, draft.id, document.allow_overlap)):
            editor = Editor(document.stored, lambda: document.project.classes)
            editor.allow_overlap = document.allow_overlap
            editor.reopen(draft.id)
            self._glance = state, editor.prompt
        return self._glance[1]

    def _follow(self) -> None:
        request = self._wanted()
        if request == self.request:
            self._start()
            self._pick_if_waiting()
            self._claim_the_cores()
            return
        self._ask(request, self._repick_for(self.request, request))

    def _ask(self, request: SolveRequest | None, repick: Repick | None) -> None:
        self._repick = repick
        self.request, self.answer, self.ladder, self.problem = request, None, None, ""
        self._task.drop()
        self._start()
        self.changed.emit()
        self._queue.catch_up()

    def _repick_for(self, old: SolveRequest | None, new: SolveRequest | None) -> Repick | None:
        """A changed setting moves the pick. After an undo or a restart, the saved pick stays."""
        document = self._session.photo.document
        if new is None or document is None:
            return None
        if new.probability and (old is None or old.probability is not new.probability):
            return _default
        if old is None or (old.prepared, old.prompt) != (new.prepared, new.prompt):
            return None
        pick = document.unfinished.pick
        same_energy = replace(old, diversity=new.diversity) == new
        if not same_energy or pick is None:
            return _default
        return self._repick or (lambda answer: answer.masks.nearest(pick.area))

    def _start(self) -> None:
        # Until the kernels are compiled, a solve would hold a thread that no cancel could free.
        if not (self.request and self._is_unanswered and self._models.warm) or self._task.busy:
            return
        model, solver = self._models.usable.name, self._workers.solver
        like = self._examples(model, self._session.selection.current_draft)
        self.request = request = replace(self.request, like=like)
        known = (
            self.cached_solve
            if self.cached_solve and self.cached_solve.answers(request, model)
            else None
        )
        self.cached_solve = None
        turn, delay = self._turn, _GLANCE_SECONDS if self.is_showing_draft else 0

        def work(job: Job) -> tuple[SolvedMasks, "Proposals"]:
            if known:
                return known.answer, known.proposals
            time.sleep(delay)
            # One at a time, or dragging a slider would fill the memory with half-cancelled solves.
            with turn:
                check_cancelled(job.cancel)
                return solve(request, model, solver, job.cancel)

        self._task.start(work, self._answered, self._failed)
        self._claim_the_cores()

    def _examples(self, model: str, draft: LabelObject | None) -> "Examples | None":
        """Those of the class that the object will have."""
        session, document = self._session, self._session.photo.document
        if document is None or self.probability or not self._settings.values.use_examples:
            return None
        own = draft or document.labels.find(document.unfinished.reopened)
        kind = session.classes.all.get(own.class_id) if own else session.classes.current
        return self._training.examples(kind.id, model) if kind else None

    def _answered(self, result: tuple[SolvedMasks, "Proposals"]) -> None:
        self.answer, proposals = result
        solver = self._workers.solver
        self._task.start(
            lambda job: solve_ladder(proposals, solver, job.cancel),
            self._laddered,
            self._not_laddered,
        )
        self._pick_if_waiting()
        self.changed.emit()
        self._queue.catch_up()

    def _pick_if_waiting(self) -> None:
        document = self._session.photo.document
        if document is None or self.answer is None:
            return
        choose = _default if document.unfinished.waiting else self._repick
        self._repick = None
        if choose and not self.is_showing_draft:
            document.pick(self.answer.masks[choose(self.answer)])

    def _laddered(self, ladder: NestedMasks) -> None:
        self.ladder = ladder
        self.changed.emit()

    def _not_laddered(self, error: BaseException) -> None:
        self._claim_the_cores()
        self._workers.failed.emit(error)

    def _failed(self, error: BaseException) -> None:
        expected = isinstance(error, InputError)
        self.problem = f"No proposals: {error if expected else 'something went wrong'}"
        self.changed.emit()
        self._queue.stop_waiting()
        if not expected:
            self._workers.failed.emit(error)

    def _claim_the_cores(self) -> None:
        self._models.photo_gate.set_closed("solve", self._task.busy and not self.is_showing_draft)


def _default(answer: SolvedMasks) -> int:
    return answer.default
