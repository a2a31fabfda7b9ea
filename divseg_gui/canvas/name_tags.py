"""Class names that are written on masks."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QPoint, QRect, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics, QGuiApplication, QImage, QPainter, QPen, QRegion

from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.tools import Point
from divseg_gui.widgets.theme import text_colour_on

# In logical pixels.
_FONT_SIZE, _PADDING, _CORNER, _MAX_TEXT_WIDTH, _GAP = 11, 5, 4, 140, 3
# A tag lies on a mask that has this many times its area. It would hide too much of a smaller one.
_INSIDE_FROM = 8
_EDGE_DARKNESS = 220  # percent
# No more tags than this are tried in one view, so that a photo of many objects pans smoothly.
_MAX_TAGS = 300


class NameTag(NamedTuple):
    text: str
    colour: str
    mask: Mask
    # Whether it stays off the mask however large that is, because the mask is being drawn.
    stays_outside: bool = False


class TagLayer:
    """Draws tags. One that would cover an earlier one is left out."""

    def __init__(self) -> None:
        self._key: object = None
        self._placed: list[tuple[QPoint, QImage]] = []

    def draw(self, painter: QPainter, view: Viewport, tags: tuple[NameTag, ...]) -> None:
        if self._key != (view, tags):
            self._key, self._placed = (view, tags), _placed(view, tags)
        for corner, image in self._placed:
            painter.drawImage(corner, image)


def _placed(view: Viewport, tags: tuple[NameTag, ...]) -> list[tuple[QPoint, QImage]]:
    in_view = [(tag, box) for tag in tags if (box := view.screen_box(tag.mask.box))]
    placed, taken = [], QRegion()
    for tag, (left, top, right, bottom) in in_view[:_MAX_TAGS]:
        image = _picture(tag.text, tag.colour, view.ratio)
        place = image.rect()
        is_large = tag.mask.area * view.scale**2 > _INSIDE_FROM * place.width() * place.height()
        middle, highest = _anchors(tag.mask)
        if is_large and not tag.stays_outside:
            x, y = view.to_screen(*middle)
            y = min(max(y, top), bottom)
        else:
            x, y = view.to_screen(*highest)[0], top - _GAP * view.ratio - place.height() / 2
        place.moveCenter(QPoint(round(min(max(x, left), right)), round(y)))
        place.moveLeft(max(min(place.left(), view.width - place.width()), 0))
        place.moveTop(max(min(place.top(), view.height - place.height()), 0))
        if not taken.intersects(place):
            taken += place
            placed.append((place.topLeft(), image))
    return placed


@lru_cache(maxsize=4 * _MAX_TAGS)
def _anchors(mask: Mask) -> tuple[Point, Point]:
    """Return a point well inside the mask, and the middle of its highest edge."""
    columns, tops, bottoms = mask.runs
    heights = bottoms - tops
    # The longest run can be at one side of the mask, so take the middle one of the long runs.
    inner = _middle_index(heights >= 0.7 * heights.max())
    highest = _middle_index(tops == tops.min())
    return (
        (columns[inner] + 0.5, (tops[inner] + bottoms[inner]) / 2),
        (columns[highest] + 0.5, float(tops[highest])),
    )


def _middle_index(chosen: np.ndarray) -> int:
    indexes = np.flatnonzero(chosen)
    return int(indexes[len(indexes) // 2])


@lru_cache(maxsize=4 * _MAX_TAGS)
def _picture(text: str, colour: str, ratio: float) -> QImage:
    font = QGuiApplication.font()
    font.setPixelSize(round(_FONT_SIZE * ratio))
    font.setBold(True)
    metrics = QFontMetrics(font)
    text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, round(_MAX_TEXT_WIDTH * ratio))
    width = metrics.horizontalAdvance(text) + math.ceil(2 * _PADDING * ratio)
    area = QRect(0, 0, width, metrics.height() + math.ceil(2 * ratio))
    image = QImage(area.size(), QImage.Format.Format_ARGB32_Premultiplied)
    edge = ratio / 2
    image.fill(Qt.GlobalColor.transparent)
    with QPainter(image) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        # The edge sets the tag off from a mask of the same colour.
        painter.setPen(QPen(QColor(colour).darker(_EDGE_DARKNESS), ratio))
        painter.setBrush(QColor(colour))
        painter.drawRoundedRect(
            QRectF(area).adjusted(edge, edge, -edge, -edge), _CORNER * ratio, _CORNER * ratio
        )
        painter.setFont(font)
        painter.setPen(QColor(text_colour_on(colour)))
        painter.drawText(area, Qt.AlignmentFlag.AlignCenter, text)
    return image
