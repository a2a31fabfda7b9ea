"""Turns presses and moves, of a mouse, a pen or the keys, into finished gestures."""

from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtGui import QPainter

from divseg_engine.core.regions import Region
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_gui.canvas import overlay_colours
from divseg_gui.canvas.gestures import (
    CLICK_SLOP,
    BoxGesture,
    Gesture,
    OutlineGesture,
    PolygonGesture,
    SplitGesture,
    StrokeGesture,
    is_near,
)
from divseg_gui.canvas.marks import draw_crosshair, draw_ring, draw_stroke
from divseg_gui.canvas.paint import shows_squares
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.tools import OPPOSITES, Point, Tool

_Keys = Qt.KeyboardModifier
# In these tools the right button has no other use.
_MENU_TOOLS = Tool.SELECT, Tool.SPLIT, Tool.UNSTROKE


class Pointer(QObject):
    """Holds the current tool and the gesture in progress. All points are in photo pixels."""

    stroked = Signal(object)  # Stroke
    boxed = Signal(object)  # Box
    clicked = Signal(object)  # a Stroke of one point, which the listener may treat specially
    unstroked = Signal(object)  # Point
    selected = Signal(object, bool)  # Point, and whether it adds to the selection
    reopened = Signal(object)  # Point
    split = Signal(object, bool)  # a Stroke, and whether it is a line and not a click
    region_stroked = Signal(object)  # Stroke
    class_picked = Signal(object)  # Point
    outline_dragged = Signal(object, object)  # OutlineStretch, and the shift of its middle
    menu_requested = Signal(object)  # Point
    hovered = Signal()
    began = Signal()
    changed = Signal()  # The tool or the brush changed, or a gesture began or ended.

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.tool = Tool.OBJECT
        self.radius = 1.0
        self.region_colour = overlay_colours.OBJECT
        self.photo: Region = (0, 0, 0, 0)
        self.at: Point | None = None
        self.gesture: Gesture | None = None
        # The mask whose outline can be dragged, and the drag that a press would begin.
        self._draggable: Mask | None = None
        self._offered: OutlineGesture | None = None
        # The keys move a drawn crosshair, because not every system lets a program move the mouse.
        self.by_keys = False

    @property
    def is_down(self) -> bool:
        return isinstance(self.gesture, StrokeGesture | BoxGesture | OutlineGesture)

    @property
    def is_on_outline(self) -> bool:
        return isinstance(self.gesture or self._offered, OutlineGesture)

    def set_draggable(self, mask: Mask | None) -> None:
        if mask != self._draggable:
            self._draggable, self._offered = mask, None
            self.changed.emit()

    def choose(self, tool: Tool) -> None:
        if tool != self.tool:
            self.finish()
        self.tool, self._offered = tool, None
        self.changed.emit()

    def press(self, point: Point, view: Viewport, keys: _Keys, *, opposite: bool) -> None:
        self.at = point
        if isinstance(self.gesture, PolygonGesture):
            self._add_corner(self.gesture, point, view, opposite)
        elif self.gesture is None:
            self.began.emit()
            self._begin(point, view, keys, opposite)
        self.changed.emit()

    def double_click(self, point: Point, view: Viewport, keys: _Keys, *, opposite: bool) -> None:
        if isinstance(self.gesture, PolygonGesture) and self.gesture.result():
            self.finish()
        elif self.tool == Tool.SELECT and not opposite:
            self.reopened.emit(point)
        elif self.tool != Tool.POLYGON or self.gesture:
            self.press(point, view, keys, opposite=opposite)

    def move(self, point: Point | None, view: Viewport) -> list[Point] | None:
        """Move the pointer. Return the points around which to repaint, or None for everywhere."""
        before, self.at = self.at, point
        changed = self.gesture.move(point, view) if self.gesture and point else []
        if not self.is_down:
            was_offered, self._offered = self._offered, None
            if point and self._draggable and self.tool == Tool.SELECT:
                self._offered = OutlineGesture.preview(self._draggable, point, view)
            changed = None if was_offered or self._offered else changed
            self.hovered.emit()
        return None if changed is None else changed + [each for each in (before, point) if each]

    def release(self) -> None:
        if self.is_down:
            self.finish()

    def finish(self) -> None:
        gesture = self.gesture
        self.cancel()
        if gesture is None or (result := gesture.result()) is None:
            return
        if isinstance(gesture, OutlineGesture):
            if gesture.dragged:
                self.outline_dragged.emit(*gesture.result())
            else:
                self.selected.emit(gesture.start, False)
        elif isinstance(gesture, SplitGesture):
            self.split.emit(result, gesture.dragged)
        elif self.tool == Tool.REGIONS:
            self.region_stroked.emit(result)
        elif isinstance(gesture, BoxGesture):
            if gesture.dragged:
                self.boxed.emit(result)
        elif isinstance(gesture, StrokeGesture) and not gesture.dragged:
            self.clicked.emit(result)
        else:
            self.stroked.emit(result)

    def cancel(self) -> None:
        self.gesture = self._offered = None
        self.changed.emit()

    def step_back(self) -> None:
        """Remove a polygon's last corner, or cancel any other gesture."""
        if isinstance(self.gesture, PolygonGesture) and len(self.gesture.corners) > 1:
            self.gesture.corners.pop()
            self.changed.emit()
        else:
            self.cancel()

    def draw(self, painter: QPainter, view: Viewport) -> None:
        if shown := self.gesture or self._offered:
            shown.draw(painter, view)
        if self.at is None:
            return
        if self.tool in OPPOSITES and not self.is_on_outline:
            dab = Stroke(StrokeKind(self.tool), (self.at,), self.radius)
            if shows_squares(view) and not self.gesture:
                painter.setOpacity(0.5)
                draw_stroke(painter, view, dab, (self.photo[3], self.photo[2]))
                painter.setOpacity(1)
            adds = self.gesture.adds if isinstance(self.gesture, StrokeGesture) else dab.adds
            draw_ring(painter, view, self.at, self.radius, overlay_colours.mark_colour(adds))
        if self.tool == Tool.REGIONS:
            draw_ring(painter, view, self.at, self.radius, self.region_colour)
        if self.by_keys:
            draw_crosshair(painter, view, self.at)

    def _begin(self, point: Point, view: Viewport, keys: _Keys, opposite: bool) -> None:
        if opposite and (self.tool in _MENU_TOOLS or keys & _Keys.ControlModifier):
            self.menu_requested.emit(point)
        elif self.tool == Tool.SELECT or keys & _Keys.ControlModifier:
            several = _Keys.ShiftModifier
            if self.tool == Tool.SELECT:
                several |= _Keys.ControlModifier
            if self._draggable and not keys & several:
                self.gesture = OutlineGesture.grab(self._draggable, point, view)
            if self.gesture is None:
                self.selected.emit(point, bool(keys & several))
        elif self.tool == Tool.SPLIT:
            self.gesture = SplitGesture(point, straight=bool(keys & _Keys.ShiftModifier))
        elif self.tool == Tool.REGIONS and opposite:
            self.class_picked.emit(point)
        elif self.tool == Tool.REGIONS:
            straight = bool(keys & _Keys.ShiftModifier)
            self.gesture = StrokeGesture(StrokeKind.BRUSH, point, self.radius, straight=straight)
            self.gesture.colour = self.region_colour
        elif self.tool == Tool.UNSTROKE:
            self.unstroked.emit(point)
        elif self.tool == Tool.POLYGON:
            self.gesture = PolygonGesture(point, adds=not opposite)
        elif self.tool == Tool.BOX and not opposite:
            self.gesture = BoxGesture(point, self.photo)
        else:
            tool = OPPOSITES.get(self.tool, Tool.BACKGROUND) if opposite else self.tool
            straight = bool(keys & _Keys.ShiftModifier)
            self.gesture = StrokeGesture(StrokeKind(tool), point, self.radius, straight=straight)

    def _add_corner(
        self, polygon: PolygonGesture, point: Point, view: Viewport, opposite: bool
    ) -> None:
        if polygon.closes_at(point, view) or (opposite and polygon.adds):
            self.finish()
        elif not is_near(polygon.corners[-1], point, CLICK_SLOP, view):
            polygon.corners.append(point)
