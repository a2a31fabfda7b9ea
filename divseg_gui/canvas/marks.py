"""Drawing strokes, boxes and the pointer, in device pixels."""

import math
from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen, QPolygonF

from divseg_engine.core.regions import Region, Shape
from divseg_engine.project.labels.strokes import Stroke
from divseg_gui.canvas import overlay_colours
from divseg_gui.canvas.mask_styles import MaskStyle, faded
from divseg_gui.canvas.paint import draw_mask, shows_squares
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.tools import Point

# All in logical pixels.
MIN_STROKE_WIDTH = 2.5
CORNER_RADIUS = 3.5
CROSSHAIR_ARM = 9
_OUTLINE_WIDTH = 1.0
_REPAINT_MARGIN = 5  # beyond the pixels that a mark covers

_SQUARES_OPACITY = 0.75
_EDGE = faded(overlay_colours.DARK, 0.6)


def draw_stroke(painter: QPainter, view: Viewport, stroke: Stroke, shape: Shape) -> None:
    colour = overlay_colours.mark_colour(stroke.adds)
    if shows_squares(view):
        style = MaskStyle(faded(colour, _SQUARES_OPACITY), overlay_colours.BRIGHT, _OUTLINE_WIDTH)
        draw_mask(painter, view, stroke.covers(shape), style)
        return
    width = shown_width(view, stroke.radius)
    draw_line(
        painter,
        view,
        stroke.points,
        overlay_colours.BRIGHT,
        width + 2 * _OUTLINE_WIDTH * view.ratio,
    )
    draw_line(painter, view, stroke.points, colour, width)


def marks_box(view: Viewport, strokes: Sequence[Stroke], box: Region | None) -> Region | None:
    """Return the screen pixels that drawing these strokes and this box can touch."""
    boxes = [*map(_stroke_box, strokes), *filter(None, [box])]
    if not boxes:
        return None
    x0, y0, x1, y1 = zip(*boxes, strict=True)
    return view.screen_box(
        (min(x0), min(y0), max(x1), max(y1)), math.ceil(_REPAINT_MARGIN * view.ratio)
    )


def _stroke_box(stroke: Stroke) -> Region:
    (xs, ys), reach = zip(*stroke.points, strict=True), math.ceil(stroke.radius) + 2
    return int(min(xs)) - reach, int(min(ys)) - reach, int(max(xs)) + reach, int(max(ys)) + reach


def shown_width(view: Viewport, radius: float) -> float:
    return max(2 * radius * view.scale, MIN_STROKE_WIDTH * view.ratio)


def draw_line(
    painter: QPainter, view: Viewport, points: Sequence[Point], colour: str, width: float
) -> None:
    painter.setPen(_pen(colour, width))
    if len(set(points)) == 1:
        painter.drawPoint(QPointF(*view.to_screen(*points[0])))
    else:
        painter.drawPolyline(_on_screen(view, points))


def draw_box(painter: QPainter, view: Viewport, box: Region) -> None:
    corners = (QPointF(*view.to_screen(*corner)) for corner in (box[:2], box[2:]))
    rectangle = QRectF(*corners)
    # Dashes cost by their length, so the part far out of view is cut off.
    rectangle &= QRectF(-8, -8, view.width + 16, view.height + 16)
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.setPen(_pen(_EDGE, 3 * view.ratio))
    painter.drawRect(rectangle)
    dashed = _pen(overlay_colours.BRIGHT, 1.5 * view.ratio)
    dashed.setDashPattern([4, 3])
    painter.setPen(dashed)
    painter.drawRect(rectangle)


def draw_polygon(painter: QPainter, view: Viewport, corners: Sequence[Point], adds: bool) -> None:
    colour, outline = overlay_colours.mark_colour(adds), _on_screen(view, corners)
    painter.setPen(_pen(colour, 2 * view.ratio))
    painter.setBrush(QColor(faded(colour, 0.25)))
    painter.drawPolygon(outline)
    painter.setBrush(QColor(overlay_colours.BRIGHT))
    for index in range(outline.size()):
        radius = CORNER_RADIUS * view.ratio * (1 if index else 1.5)
        painter.drawEllipse(outline.at(index), radius, radius)


def draw_stretch(painter: QPainter, view: Viewport, corners: Sequence[Point]) -> None:
    """Draw the stretch of an outline that a drag moves."""
    draw_line(painter, view, corners, _EDGE, 5 * view.ratio)
    draw_line(painter, view, corners, overlay_colours.ADDED, 3 * view.ratio)


def draw_ring(painter: QPainter, view: Viewport, at: Point, radius: float, colour: str) -> None:
    """Draw the brush's outline around a point of the photo."""
    painter.setBrush(QColor(faded(colour, 0.3)))
    for pen in (_pen(_EDGE, 2.5 * view.ratio), _pen(overlay_colours.BRIGHT, view.ratio)):
        painter.setPen(pen)
        painter.drawEllipse(QPointF(*view.to_screen(*at)), *[radius * view.scale] * 2)
        painter.setBrush(Qt.BrushStyle.NoBrush)


def draw_crosshair(painter: QPainter, view: Viewport, at: Point) -> None:
    centre, arm = QPointF(*view.to_screen(*at)), CROSSHAIR_ARM * view.ratio
    for pen in (
        _pen(overlay_colours.DARK, 3 * view.ratio),
        _pen(overlay_colours.BRIGHT, view.ratio),
    ):
        painter.setPen(pen)
        for reach in (QPointF(arm, 0), QPointF(0, arm)):
            painter.drawLine(centre - reach, centre + reach)


def _on_screen(view: Viewport, points: Sequence[Point]) -> QPolygonF:
    return QPolygonF([QPointF(*view.to_screen(*point)) for point in points])


def _pen(colour: str, width: float) -> QPen:
    round_ends = Qt.PenCapStyle.RoundCap, Qt.PenJoinStyle.RoundJoin
    return QPen(QColor(colour), width, Qt.PenStyle.SolidLine, *round_ends)
