"""The commands that change the shape of the unfinished object, or of the selected ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QObject

from divseg_engine.core.report import counted
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.reshaping import offset, smoothed
from divseg_engine.project.document import Document
from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.outline_stretch import OutlineStretch
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.labels.reshaping import reshape, subtract
from divseg_gui.core.tools import Point
from divseg_gui.document.session import Session
from divseg_gui.features.editing.background_edits import BackgroundEdit, edit_in_background
from divseg_gui.features.segment.proposer import Proposer

# Grow and Shrink move the outline by one pixel for each this many of the photo's longer side.
_SIDE_PER_PIXEL = 1000


@dataclass(frozen=True)
class _RepeatedPresses:
    """Presses of one command in a row.

    Each starts from the labels before the first. So a grown corner is round, and Shrink after Grow
    gives back the same mask.
    """

    key: object
    start: PhotoLabels
    result: PhotoLabels
    steps: int


class ShapeCommands(QObject):
    def __init__(self, session: Session, proposer: Proposer) -> None:
        super().__init__(session)
        self._session, self._proposer = session, proposer
        self._series: _RepeatedPresses | None = None
        self._plans: dict[str, Callable[[Document], BackgroundEdit | None]] = {
            "grow": partial(self._offset, 1),
            "shrink": partial(self._offset, -1),
            "smooth": self._smooth,
            "fill_holes": partial(self._clean_up, Editor.fill_holes, "holes"),
            "remove_specks": partial(self._clean_up, Editor.remove_specks, "specks"),
            "subtract": self._subtract,
        }
        for name, plan in self._plans.items():
            session.actions.on(name, partial(edit_in_background, session, plan))
        session.changed.connect(self._enable)
        self._enable()

    def drag_outline(self, stretch: OutlineStretch, shift: Point) -> None:
        def plan(document: Document) -> BackgroundEdit | None:
            if self._session.selection.edited_mask != stretch.mask:
                return None
            target = None if document.unfinished else self._session.selection.ids[0]

            def work(editor: Editor, _: CancelToken) -> None:
                for patch in stretch.patches(shift):
                    if target is None:
                        editor.add_mark(patch)
                    else:
                        editor.touch_up(target, patch)

            return BackgroundEdit(work, lambda *_: None)

        edit_in_background(self._session, plan)

    def _offset(self, direction: int, document: Document) -> BackgroundEdit:
        pixels = max(round(max(document.shape) / _SIDE_PER_PIXEL), 1)

        def text(steps: int) -> str:
            if steps == 0:
                return "The outline is back where it was."
            verb = "Grown" if steps > 0 else "Shrunk"
            return f"{verb} by {counted(abs(steps) * pixels, 'pixel')}."

        def change(mask: Mask, steps: int) -> Mask:
            return offset(mask, steps * pixels)

        return self._continue(document, "offset", direction, change, text)

    def _smooth(self, document: Document) -> BackgroundEdit:
        again = f"Smoothed. {self._session.actions.key_text('smooth')} again smooths more."
        return self._continue(document, "smooth", 1, smoothed, lambda _: again)

    def _continue(
        self,
        document: Document,
        name: str,
        step: int,
        change: Callable[[Mask, int], Mask],
        text: Callable[[int], str],
    ) -> BackgroundEdit:
        """Return the next edit of a series, or its first. `change` gets the steps so far."""
        ids, present, last = self._session.selection.ids, document.stored, self._series
        key = document, name, ids
        if last and (last.key, last.result) != (key, present):
            last = None
        steps = step + (last.steps if last else 0)

        def work(editor: Editor, _: CancelToken) -> None:
            reshape(editor, ids, lambda mask: change(mask, steps))

        def done(start: PhotoLabels, result: PhotoLabels) -> None:
            # A Shrink that found nothing to remove must not use up the next Grow.
            if result != present or step > 0:
                self._series = _RepeatedPresses(key, start, result, steps)
            self._inform("That did not change the mask." if result == present else text(steps))

        return BackgroundEdit(work, done, last.start if last else None)

    def _clean_up(
        self, fix: Callable[[Editor, int | None], bool], noun: str, document: Document
    ) -> BackgroundEdit:
        targets = [None] if document.unfinished else list(self._session.selection.ids)

        def done(start: PhotoLabels, result: PhotoLabels) -> None:
            if start == result:
                self._inform(f"The mask has no {noun}.")

        return BackgroundEdit(lambda editor, _: [fix(editor, each) for each in targets], done)

    def _subtract(self, document: Document) -> BackgroundEdit | None:
        ids = self._session.selection.ids

        def done(start: PhotoLabels, result: PhotoLabels) -> None:
            masks = {item.id: item.mask for item in result.objects}
            if count := sum(masks.get(item.id) != item.mask for item in start.objects):
                undo = self._session.actions.key_text("undo")
                self._inform(f"Subtracted it from {counted(count, 'object')}. {undo} undoes it.")
                self._proposer.use_probability(None)
            else:
                self._inform("It shares no pixels with another object.")

        if document.unfinished.reopened is not None:
            return None
        return BackgroundEdit(lambda editor, _: subtract(editor, ids), done)

    def _inform(self, text: str) -> None:
        self._session.messages.informed.emit(text)

    def _enable(self) -> None:
        session, document = self._session, self._session.photo.document
        editable = document if document and not document.locked else None
        has_target = editable and (editable.unfinished or session.selection.ids)
        session.actions.enable(has_target or self._proposer.busy, *self._plans)
        if editable and editable.unfinished.reopened is not None:
            session.actions.enable(False, "subtract")
