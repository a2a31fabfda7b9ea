"""The gestures in progress: a stroke, a box or a polygon. Points are in photo pixels."""

import math

from PySide6.QtGui import QImage, QPainter

from divseg_engine.core.regions import Region
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_gui.canvas import overlay_colours
from divseg_gui.canvas.marks import draw_box, draw_line, draw_polygon, shown_width
from divseg_gui.canvas.paint import blank_image
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.tools import Point

# In logical pixels: a pointer that moves less than this has clicked, and not dragged.
CLICK_SLOP = 4
# In logical pixels: a click this near a polygon's first corner closes it.
CLOSING_REACH = 9
# A stroke keeps a point once the pointer has moved by this share of the brush's radius.
_POINT_SPACING = 0.2
_LIVE_OPACITY = 0.8


def is_near(a: Point, b: Point, reach: float, view: Viewport) -> bool:
    return math.dist(a, b) * view.scale < reach * view.ratio


class StrokeGesture:
    def __init__(self, kind: StrokeKind, start: Point, radius: float, *, straight: bool) -> None:
        self._dab = Stroke(kind, (start,), radius)
        self.adds = self._dab.adds
        self._straight = straight
        self._points = [start]
        self._end = start
        self.dragged = False
        self._image, self._view, self._drawn = QImage(), Viewport(0, 0), 0

    def move(self, point: Point, view: Viewport) -> list[Point]:
        """Extend the stroke, and return the points around which the canvas must be repainted."""
        self.dragged |= not is_near(self._points[0], point, CLICK_SLOP, view)
        changed, self._end = [self._points[-1], self._end, point], point
        spacing = max(_POINT_SPACING * self._dab.radius, 1 / view.scale)
        if not self._straight and math.dist(self._points[-1], point) >= spacing:
            self._points.append(point)
        return changed

    def result(self) -> Stroke:
        tail = [self._end] if self._end != self._points[-1] else []
        return Stroke(self._dab.kind, (*self._points, *tail), self._dab.radius)

    def draw(self, painter: QPainter, view: Viewport) -> None:
        colour, width = overlay_colours.mark_colour(self.adds), shown_width(view, self._dab.radius)
        painter.setOpacity(_LIVE_OPACITY)
        if self._straight:
            draw_line(painter, view, [self._points[0], self._end], colour, width)
        else:
            # Only the newest part is drawn, so a long stroke is as quick as a short one.
            if view != self._view:
                self._image, self._view, self._drawn = blank_image(view), view, 0
            with QPainter(self._image) as layer:
                layer.setRenderHint(QPainter.RenderHint.Antialiasing)
                draw_line(layer, view, self._points[self._drawn :], colour, width)
            self._drawn = len(self._points) - 1
            painter.drawImage(0, 0, self._image)
        painter.setOpacity(1)


class BoxGesture:
    def __init__(self, start: Point, photo: Region) -> None:
        self._start = self._end = start
        self._photo = photo
        self.dragged = False

    def move(self, point: Point, view: Viewport) -> None:
        self.dragged |= not is_near(self._start, point, CLICK_SLOP, view)
        self._end = point

    def result(self) -> Region | None:
        """Return the box clipped to the photo, or None if it lies outside."""
        (x0, x1), (y0, y1) = (sorted(ends) for ends in zip(self._start, self._end, strict=True))
        left, top = max(math.floor(x0), 0), max(math.floor(y0), 0)
        right = min(math.floor(x1) + 1, self._photo[2])
        bottom = min(math.floor(y1) + 1, self._photo[3])
        return (left, top, right, bottom) if left < right and top < bottom else None

    def draw(self, painter: QPainter, view: Viewport) -> None:
        if self.dragged and (box := self.result()):
            draw_box(painter, view, box)


class PolygonGesture:
    def __init__(self, start: Point, *, adds: bool) -> None:
        self.corners = [start]
        self.adds = adds
        self._pointer = start

    def move(self, point: Point, view: Viewport) -> None:
        self._pointer = point

    def closes_at(self, point: Point, view: Viewport) -> bool:
        return len(self.corners) >= 3 and is_near(self.corners[0], point, CLOSING_REACH, view)

    def result(self) -> Stroke | None:
        kind = StrokeKind.POLYGON if self.adds else StrokeKind.POLYGON_ERASER
        return Stroke(kind, tuple(self.corners)) if len(self.corners) >= 3 else None

    def draw(self, painter: QPainter, view: Viewport) -> None:
        open_end = [] if self.closes_at(self._pointer, view) else [self._pointer]
        draw_polygon(painter, view, self.corners + open_end, self.adds)


Gesture = StrokeGesture | BoxGesture | PolygonGesture
