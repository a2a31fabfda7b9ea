"""The gestures in progress: a stroke, a box, a polygon or a drag of an outline.

Points are in photo pixels.
"""

import math

import numpy as np
from PySide6.QtGui import QImage, QPainter

from divseg_engine.core.regions import Region
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.outline_stretch import OutlineStretch
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_gui.canvas import overlay_colours
from divseg_gui.canvas.marks import draw_box, draw_line, draw_polygon, draw_stretch, shown_width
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
_DRAWN_CORNERS = 80  # A wide line with more corners is slow to draw.
# In logical pixels: how near an outline it can be grabbed, and the least and the greatest length
# that moves to each side. In between, that length is a multiple of the distance dragged.
_GRAB_REACH, _MIN_STRETCH, _MAX_STRETCH, _STRETCH_PER_DISTANCE = 6, 45, 200, 2


def is_near(a: Point, b: Point, reach: float, view: Viewport) -> bool:
    return math.dist(a, b) * view.scale < reach * view.ratio


class StrokeGesture:
    def __init__(self, kind: StrokeKind, start: Point, radius: float, *, straight: bool) -> None:
        self._dab = Stroke(kind, (start,), radius)
        self.adds = self._dab.adds
        self.colour = overlay_colours.mark_colour(self.adds)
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
        colour, width = self.colour, shown_width(view, self._dab.radius)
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


class SplitGesture(StrokeGesture):
    """A thin line along which to split an object, or a click on one of its parts."""

    def __init__(self, start: Point, *, straight: bool) -> None:
        super().__init__(StrokeKind.OBJECT, start, 0, straight=straight)
        self.colour = overlay_colours.ADDED


class OutlineGesture:
    def __init__(self, stretch: OutlineStretch, start: Point, view: Viewport) -> None:
        self._longest, self.start = stretch, start
        self.dragged = False
        self.move(start, view)

    @classmethod
    def grab(
        cls, mask: Mask, point: Point, view: Viewport, longest: int = _MAX_STRETCH
    ) -> "OutlineGesture | None":
        """Return the gesture that a press here would begin, if the mask's outline is in reach."""
        pixel = view.ratio / view.scale
        stretch = OutlineStretch.near(mask, point, _GRAB_REACH * pixel, math.ceil(longest * pixel))
        return cls(stretch, point, view) if stretch else None

    @classmethod
    def preview(cls, mask: Mask, point: Point, view: Viewport) -> "OutlineGesture | None":
        """Return the same for a pointer that only hovers, which needs less of the outline."""
        return cls.grab(mask, point, view, _MIN_STRETCH)

    def move(self, point: Point, view: Viewport) -> None:
        self.dragged |= not is_near(self.start, point, CLICK_SLOP, view)
        self._shift = point[0] - self.start[0], point[1] - self.start[1]
        least = _MIN_STRETCH * view.ratio / view.scale
        length = max(least, _STRETCH_PER_DISTANCE * math.hypot(*self._shift))
        self._stretch = self._longest.shortened(math.ceil(length))

    def result(self) -> tuple[OutlineStretch, Point]:
        return self._stretch, self._shift

    def draw(self, painter: QPainter, view: Viewport) -> None:
        corners = self._stretch.moved(self._shift)
        drawn = np.linspace(0, len(corners) - 1, min(len(corners), _DRAWN_CORNERS)).astype(int)
        draw_stretch(painter, view, [(x, y) for x, y in corners[drawn].tolist()])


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


Gesture = StrokeGesture | BoxGesture | PolygonGesture | OutlineGesture
