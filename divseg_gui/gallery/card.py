"""One proposal as a picture that can be clicked."""

import math
from dataclasses import dataclass

from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QBrush, QColor, QEnterEvent, QImage, QPainter, QPaintEvent, QPen, qGray
from PySide6.QtWidgets import QAbstractButton, QWidget

from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Region
from divseg_gui.canvas import inks
from divseg_gui.canvas.paint import Ink, blank_image, draw_mask, draw_photo, faded
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.look.theme import colours
from divseg_gui.look.widgets import described
from divseg_gui.state.screen_pyramid import ScreenPyramid

# In logical pixels.
_CORNER, _FRAME, _TAG_INSET = 8, 3, 7
_SURROUND = Ink(surround=faded(inks.DARK, 0.72))
_ADDED = Ink(fill=faded(inks.ADDED, 0.55))
_OUTLINE = Ink(line=inks.BRIGHT, width=0.9)
_OUTDATED_OPACITY = 0.35
_LIGHT_GREY = 135  # of 255: a lighter tag needs dark text


@dataclass(frozen=True)
class Face:
    """What a card shows."""

    pyramid: ScreenPyramid
    crop: Region
    mask: Mask
    before: Mask | None
    # The first proposal that has the same mask, counted from 1, if it is another one.
    same_as: int | None
    # Its outline's colour, while the rings are in view.
    ring: str | None

    @property
    def caption(self) -> str:
        if self.same_as:
            return f"same as {self.same_as}"
        if not self.mask:
            return "empty"
        if not self.before:
            return ""
        growth = 100 * (self.mask.area / self.before.area - 1)
        if growth < 0.1:
            return f"+{self.mask.area - self.before.area} px"
        return f"+{growth:.{1 if growth < 10 else 0}f}%"


class Card(QAbstractButton):
    hovered = Signal(bool)

    def __init__(self, number: int, parent: QWidget) -> None:
        super().__init__(parent)
        self.number = number
        self.face: Face | None = None
        self.picked = False
        self._outdated = False
        self._picture = QImage()
        self._pictured: object = None
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_Hover)
        self._describe()

    def show_face(self, face: Face | None, *, picked: bool) -> None:
        if (face, picked, False) != (self.face, self.picked, self._outdated):
            self.face, self.picked, self._outdated = face, picked, False
            self._describe()
            self.update()

    def fade(self) -> None:
        """Show that a newer proposal is on its way."""
        self._outdated, self.picked = True, False
        self.update()

    def enterEvent(self, event: QEnterEvent) -> None:
        self.hovered.emit(True)

    def leaveEvent(self, event: QEvent) -> None:
        self.hovered.emit(False)

    def paintEvent(self, event: QPaintEvent) -> None:
        inner = QRectF(self.rect()).adjusted(_FRAME, _FRAME, -_FRAME, -_FRAME)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(colours().field))
            painter.drawRoundedRect(inner, _CORNER, _CORNER)
            if self.face is None:
                self._pictured = None
                painter.setPen(QColor(colours().faint))
                painter.drawText(inner, Qt.AlignmentFlag.AlignCenter, str(self.number))
            else:
                painter.setOpacity(_OUTDATED_OPACITY if self._outdated else 1)
                painter.setBrush(QBrush(self._picture_of(self.face)))
                painter.drawRoundedRect(inner, _CORNER, _CORNER)
                self._draw_tags(painter, inner, self.face)
            self._draw_frame(painter)

    def _describe(self) -> None:
        name = f"Proposal {self.number}"
        if self.face is None:
            described(self, name, f"{name} appears here after the first stroke")
        else:
            facts = (f"{self.face.mask.area:,} pixels", self.face.caption, "picked" * self.picked)
            described(self, name, f"{name}: {', '.join(filter(None, facts))}")
        shape = Qt.CursorShape.PointingHandCursor if self.face else Qt.CursorShape.ArrowCursor
        self.setCursor(shape)

    def _picture_of(self, face: Face) -> QImage:
        ratio = self.devicePixelRatioF()
        view = Viewport(math.ceil(self.width() * ratio), math.ceil(self.height() * ratio), ratio)
        if self._pictured != (face, view):
            self._pictured = (face, view)
            self._picture = _picture(face, view.fitted(face.crop, _FRAME * ratio))
            self._picture.setDevicePixelRatio(ratio)
        return self._picture

    def _draw_tags(self, painter: QPainter, inner: QRectF, face: Face) -> None:
        font = painter.font()
        font.setPointSizeF(font.pointSizeF() * 0.88)
        font.setBold(True)
        painter.setFont(font)
        inset = QPointF(_TAG_INSET - _FRAME, _TAG_INSET - _FRAME)
        number = _tag_box(painter, str(self.number))
        number.moveTopLeft(inner.topLeft() + inset)
        plain = faded(inks.DARK, 0.7)
        fill = face.ring or (colours().accent if self.picked else plain)
        ink = inks.DARK if qGray(QColor(fill).rgb()) > _LIGHT_GREY else inks.BRIGHT
        _draw_tag(painter, number, str(self.number), fill, ink)
        if caption := face.caption:
            box = _tag_box(painter, caption)
            box.moveBottomRight(inner.bottomRight() - inset)
            _draw_tag(painter, box, caption, plain, inks.ADDED if "+" in caption else inks.BRIGHT)

    def _draw_frame(self, painter: QPainter) -> None:
        if self.hasFocus():
            colour = colours().text
        elif self.picked:
            colour = colours().accent
        elif self.underMouse() and self.face:
            colour = colours().faint
        else:
            return
        painter.setPen(QPen(QColor(colour), _FRAME))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        half = _FRAME / 2 + 0.5
        frame = QRectF(self.rect()).adjusted(half, half, -half, -half)
        painter.drawRoundedRect(frame, _CORNER + 1, _CORNER + 1)


def _picture(face: Face, view: Viewport) -> QImage:
    picture = blank_image(view, inks.DARK)
    with QPainter(picture) as painter:
        draw_photo(painter, view, face.pyramid)
        draw_mask(painter, view, face.mask, _SURROUND)
        if face.before is not None and not face.same_as:
            draw_mask(painter, view, face.mask - face.before, _ADDED)
        draw_mask(painter, view, face.mask, _OUTLINE)
    return picture


def _tag_box(painter: QPainter, text: str) -> QRectF:
    metrics = painter.fontMetrics()
    height = metrics.height() + 3
    return QRectF(0, 0, max(metrics.horizontalAdvance(text) + 10, height), height)


def _draw_tag(painter: QPainter, box: QRectF, text: str, fill: str, ink: str) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(fill))
    painter.drawRoundedRect(box, 5, 5)
    painter.setPen(QColor(ink))
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
