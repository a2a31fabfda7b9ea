"""Works out the canvas's scene from the document, the proposals and the view's settings."""

from dataclasses import replace
from functools import lru_cache

from PySide6.QtCore import QObject
from PySide6.QtGui import QColor

from divseg_engine.assist.tracks.looks import object_colour
from divseg_engine.dataset.labels.classes import Classes
from divseg_engine.dataset.labels.photo_labels import LabelObject, paint_order
from divseg_engine.dataset.labels.strokes import Stroke
from divseg_engine.dataset.project.document import Document
from divseg_engine.masks.mask import Mask
from divseg_gui.canvas import inks
from divseg_gui.canvas.comparing import Differences
from divseg_gui.canvas.gestures import is_near
from divseg_gui.canvas.paint import Ink, faded
from divseg_gui.canvas.scene import CanvasScene
from divseg_gui.canvas.sheets import Overlays, load_kernel
from divseg_gui.canvas.surface import Surface
from divseg_gui.state.session import Session
from divseg_gui.state.settings import Preferences
from divseg_gui.state.tools import Tool

# Of the chosen opacity: a draft is fainter.
_FAINTER = 0.5
_PALER = 160  # percent
_HOVER_OPACITY = 0.55
_DRAFT_LINE, _RING_LINE, _THICK_LINE = 1.8, 2.0, 2.5  # logical pixels
# The preview of a click is faint while the pointer is further than this from it.
_PREVIEW_REACH = 8  # logical pixels
_PREVIEW = Ink(faded(inks.ADDED, 0.12), inks.ADDED, _RING_LINE)
_LAGGING_PREVIEW = Ink(line=faded(inks.ADDED, 0.55))


def object_ink(item: LabelObject, classes: Classes, values: Preferences, selected: bool) -> Ink:
    return _ink_of(object_colour(item, classes), _opacity(values), item.draft, selected)


@lru_cache(maxsize=1024)
def _ink_of(colour: str, opacity: float, draft: bool, selected: bool) -> Ink:
    fill = faded(colour, opacity * (_FAINTER if draft else 1))
    if selected:
        return Ink(fill, inks.BRIGHT, _THICK_LINE, dashed=draft)
    # A paler outline still shows where the photo has the class's own colour.
    line = QColor(colour).lighter(_PALER).name()
    return Ink(fill, line, _DRAFT_LINE, dashed=True) if draft else Ink(fill, line)


def _opacity(values: Preferences) -> float:
    return 0 if values.outline_only else values.opacity


class Staging(QObject):
    def __init__(self, session: Session, canvas: Surface) -> None:
        super().__init__(canvas)
        self._session, self._canvas = session, canvas
        self._previewed: int | None = None
        self._differences = Differences(session.workers, self)
        session.workbench.photo_changed.connect(self._show_photo)
        session.workbench.pixels_changed.connect(self._show_pixels)
        session.adjuster.previewed.connect(canvas.show_pixels)
        session.workbench.labels_changed.connect(self._follow_labels)
        session.changed.connect(self._follow)
        session.models.warmed.connect(lambda: session.workers.start(lambda _: load_kernel()))
        session.previewer.changed.connect(self._follow_pointer)
        canvas.pointer.hovered.connect(self._follow_pointer)
        canvas.pointer.changed.connect(self._follow_pointer)

    def preview(self, index: int | None) -> None:
        """Show a proposal in the pick's place, without picking it."""
        self._previewed = index
        if document := self._shown_document():
            self._canvas.show_scene(
                replace(self._canvas.scene, proposals=self._proposals(document))
            )

    def _follow_labels(self) -> None:
        # A mouse left on a card must not hide what the keys pick.
        self._previewed = None
        self._follow()

    def _shown_document(self) -> Document | None:
        is_hidden = self._session.actions["hide_masks"].isChecked()
        return None if is_hidden else self._session.workbench.document

    def _show_photo(self) -> None:
        prepared = self._session.workbench.prepared
        self._canvas.show_photo(prepared.pyramid if prepared else None)
        self._follow()

    def _show_pixels(self) -> None:
        if prepared := self._session.workbench.prepared:
            self._canvas.show_pixels(prepared.pyramid)

    def _follow(self) -> None:
        document = self._shown_document()
        if document is None:
            self._canvas.show_scene(CanvasScene())
            return
        self._differences.expect(self._session.picker.masks, self._compared_with(document))
        drawing = document.unfinished.drawing
        strokes = tuple(m for m in drawing.marks if isinstance(m, Stroke) and m.guides)
        objects, proposals = self._objects(document), self._proposals(document)
        if objects == self._canvas.scene.objects:
            objects = self._canvas.scene.objects  # What the canvas has packed stays in use.
        scene = CanvasScene(objects, proposals, strokes, drawing.box, self._hovered(document))
        self._canvas.show_scene(scene)

    def _follow_pointer(self) -> None:
        if document := self._shown_document():
            self._canvas.show_scene(replace(self._canvas.scene, hovered=self._hovered(document)))

    def _fill(self, colour: str) -> str:
        return faded(colour, _opacity(self._session.settings.values))

    def _objects(self, document: Document) -> Overlays:
        classes, values = document.project.classes, self._session.settings.values
        selection = set(self._session.workbench.selection)
        reopened = document.unfinished.reopened
        shown = paint_order(o for o in document.objects if not o.hidden and o.id != reopened)
        return tuple((o.mask, object_ink(o, classes, values, o.id in selection)) for o in shown)

    def _proposals(self, document: Document) -> Overlays:
        masks, pick = self._session.picker.masks, document.mask
        if self._previewed is not None and self._previewed < len(masks):
            return self._preview(masks[self._previewed], self._compared_with(document))
        if self._session.actions["rings"].isChecked() and masks:
            rings = zip(masks, inks.ring_colours(len(masks)), strict=True)
            lines = [(mask, Ink(line=colour, width=_RING_LINE)) for mask, colour in rings]
            return ((pick, Ink(self._fill(inks.PICK))), *reversed(lines))
        return ((pick, Ink(self._fill(inks.PICK), inks.BRIGHT)),) if pick else ()

    def _compared_with(self, document: Document) -> Mask:
        draft = self._session.workbench.current_draft
        return draft.mask if draft else document.mask

    def _preview(self, mask: Mask, pick: Mask) -> Overlays:
        added, removed, kept = self._differences.between(mask, pick)
        return (
            (added, Ink(faded(inks.ADDED, _HOVER_OPACITY))),
            (removed, Ink(faded(inks.BACKGROUND, _HOVER_OPACITY))),
            (kept, Ink(self._fill(inks.PICK))),
            (mask, Ink(line=inks.BRIGHT)),
        )

    def _hovered(self, document: Document) -> Overlays:
        """What a click at the pointer would act on."""
        pointer = self._canvas.pointer
        if pointer.at is None or pointer.gesture:
            return ()
        if pointer.tool is Tool.SELECT:
            item = document.labels.find(document.object_at(*pointer.at))
            return ((item.mask, Ink(faded(inks.BRIGHT, 0.15), inks.BRIGHT)),) if item else ()
        if pointer.tool is Tool.UNSTROKE:
            index = document.mark_at(*pointer.at, self._canvas.reach)
            if index is None:
                return ()
            covered = document.unfinished.drawing.marks[index].covers(document.shape)
            return ((covered, Ink(faded(inks.ADDED, 0.9), inks.ADDED, _THICK_LINE)),)
        if piece := self._session.piece_at(pointer.at, pointer.tool):
            colour = inks.ADDED if piece.adds else inks.BACKGROUND
            return ((piece.mask, Ink(faded(colour, _HOVER_OPACITY), inks.BRIGHT)),)
        if (preview := self._session.previewer.shown) and preview.mask:
            is_here = is_near(preview.dab.points[0], pointer.at, _PREVIEW_REACH, self._canvas.view)
            return ((preview.mask, _PREVIEW if is_here else _LAGGING_PREVIEW),)
        return ()
