"""Builds the canvas's scene from the document, the proposals and the view settings."""

from collections.abc import Callable
from dataclasses import replace

from PySide6.QtCore import QObject

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.document import Document
from divseg_engine.project.labels.classes import DEFAULT_CLASS, PALETTE
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.labels.strokes import Stroke
from divseg_engine.project.tracks.colours import object_colour
from divseg_gui.canvas import overlay_colours
from divseg_gui.canvas.canvas_view import CanvasView
from divseg_gui.canvas.frame_buffers import Overlays, load_kernel
from divseg_gui.canvas.gestures import is_near
from divseg_gui.canvas.mask_styles import MaskStyle, faded
from divseg_gui.canvas.name_tags import NameTag
from divseg_gui.canvas.object_overlays import (
    THICK_LINE,
    drawn_objects,
    fill_opacity,
    object_overlays,
)
from divseg_gui.canvas.scene import CanvasScene
from divseg_gui.core.tools import Tool
from divseg_gui.document.session import Session
from divseg_gui.features.editing.differences import DifferenceCache
from divseg_gui.features.editing.splitter import Splitter
from divseg_gui.features.models.models import Models
from divseg_gui.features.review.threshold import ScoreThreshold
from divseg_gui.features.segment.picker import Picker
from divseg_gui.features.segment.previewer import Previewer

_HOVER_OPACITY = 0.55
_RING_LINE = 2.0  # logical pixels
# The preview of a click is faint while the pointer is further than this from it.
_PREVIEW_REACH = 8  # logical pixels
_PREVIEW = MaskStyle(faded(overlay_colours.ADDED, 0.12), overlay_colours.ADDED, _RING_LINE)
_HOVERED_OBJECT = MaskStyle(faded(overlay_colours.BRIGHT, 0.15), overlay_colours.BRIGHT)
_HOVERED_MARK = MaskStyle(faded(overlay_colours.ADDED, 0.9), overlay_colours.ADDED, THICK_LINE)
_LAGGING_PREVIEW = MaskStyle(line=faded(overlay_colours.ADDED, 0.55))


class SceneBuilder(QObject):
    def __init__(
        self,
        session: Session,
        models: Models,
        picker: Picker,
        previewer: Previewer,
        splitter: Splitter,
        threshold: ScoreThreshold,
        canvas: CanvasView,
        more_overlays: Callable[[Document], Overlays],
    ) -> None:
        super().__init__(canvas)
        self._threshold = threshold
        self._session, self._canvas = session, canvas
        self._picker, self._previewer, self._splitter = picker, previewer, splitter
        self._more_overlays = more_overlays
        self._previewed: int | None = None
        self._differences = DifferenceCache(session.workers, self)
        session.photo.changed.connect(self._show_photo)
        session.photo.pixels_changed.connect(self._show_pixels)
        session.photo.labels_changed.connect(self._on_labels_changed)
        session.changed.connect(self._rebuild)
        models.later_loads.insert(0, load_kernel)
        previewer.changed.connect(self._update_hover)
        canvas.pointer.hovered.connect(self._update_hover)
        canvas.pointer.changed.connect(self._update_hover)

    def preview(self, index: int | None) -> None:
        """Show a proposal in the pick's place, without picking it."""
        self._previewed = index
        if document := self._shown_document():
            self._canvas.show_scene(
                replace(self._canvas.scene, proposals=self._proposals(document))
            )

    def _on_labels_changed(self) -> None:
        # A mouse that rests on a card must not hide a pick made with the keys.
        self._previewed = None
        self._rebuild()

    def _shown_document(self) -> Document | None:
        is_hidden = self._session.actions["hide_masks"].isChecked()
        return None if is_hidden else self._session.photo.document

    def _show_photo(self) -> None:
        prepared = self._session.photo.prepared
        self._canvas.show_photo(prepared.pyramid if prepared else None)
        self._rebuild()

    def _show_pixels(self) -> None:
        if prepared := self._session.photo.prepared:
            self._canvas.show_pixels(prepared.pyramid)

    def _rebuild(self) -> None:
        document = self._shown_document()
        if document is None:
            self._canvas.show_scene(CanvasScene())
            return
        self._differences.expect(self._picker.masks, self._compared_with(document))
        drawing = document.unfinished.drawing
        strokes = tuple(m for m in drawing.marks if isinstance(m, Stroke) and m.guides)
        strokes += self._splitter.dots
        objects, proposals = self._objects(document), self._proposals(document)
        if objects == self._canvas.scene.objects:
            objects = self._canvas.scene.objects  # The same tuple keeps the canvas's cache valid.
        hovered, tags = self._hovered(document), self._tags(document)
        self._canvas.show_scene(
            CanvasScene(objects, proposals, strokes, drawing.box, hovered, tags)
        )

    def _update_hover(self) -> None:
        if document := self._shown_document():
            self._canvas.show_scene(replace(self._canvas.scene, hovered=self._hovered(document)))

    def _fill(self, colour: str) -> str:
        return faded(colour, fill_opacity(self._session.settings.values))

    def _in_view(self, document: Document) -> list[LabelObject]:
        """Leave out the drafts below the review's threshold, unless they are selected."""
        selection, hides = self._session.selection.ids, self._threshold.hides
        return [item for item in document.objects if not hides(item) or item.id in selection]

    def _objects(self, document: Document) -> Overlays:
        classes, values = document.project.classes, self._session.settings.values
        shown = [
            item for item in self._in_view(document) if item.id != document.unfinished.reopened
        ]
        selection = self._session.selection.ids
        void, as_map = document.labels.void, self._session.actions["tool_regions"].isChecked()
        overlays = object_overlays(shown, classes, values, set(selection), void, as_map=as_map)
        return overlays + self._more_overlays(document)

    def _tags(self, document: Document) -> tuple[NameTag, ...]:
        """Return the unfinished object's tag, and those of the objects if their names are on."""
        tags = [self._unfinished_tag(document)] if document.mask else []
        if self._session.settings.values.class_names:
            selection = set(self._session.selection.ids)
            drawn = drawn_objects(self._in_view(document), document.project.classes, selection)
            # Where two tags meet, the earlier one is drawn.
            drawn.sort(key=lambda item: (item.id not in selection, -item.mask.area))
            reopened = document.unfinished.reopened
            tags += [self._tag(document, item) for item in drawn if item.id != reopened]
        return tuple(tags)

    def _tag(self, document: Document, item: LabelObject) -> NameTag:
        classes, by_object = document.project.classes, self._session.settings.values.colour_objects
        colour = object_colour(item, classes, by_object=by_object)
        return NameTag(classes.entries[item.class_id].name, colour, item.mask)

    def _unfinished_tag(self, document: Document) -> NameTag:
        """Return the name and the colour that the unfinished object has once it is accepted."""
        item = document.labels.find(document.unfinished.reopened)
        if item is None and (current := self._session.classes.current):
            item = LabelObject(document.last_id + 1, current.id, document.mask)
        name, colour = self._tag(document, item)[:2] if item else (DEFAULT_CLASS, PALETTE[0])
        return NameTag(name, colour, document.mask, stays_outside=True)

    def _proposals(self, document: Document) -> Overlays:
        masks, pick = self._picker.masks, document.mask
        if self._previewed is not None and self._previewed < len(masks):
            return self._preview(masks[self._previewed], self._compared_with(document))
        fill = self._fill(self._unfinished_tag(document).colour)
        if self._session.actions["rings"].isChecked() and masks:
            rings = zip(masks, overlay_colours.ring_colours(len(masks)), strict=True)
            lines = [(mask, MaskStyle(line=colour, width=_RING_LINE)) for mask, colour in rings]
            return ((pick, MaskStyle(fill)), *reversed(lines))
        return ((pick, MaskStyle(fill, overlay_colours.BRIGHT)),) if pick else ()

    def _compared_with(self, document: Document) -> Mask:
        draft = self._session.selection.current_draft
        return self._picker.region_mask or (draft.mask if draft else document.mask)

    def _preview(self, mask: Mask, pick: Mask) -> Overlays:
        added, removed, kept = self._differences.between(mask, pick)
        return (
            (added, MaskStyle(faded(overlay_colours.ADDED, _HOVER_OPACITY))),
            (removed, MaskStyle(faded(overlay_colours.BACKGROUND, _HOVER_OPACITY))),
            (kept, MaskStyle(self._fill(overlay_colours.KEPT))),
            (mask, MaskStyle(line=overlay_colours.BRIGHT)),
        )

    def _hovered(self, document: Document) -> Overlays:
        """Return the overlay that highlights what a click at the pointer would act on."""
        pointer = self._canvas.pointer
        if pointer.at is None or pointer.gesture or pointer.is_on_outline:
            return ()
        if pointer.tool in (Tool.SELECT, Tool.SPLIT):
            item = document.labels.find(document.object_at(*pointer.at))
            return ((item.mask, _HOVERED_OBJECT),) if item else ()
        if pointer.tool is Tool.UNSTROKE:
            index = document.mark_at(*pointer.at, self._canvas.reach)
            if index is None:
                return ()
            mark = document.unfinished.drawing.marks[index]
            return ((mark.covers(document.shape), _HOVERED_MARK),)
        if piece := self._picker.piece_for_click(pointer.at, pointer.tool):
            colour = overlay_colours.ADDED if piece.adds else overlay_colours.BACKGROUND
            return ((piece.mask, MaskStyle(faded(colour, _HOVER_OPACITY), overlay_colours.BRIGHT)),)
        if (preview := self._previewer.shown) and preview.mask:
            is_here = is_near(preview.dab.points[0], pointer.at, _PREVIEW_REACH, self._canvas.view)
            return ((preview.mask, _PREVIEW if is_here else _LAGGING_PREVIEW),)
        return ()
