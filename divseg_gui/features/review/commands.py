"""The commands that accept and reject drafts, move among them, and finish a photo."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.report import counted
from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_gui.document.session import Session
from divseg_gui.features.review.review import Review
from divseg_gui.features.review.sheet import ContactSheet


class ReviewCommands(QObject):
    # The number of drafts in a photo that is being marked done, and a callback that takes True to
    # accept them.
    decision_needed = Signal(int, object)

    def __init__(self, session: Session, review: Review, sheet: ContactSheet) -> None:
        super().__init__(session)
        self._session, self._review = session, review
        self._sheet = sheet
        # Gets the last step of marking a photo done, and may ask the user before it takes it.
        self.confirm_done: Callable[[Callable[[], object]], object] = lambda proceed: proceed()
        edits: dict[str, Callable[[Document], object]] = {
            "next_draft": partial(self._step, 1),
            "previous_draft": partial(self._step, -1),
            "accept_drafts": partial(self._decide_all, accept=True),
            "reject_drafts": partial(self._decide_all, accept=False),
            "accept_above": partial(self._decide_by_score, accept=True),
            "reject_below": partial(self._decide_by_score, accept=False),
            "delete_object": self._delete,
            "mark_done": self._toggle_done,
            "done_and_next": self._done_and_next,
        }
        for name, edit in edits.items():
            command = partial(self._edit, edit)
            session.actions.on(
                name, partial(session.queue.run_in_order, command, is_independent=False)
            )
        # A held key would otherwise accept or reject drafts that nobody has seen.
        for name in ("accept", "delete_object"):
            session.actions[name].setAutoRepeat(False)
        session.actions.mirror("doubtful_first")
        for signal in (session.changed, session.overview.listed):
            signal.connect(self._enable)
        self._enable()

    def _edit(self, edit: Callable[[Document], object]) -> None:
        # While another photo is loading, the command was probably meant for that one.
        if self._review.is_moving:
            pass
        elif self._session.navigator.loading:
            self._session.messages.warned.emit(
                "Another photo was being opened. Give that command again."
            )
        elif self._session.photo.document:
            edit(self._session.photo.document)
        self._enable()

    def _step(self, step: int, document: Document) -> None:
        if document.has_pending_edits:
            self._session.messages.informed.emit("Accept or discard the unfinished object first")
            return
        if (reopened := document.unfinished.reopened) is not None:
            document.discard()
            self._session.selection.select([reopened])
        self._review.step(step)

    def _decide_all(self, document: Document, *, accept: bool) -> None:
        if self._is_refining_draft(document):
            return
        queue, was_reviewing = self._review.queue, bool(self._review.chosen)
        ids = {item.id for item in queue}
        if (document.accept_drafts if accept else document.reject_drafts)(ids):
            if was_reviewing:
                self._review.move_on(queue, ids)
            self._report(len(ids), accept)

    def _decide_by_score(self, document: Document, *, accept: bool) -> None:
        if not self._is_refining_draft(document):
            self._session.selection.select(())
            self._report(self._review.threshold.decide(accept=accept), accept)

    def _delete(self, document: Document) -> None:
        """Delete objects. Drafts are rejected, so that they serve as negative examples."""
        drafts, queue = self._review.chosen, self._review.queue
        others = set(self._session.selection.ids).difference(drafts)
        if not drafts:
            document.delete(others)
            return
        document.apply(lambda labels: labels.rejecting(drafts).without(others))
        if not (others or document.unfinished):
            self._review.move_on(queue, drafts)

    def _toggle_done(self, document: Document) -> None:
        if document.labels.done:
            document.set_done(False)
        else:
            self._finish(document, lambda: None, seen=False)

    def _done_and_next(self, document: Document) -> None:
        shows_map = self._session.actions["tool_regions"].isChecked()
        is_reviewing = shows_map or bool(self._review.chosen)
        # With a filter by class, the review has shown only some of them.
        seen = is_reviewing and len(self._review.queue) == len(self._review.shown)
        self._finish(document, self._review.go_to_next_unfinished, seen=seen)

    def _finish(self, document: Document, then: Callable[[], object], *, seen: bool) -> None:
        """Mark the photo done, after its drafts are accepted or rejected.

        In a done photo all other pixels count as background, so no draft may remain. Those below
        the threshold are removed.
        """
        ids = {item.id for item in self._review.shown}

        def finish(accept: bool) -> None:
            if document is self._session.photo.document:
                # Drafts that arrived while the dialog was open are removed, since nobody saw them.
                has_step = document.apply(lambda labels: _decided(labels, ids, accept))
                if ids:
                    self._report(len(ids), accept)
                self.confirm_done(partial(mark_done, step=not has_step))

        def mark_done(*, step: bool) -> None:
            if document is self._session.photo.document:
                document.apply(lambda labels: replace(labels, done=True), step=step)
                then()

        if self._is_refining_draft(document):
            return
        if seen or not ids:
            finish(accept=True)
        else:
            self.decision_needed.emit(len(ids), finish)

    def _is_refining_draft(self, document: Document) -> bool:
        """Return whether a draft has unaccepted corrections, and if so tell the user."""
        reopened = document.labels.find(document.unfinished.reopened)
        if reopened is None or not reopened.draft:
            return False
        if document.has_pending_edits:
            self._session.messages.informed.emit(
                "Accept or discard your changes to this draft first"
            )
            return True
        document.discard()
        self._session.selection.select([reopened.id])
        return False

    def _report(self, count: int, accepted: bool) -> None:
        verb, undo = "Accepted" if accepted else "Rejected", self._session.actions.key_text("undo")
        self._session.messages.informed.emit(
            f"{verb} {counted(count, 'draft')}. {undo} undoes that."
        )

    def _enable(self) -> None:
        actions, session = self._session.actions, self._session
        document = session.photo.document
        editable = document is not None and not document.locked
        actions.enable(editable, "mark_done", "done_and_next")
        actions.enable((editable and session.selection.ids) or self._review.chosen, "delete_object")
        actions.enable(self._review.queue, "accept_drafts", "reject_drafts")
        actions.enable(document and self._review.threshold.above, "accept_above")
        actions.enable(document and self._review.threshold.below, "reject_below")
        has_drafts = session.overview.draft_count or self._review.queue
        can_step = (
            has_drafts or self._review.is_under_way or session.overview.summary_index.suggested
        )
        actions.enable(document and can_step, "next_draft", "previous_draft")
        has_objects = session.overview.summary_index.by_class(session.classes.all, draft=None)
        actions.enable(document and (has_objects or self._sheet.can_undo), "show_sheet")
        actions["mark_done"].setChecked(document is not None and document.labels.done)


def _decided(labels: PhotoLabels, ids: Collection[int], accept: bool) -> PhotoLabels:
    labels = labels.accepting(ids) if accept else labels.rejecting(ids)
    unseen = {item.id for item in labels.drafts if labels.is_untouched(item)}
    return labels.without(unseen)
