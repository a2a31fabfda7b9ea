"""Splitting an object: by a line, by a click on each part, or into its separate pieces."""

from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.report import counted
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.dividing import separate_pieces
from divseg_engine.imaging.masks.overlap import intersection_area
from divseg_engine.project.document import Document
from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.locking import is_locked
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.labels.splitting import parts_by_line, with_split
from divseg_engine.project.labels.strokes import Stroke, covered_by
from divseg_gui.document.session import Session
from divseg_gui.features.editing.background_edits import BackgroundEdit, edit_in_background
from divseg_gui.features.models.models import Models

_MAX_CLICKS = 255


@dataclass(frozen=True)
class _Clicks:
    """The clicks on one object. Each further one splits the whole object anew."""

    whole: LabelObject
    dots: tuple[Stroke, ...]
    # The labels before the first split, and those that the latest click left.
    start: PhotoLabels | None
    result: PhotoLabels


class Splitter(QObject):
    changed = Signal()

    def __init__(self, session: Session, models: Models) -> None:
        super().__init__(session)
        self._session, self._models = session, models
        self._clicks: _Clicks | None = None
        session.actions.on("split_pieces", partial(edit_in_background, session, self._by_pieces))
        session.actions["tool_split"].toggled.connect(self.forget)
        session.actions.on("discard", partial(session.queue.run_in_order, self.forget))
        session.photo.changed.connect(self.forget)
        session.changed.connect(self._enable)
        self._enable()

    @property
    def dots(self) -> tuple[Stroke, ...]:
        """Return the clicks that the next click on the same object would add to."""
        document, clicks = self._session.photo.document, self._clicks
        return clicks.dots if document and clicks and clicks.result == document.stored else ()

    def forget(self) -> None:
        if self._clicks:
            self._clicks = None
            self.changed.emit()

    def click(self, dot: Stroke) -> None:
        edit_in_background(self._session, partial(self._by_clicks, dot))

    def cut(self, line: Stroke) -> None:
        edit_in_background(self._session, partial(self._by_line, line))

    def _by_clicks(self, dot: Stroke, document: Document) -> BackgroundEdit | None:
        point, clicks = dot.points[0], self._clicks if self.dots else None
        if clicks is None or not clicks.whole.mask.contains(*point):
            item = document.labels.find(document.object_at(*point))
            advice, self._clicks = "Click inside the object that you want to split.", None
            if self._may_split(document, item, advice) and item:
                self._clicks = _Clicks(item, (dot,), None, document.stored)
            self.changed.emit()
            return None
        # The second press of a double click marks no second part.
        earlier = covered_by(clicks.dots, document.shape)
        if earlier.contains(*point) or len(clicks.dots) == _MAX_CLICKS:
            return None
        whole, dots = clicks.whole, (*clicks.dots, dot)
        prepared, model = self._session.photo.prepared, self._models.usable.name
        assert prepared is not None

        def work(editor: Editor, cancel: CancelToken) -> None:
            # Imported here, so that the window does not wait for numba.
            from divseg_engine.segment.splitting import parts_by_clicks

            points = [each.points[0] for each in dots]
            parts = parts_by_clicks(prepared.segmenter(model), whole.mask, points, cancel)
            editor.apply(partial(with_split, object_id=whole.id, parts=parts))

        def done(start: PhotoLabels, result: PhotoLabels) -> None:
            self._clicks = _Clicks(whole, dots, start, result)
            self.changed.emit()

        return BackgroundEdit(work, done, clicks.start)

    def _by_line(self, line: Stroke, document: Document) -> BackgroundEdit | None:
        covered, selected = line.centre_line.covers(document.shape), self._session.selection.ids
        crossed = [item for item in document.shown_objects if item.mask.touches(covered)]

        def preference(item: LabelObject) -> tuple[bool, bool, int]:
            is_free = not is_locked(item, document.project.classes)
            return item.id in selected, is_free, intersection_area(item.mask, covered)

        whole = max(crossed, key=preference, default=None)
        advice = "Draw the line across the object, from one side to the other."
        if not self._may_split(document, whole, advice) or whole is None:
            return None

        def work(editor: Editor, _: CancelToken) -> None:
            parts = parts_by_line(whole.mask, line)
            editor.apply(partial(with_split, object_id=whole.id, parts=parts))

        return BackgroundEdit(work, partial(self._report, advice))

    def _by_pieces(self, document: Document) -> BackgroundEdit:
        ids = set(self._session.selection.ids) - {document.unfinished.reopened}

        def work(editor: Editor, _: CancelToken) -> None:
            for item in editor.objects:
                if item.id in ids:
                    parts = separate_pieces(item.mask)
                    editor.apply(partial(with_split, object_id=item.id, parts=parts))

        tool = self._session.actions.key_text("tool_split")
        advice = f"It is one piece. Split it by a line or by clicks with {tool}."
        return BackgroundEdit(work, partial(self._report, advice))

    def _may_split(self, document: Document, item: LabelObject | None, advice: str) -> bool:
        """Return whether the object can be split now. If not, tell the user why."""
        if document.unfinished:
            advice = "Accept or discard the unfinished object first"
        elif item:
            return document.may_change(item)
        self._session.messages.informed.emit(advice)
        return False

    def _report(self, advice: str, start: PhotoLabels, result: PhotoLabels) -> None:
        undo = self._session.actions.key_text("undo")
        added = len(result.objects) - len(start.objects)
        made = f"The split made {counted(added, 'more object')}. {undo} undoes it."
        self._session.messages.informed.emit(made if added else advice)

    def _enable(self) -> None:
        session, document = self._session, self._session.photo.document
        session.actions.enable(
            document and not document.locked and session.selection.ids, "split_pieces"
        )
