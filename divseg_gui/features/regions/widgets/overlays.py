"""Joins the Regions tool to the canvas: its gestures, its strokes, and the photo's gaps."""

from functools import lru_cache

from PySide6.QtCore import QObject

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.labels.strokes import apply_marks
from divseg_gui.canvas import overlay_colours
from divseg_gui.canvas.frame_buffers import Overlays
from divseg_gui.canvas.mask_styles import MaskStyle, faded
from divseg_gui.canvas.pointer import Pointer
from divseg_gui.document.session import Session
from divseg_gui.features.regions.gap_commands import GapCommands
from divseg_gui.features.regions.painter import RegionPainter

# The line makes a seam of one pixel visible at any zoom.
_GAP = MaskStyle(faded(overlay_colours.GAP, 0.75), overlay_colours.GAP, 2.5)
_STROKE_LINE = 1.0  # logical pixels
_PENDING = MaskStyle(faded(overlay_colours.BRIGHT, 0.8), overlay_colours.DARK, _STROKE_LINE)


class RegionOverlays(QObject):
    def __init__(
        self, session: Session, painter: RegionPainter, gaps: GapCommands, pointer: Pointer
    ) -> None:
        super().__init__(pointer)
        self._session, self._painter, self._gaps, self._pointer = session, painter, gaps, pointer
        pointer.region_stroked.connect(painter.stroke)
        pointer.class_picked.connect(painter.choose_class_at)
        session.actions["tool_regions"].toggled.connect(session.workers.change_batch.note)
        session.classes.changed.connect(self._update_colour)

    def of(self, document: Document) -> Overlays:
        """Return the gaps if they are to be shown, and the strokes while the tool is in use."""
        actions, classes = self._session.actions, document.project.classes
        layers = (
            [(self._gaps.unlabelled(document), _GAP)] if actions["show_gaps"].isChecked() else []
        )
        for item in document.shown_objects if actions["tool_regions"].isChecked() else ():
            if item.draft and item.drawing.marks:
                colour = classes.entries[item.class_id].colour
                layers += [(_marked(item), MaskStyle(colour, overlay_colours.BRIGHT, _STROKE_LINE))]
        layers += [(stroke.covers(document.shape), _PENDING) for stroke in self._painter.pending]
        return tuple((mask, style) for mask, style in layers if mask)

    def _update_colour(self) -> None:
        current = self._session.classes.current
        self._pointer.region_colour = current.colour if current else overlay_colours.OBJECT
        self._pointer.changed.emit()


@lru_cache(maxsize=64)
def _marked(item: LabelObject) -> Mask:
    return apply_marks(Mask(item.mask.shape), item.drawing.marks)
