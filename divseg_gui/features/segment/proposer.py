"""Solves for new proposals whenever the prompt changes. Only the newest request is shown."""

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
    from divseg_engine.jobs.region_strokes import StrokedRegion
    from divseg_engine.segment.proposals import Proposals


# A draft that is accepted or rejected within this time is never solved.
_DRAFT_DELAY_SECONDS = 0.15

# Chooses the pick among new proposals.
Repick = Callable[[SolvedMasks], int]


class Proposer(QObject):
    """Holds the current request, and its `answer` and `ladder`, which are None until solved.

    The request is for the unfinished object. If there is none, it is for the draft under review, as
    if that were reopened. No command waits for a draft's proposals, and they change no pick.
    After a stroke of the Regions tool, it is for that stroke's `region`.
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
        self.region: StrokedRegion | None = None
        # What the preview under the pointer solved last, so that a click there need not wait.
        self.cached_solve: CachedSolve | None = None
        # Why the request has no answer, in words for the user.
        self.problem = ""
        self._task = TaskSlot(session.workers, at_once=True)
        self._draft_prompt_cache: tuple[object, EditorPrompt | None] = None, None
        self._solve_lock = threading.Lock()
        # How to choose the pick from the next answer, when a setting has changed and not a stroke.
        self._repick: Repick | None = None
        self._queue = session.queue
        self._queue.must_wait = lambda: self.busy
        session.photo.changed.connect(lambda: self.use_probability(None))
        session.photo.labels_changed.connect(self._update_request)
        session.selection.changed.connect(self._update_request)
        session.settings.changed.connect(self._update_request)
        session.photo.pixels_changed.connect(self._update_request)
        models.changed.connect(self._update_request)
        self.changed.connect(self._claim_priority)

    @property
    def busy(self) -> bool:
        return self._is_unanswered and not self.is_showing_draft

    @property
    def is_working(self) -> bool:
        """Return whether a request or its ladder is being solved, or a command waits."""
        return self._task.busy or self.busy or self._queue.has_backlog

    @property
    def is_showing_draft(self) -> bool:
        return self.probability is None and self._session.selection.current_draft is not None

    @property
    def _is_unanswered(self) -> bool:
        return self.request is not None and self.answer is None and not self.problem

    @property
    def can_do_better(self) -> bool:
        """Return whether a fallback model gave the proposals, and the chosen model is ready now."""
        answer, wanted = self.answer, self._models.wanted
        is_fallback = answer and not self.probability and answer.model != wanted.name
        return bool(is_fallback) and self._models.usable == wanted

    def ask_again(self) -> None:
        if self.can_do_better:
            self._set_request(self.request, _default)
            # A correction would keep most of the old answer. This also makes an undo step.
            if document := self._session.photo.document:
                document.ask_afresh()

    def use_probability(self, probability: ProbabilityMap | None) -> None:
        self.probability, self.cached_solve = probability, None
        self._update_request()

    def show_region(self, region: "StrokedRegion | None") -> None:
        self.region = region
        self._update_request()

    def open_request(self, model: str, draft: LabelObject | None) -> SolveRequest | None:
        """Return a request with no prompt yet, with the settings for this draft or for a new
        object.
        """
        request = self._request_for(None)
        return replace(request, like=self._examples(model, draft)) if request else None

    def _current_request(self) -> SolveRequest | None:
        document = self._session.photo.document
        if document is None:
            return None
        if self.region and (request := self._request_for(None)):
            return replace(request, region=self.region)
        prompt = self._draft_prompt(document) if self.is_showing_draft else document.prompt
        return self._request_for(prompt) if prompt or self.probability else None

    def _request_for(self, prompt: EditorPrompt | None) -> SolveRequest | None:
        prepared, values = self._session.photo.prepared, self._settings.values
        if prepared is None:
            return None
        choices = values.diversity, values.model, values.use_examples
        return SolveRequest(prepared, prompt, self.probability, *choices)

    def _draft_prompt(self, document: Document) -> EditorPrompt | None:
        """Return the prompt that reopening the current draft would give.

        It is None until the chosen model is ready, so that the cards do not change during review.
        """
        draft = self._session.selection.current_draft
        if draft is None or not self._models.is_ready:
            return None
        if self._draft_prompt_cache[0] != (
            state := (document.labels, draft.id, document.allow_overlap)
        ):
            editor = Editor(document.stored, lambda: document.project.classes)
            editor.allow_overlap = document.allow_overlap
            editor.reopen(draft.id)
            self._draft_prompt_cache = state, editor.prompt
        return self._draft_prompt_cache[1]

    def _update_request(self) -> None:
        request = self._current_request()
        if request == self.request:
            self._start()
            self._pick_if_waiting()
            self._claim_priority()
            return
        self._set_request(request, self._repick_for(self.request, request))

    def _set_request(self, request: SolveRequest | None, repick: Repick | None) -> None:
        self._repick = repick
        self.request, self.answer, self.ladder, self.problem = request, None, None, ""
        self._task.drop()
        self._start()
        self.changed.emit()
        self._queue.catch_up()

    def _repick_for(self, old: SolveRequest | None, new: SolveRequest | None) -> Repick | None:
        """Return how to choose the next pick, or None to keep the saved one.

        A changed setting moves the pick. After an undo or a restart it stays.
        """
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
        if (
            not (self.request and self._is_unanswered and self._models.kernels_ready)
            or self._task.busy
        ):
            return
        model, solver = self._models.usable.name, self._workers.solver
        like = self._examples(model, self._session.selection.current_draft)
        self.request = request = replace(self.request, like=like)
        cached = (
            self.cached_solve
            if self.cached_solve and self.cached_solve.answers(request, model)
            else None
        )
        self.cached_solve = None
        lock, delay = self._solve_lock, _DRAFT_DELAY_SECONDS if self.is_showing_draft else 0

        def work(job: Job) -> tuple[SolvedMasks, "Proposals"]:
            if cached:
                return cached.answer, cached.proposals
            time.sleep(delay)
            # Only one solve runs at a time, or dragging a slider would fill the memory with solves
            # that are still stopping.
            with lock:
                check_cancelled(job.cancel)
                return solve(request, model, solver, job.cancel)

        self._task.start(work, self._on_solved, self._failed)
        self._claim_priority()

    def _examples(self, model: str, draft: LabelObject | None) -> "Examples | None":
        """Return the examples of the class that the object will get."""
        session, document = self._session, self._session.photo.document
        is_wanted = self._settings.values.use_examples and not (self.probability or self.region)
        if document is None or not is_wanted:
            return None
        existing = draft or document.labels.find(document.unfinished.reopened)
        label_class = (
            session.classes.all.get(existing.class_id) if existing else session.classes.current
        )
        return self._training.examples(label_class.id, model) if label_class else None

    def _on_solved(self, result: tuple[SolvedMasks, "Proposals"]) -> None:
        self.answer, proposals = result
        solver = self._workers.solver
        self._task.start(
            lambda job: solve_ladder(proposals, solver, job.cancel),
            self._on_ladder_solved,
            self._on_ladder_failed,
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
        if choose and not (self.is_showing_draft or self.region):
            from_chosen = self.answer.masks.read_all()[choose(self.answer) :]
            document.pick(next(filter(document.obey, from_chosen), from_chosen[0]))

    def _on_ladder_solved(self, ladder: NestedMasks) -> None:
        self.ladder = ladder
        self.changed.emit()

    def _on_ladder_failed(self, error: BaseException) -> None:
        self._claim_priority()
        self._workers.failed.emit(error)

    def _failed(self, error: BaseException) -> None:
        expected = isinstance(error, InputError)
        self.problem = f"No proposals: {error if expected else 'something went wrong'}"
        self.changed.emit()
        self._queue.stop_waiting()
        if not expected:
            self._workers.failed.emit(error)

    def _claim_priority(self) -> None:
        self._models.photo_gate.set_closed("solve", self._task.busy and not self.is_showing_draft)


def _default(answer: SolvedMasks) -> int:
    return answer.default
