"""Gestures and commands that change the photo's labels."""

from collections.abc import Callable

from PySide6.QtCore import QObject

from divseg_engine.core.regions import Region
from divseg_engine.project.document import Document
from divseg_engine.project.labels.locking import is_locked
from divseg_engine.project.labels.photo_labels import PhotoLabels, paint_order
from divseg_engine.project.labels.strokes import Stroke
from divseg_gui.core.tools import Point, Tool
from divseg_gui.document.session import Session
from divseg_gui.features.review.review import Review
from divseg_gui.features.segment.picker import Picker
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.features.video.tracks import Tracks

Edit = Callable[[Document], object]


class EditingCommands(QObject):
    """Applies gestures and edit commands to the open document, through the command queue."""

    def __init__(
        self, session: Session, proposer: Proposer, picker: Picker, review: Review, tracks: Tracks
    ) -> None:
        super().__init__(session)
        self._session, actions = session, session.actions
        self._proposer, self._picker, self._review, self._tracks = proposer, picker, review, tracks
        actions.on("undo", lambda: self._run_in_order(self._undo, is_independent=False))
        actions.on("redo", lambda: self._run_in_order(self._redo, is_independent=False))
        actions.on("discard", lambda: self._run_in_order(self._discard, is_independent=False))
        actions.on("accept", lambda: self._run_when_solved(self._accept))
        actions.on("take_over", lambda: self._run_in_order(Document.take_over_unfinished))
        actions.mirror("allow_overlap")
        session.changed.connect(self._enable_actions)
        actions["tool_split"].toggled.connect(self._enable_actions)
        self._enable_actions()

    def _on_document(self, edit: Edit) -> Callable[[], object]:
        return lambda: self._session.photo.document and edit(self._session.photo.document)

    def _run_in_order(self, edit: Edit, *, is_independent: bool = True) -> None:
        with self._session.workers.change_batch.collecting():
            self._session.queue.run_in_order(self._on_document(edit), is_independent=is_independent)

    def _run_when_solved(self, edit: Edit) -> None:
        self._session.queue.run_when_solved(self._on_document(edit))

    def _undo(self, document: Document) -> None:
        history, has_step = self._session.history, document.can_undo or self._review.can_undo
        if self._tracks.edits.busy:
            self._tracks.edits.undo()
        elif history.last and (history.is_next_undo or not has_step):
            history.last.undo()
        else:
            self._review.undo()

    def _redo(self, _: Document) -> None:
        (self._session.history.next_redo or self._review).redo()

    def stroke(self, stroke: Stroke) -> None:
        self._run_in_order(lambda document: self._mark(document, stroke))

    def click(self, stroke: Stroke, tool: Tool) -> None:
        if piece := self._picker.piece_for_click(stroke.points[0], tool):
            self._run_in_order(lambda document: document.add_mark(piece))
        else:
            self.stroke(stroke)

    def _mark(self, document: Document, stroke: Stroke) -> None:
        if draft := self._session.selection.draft_refined_by(stroke):
            self._session.selection.refine(draft.id)
        if stroke.guides or document.unfinished:
            if document.add_mark(stroke):
                self._session.selection.select(())
        elif (target := self._target_of(document, stroke)) is not None:
            before = document.labels
            document.touch_up(target, stroke)
            self._report_overwritten(before, document.labels, edited_id=target)
        elif stroke.adds:
            document.add_mark(stroke)
        else:
            self._session.messages.informed.emit("There is no mask there to erase.")

    def _target_of(self, document: Document, stroke: Stroke) -> int | None:
        """Return the id of the selected object, or for an eraser of the topmost one under it."""
        if self._session.selection.ids:
            return next(iter(self._session.selection.ids))
        covered = stroke.covers(document.shape)
        under = paint_order(item for item in document.shown_objects if item.mask.touches(covered))
        # A locked object is the target only if no other is there. The user then hears of the lock.
        under.sort(key=lambda item: not is_locked(item, document.project.classes))
        return under[-1].id if under and not stroke.adds else None

    def box(self, box: Region) -> None:
        self._run_in_order(lambda document: document.set_box(box))
        self._run_in_order(lambda _: self._session.selection.select(()))
        # The next gesture is usually a correction, and a second box would only replace the first.
        self._session.actions["tool_object"].trigger()

    def unstroke(self, point: Point, reach: float) -> None:
        def remove(document: Document) -> None:
            index, box = document.mark_at(*point, reach), document.unfinished.drawing.box
            if index is not None:
                document.remove_mark(index)
            elif box and _is_on_border(point, box, reach):
                document.set_box(None)

        self._run_in_order(remove)

    def select(self, point: Point, several: bool) -> None:
        def select(document: Document) -> None:
            hit = document.object_at(*point)
            chosen = list(self._session.selection.ids) if several else []
            if hit in chosen:
                chosen.remove(hit)
            elif hit is not None:
                chosen.append(hit)
            self._session.selection.select(chosen)

        self._run_in_order(select)

    def reopen(self, point: Point) -> None:
        def reopen(document: Document) -> None:
            hit = document.object_at(*point)
            if hit is not None and self._session.selection.refine(hit):
                self._session.actions["tool_object"].trigger()

        self._run_in_order(reopen)

    def _discard(self, document: Document) -> None:
        reopened = document.labels.find(document.unfinished.reopened)
        if not document.discard():
            self._session.selection.select(())
        elif reopened and reopened.draft:
            self._session.selection.select([reopened.id])
        self._proposer.use_probability(None)

    def _accept(self, document: Document) -> None:
        review = self._review
        if review.is_moving:
            return
        queue, drafts = review.queue, review.chosen
        if self._session.actions["tool_regions"].isChecked() and not document.unfinished:
            drafts = [item.id for item in queue]  # They are one map.
        if document.unfinished:
            was_draft = document.unfinished.reopened in drafts
            before = document.labels
            if self._session.photo.accept():
                self._report_hidden(document, before.unfinished.reopened or document.last_id)
                self._report_overwritten(before, document.labels)
                self._proposer.use_probability(None)
                if was_draft:
                    review.move_on(queue, drafts)
        elif self._session.navigator.loading:
            return  # The key may be meant for the photo that is loading.
        elif document.accept_drafts(drafts):
            review.move_on(queue, drafts)
        elif queue or review.is_under_way:
            review.step(1)

    def _report_hidden(self, document: Document, accepted_id: int) -> None:
        item, classes = document.labels.find(accepted_id), self._session.classes.all
        if item and classes.is_hidden(item.class_id):
            name = classes[item.class_id].name
            self._session.messages.informed.emit(f"Accepted. “{name}” is hidden: click its eye.")

    def _report_overwritten(
        self, before: PhotoLabels, after: PhotoLabels, edited_id: int = 0
    ) -> None:
        """Tell the user which other accepted objects lost pixels to the edited one."""
        masks = {item.id: item.mask for item in after.objects}
        others = (x for x in before.accepted if x.id not in (edited_id, before.unfinished.reopened))
        if not (overwritten := [item for item in others if masks.get(item.id) != item.mask]):
            return
        first = overwritten[0]
        name = f"{self._session.classes.all.entries[first.class_id].name} #{first.id}"
        name += f" and {len(overwritten) - 1:,} more" * (len(overwritten) > 1)
        verb = "took pixels from" if any(item.id in masks for item in overwritten) else "replaced"
        undo = self._session.actions.key_text("undo")
        self._session.messages.informed.emit(f"That {verb} {name}. {undo} undoes it.")

    def _enable_actions(self) -> None:
        document, actions = self._session.photo.document, self._session.actions
        editable = document if document and not document.locked else None
        is_drawing = editable and (editable.unfinished or self._proposer.busy)
        review, history = self._review, self._session.history
        can_undo_elsewhere = review.can_undo or history.last or self._tracks.edits.busy
        actions.enable((editable and editable.can_undo) or can_undo_elsewhere, "undo")
        actions.enable((editable and editable.can_redo) or history.next_redo, "redo")
        actions.enable(is_drawing or review.queue or review.is_under_way, "accept")
        is_splitting = actions["tool_split"].isChecked()
        actions.enable(
            is_drawing or is_splitting or (editable and self._session.selection.ids), "discard"
        )
        actions.enable(
            editable and editable.labels.others_unfinished and not is_drawing, "take_over"
        )


def _is_on_border(point: Point, box: Region, reach: float) -> bool:
    (x, y), (x0, y0, x1, y1) = point, box
    return abs(max(x0 - x, x - x1, y0 - y, y - y1)) <= reach
