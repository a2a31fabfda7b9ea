"""The commands that show and close the gaps of a scene, and that mark void."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QObject

from divseg_engine.core.report import counted
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.document import Document
from divseg_engine.project.labels import gaps
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.draft_map import reopening_regions
from divseg_engine.project.labels.photo_labels import PhotoLabels, Unfinished
from divseg_gui.document.session import Session
from divseg_gui.features.editing.background_edits import BackgroundEdit, edit_in_background

Change = Callable[[PhotoLabels, Classes], PhotoLabels]

_NO_GAPS = "Every pixel has a label."


def amount(pixels: Mask) -> str:
    """Return a number of pixels in words, as a share of the photo if that is not tiny."""
    share = pixels.area / math.prod(pixels.shape)
    return f"{share:.1%} of the photo" if share >= 0.001 else counted(pixels.area, "pixel")


class GapCommands(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._cache: tuple[PhotoLabels, Mask] | None = None
        self._plans = {
            "give_rest": self._give_rest,
            "close_seams": self._close_seams,
            "mark_void": self._mark_void,
            "void_rest": self._void_rest,
            "clear_void": self._clear_void,
            "reopen_regions": self._reopen,
        }
        for name, plan in self._plans.items():
            session.actions.on(name, partial(edit_in_background, session, plan))
        session.actions.on("show_gaps", session.workers.change_batch.note)
        session.photo.changed.connect(self._hide_gaps_if_empty)
        session.changed.connect(self._enable)
        self._enable()

    def unlabelled(self, document: Document) -> Mask:
        if self._cache is None or self._cache[0] is not document.labels:
            labels = document.labels
            self._cache = labels, gaps.unlabelled(labels, document.project.classes)
        return self._cache[1]

    def _give_rest(self, document: Document) -> BackgroundEdit:
        class_id = self._session.classes.for_new_object()
        name, rest = document.project.classes[class_id].name, amount(self.unlabelled(document))
        change = partial(gaps.with_rest_given, class_id=class_id)
        return self._edit(change, f"Gave {rest} to “{name}”.", _NO_GAPS)

    def _close_seams(self, document: Document) -> BackgroundEdit:
        otherwise = "No gap is a thin seam." if self.unlabelled(document) else _NO_GAPS
        return self._edit(gaps.with_seams_closed, "Closed the thin seams.", otherwise)

    def _mark_void(self, document: Document) -> BackgroundEdit:
        ids, is_drawn = self._session.selection.ids, bool(document.mask)
        chosen = (item.mask for item in document.objects if item.id in ids)
        pixels = document.mask or Mask.union(chosen, document.shape)

        def change(labels: PhotoLabels, classes: Classes) -> PhotoLabels:
            labels = replace(labels, unfinished=Unfinished()) if is_drawn else labels
            return gaps.with_void(labels, classes, pixels)

        advice = "First draw the area with any tool, or select an object that is not locked."
        return self._edit(change, "Marked it as void, which training ignores.", advice)

    def _void_rest(self, document: Document) -> BackgroundEdit:
        rest = self.unlabelled(document)
        change = partial(gaps.with_void, pixels=rest)
        return self._edit(change, f"Marked {amount(rest)} as void.", _NO_GAPS)

    def _clear_void(self, _: Document) -> BackgroundEdit:
        return self._edit(
            lambda labels, _: replace(labels, void=None),
            "Removed the void.",
            "This photo has no void.",
        )

    def _reopen(self, _: Document) -> BackgroundEdit:
        self._session.actions["tool_regions"].trigger()
        return self._edit(
            reopening_regions,
            "The regions are drafts again, so strokes can change them.",
            "This photo has no accepted region.",
        )

    def _edit(self, change: Change, if_changed: str, otherwise: str) -> BackgroundEdit:
        session, classes = self._session, self._session.classes.all

        def report(start: PhotoLabels, result: PhotoLabels) -> None:
            undo = f"{session.actions.key_text('undo')} undoes it."
            session.messages.informed.emit(otherwise if start == result else f"{if_changed} {undo}")

        return BackgroundEdit(
            lambda editor, _: editor.apply(lambda labels: change(labels, classes)), report
        )

    def _hide_gaps_if_empty(self) -> None:
        """Stop showing gaps when a photo with no labels opens, since they would hide all of it."""
        document, action = self._session.photo.document, self._session.actions["show_gaps"]
        if document and not document.objects:
            action.setChecked(False)

    def _enable(self) -> None:
        document, actions = self._session.photo.document, self._session.actions
        actions.enable(document and not document.locked, *self._plans)
        actions.enable(document, "show_gaps")
