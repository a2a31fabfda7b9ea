"""One proposal as a picture that can be clicked."""

import math
from typing import NamedTuple

from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QBrush, QColor, QEnterEvent, QImage, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QAbstractButton, QWidget

from divseg_gui.canvas import overlay_colours
from divseg_gui.canvas.mask_styles import faded
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.features.segment.widgets.card_image import CardContent
from divseg_gui.widgets.controls import described
from divseg_gui.widgets.theme import colours, icon, text_colour_on

# In logical pixels.
_CORNER, _FRAME, _TAG_INSET = 8, 3, 7
_OUTDATED_OPACITY = 0.35


class CardImageSpec(NamedTuple):
    """All that a card's picture depends on."""

    content: CardContent
    view: Viewport
    is_undimmed: bool

    def picture(self) -> QImage:
        """Render the picture. This is safe on any thread."""
        view = self.view.fitted(self.content.crop, _FRAME * self.view.ratio)
        picture = self.content.picture(view, picked=self.is_undimmed)
        picture.setDevicePixelRatio(view.ratio)
        return picture


class Card(QAbstractButton):
    hovered = Signal(bool)

    def __init__(self, number: int, parent: QWidget) -> None:
        super().__init__(parent)
        self.number = number
        self.content: CardContent | None = None
        self.picked = False
        self._outdated = False
        self._picture = QImage()
        self._picture_spec: CardImageSpec | None = None
        # The picture that a worker is rendering. Until it arrives, the card keeps its old one.
        self.awaited: CardImageSpec | None = None
        self._body = QImage()
        self._body_key: object = None
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_Hover)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self._describe()

    def show_content(self, content: CardContent | None, *, picked: bool) -> None:
        if (content, picked, False) != (self.content, self.picked, self._outdated):
            self.content, self.picked, self._outdated = content, picked, False
            self._describe()
            self.update()

    @property
    def spec(self) -> CardImageSpec | None:
        if self.content is None:
            return None
        ratio = self.devicePixelRatioF()
        view = Viewport(math.ceil(self.width() * ratio), math.ceil(self.height() * ratio), ratio)
        return CardImageSpec(self.content, view, self.picked and bool(self.content.caption))

    @property
    def missing_spec(self) -> CardImageSpec | None:
        return spec if (spec := self.spec) != self._picture_spec else None

    def take_picture(self, spec: CardImageSpec, picture: QImage) -> None:
        self._picture_spec, self._picture, self.awaited = spec, picture, None
        self.update()

    def fade(self) -> None:
        """Dim the card, to show that newer proposals are being computed."""
        self._outdated, self.picked = True, False
        self.update()

    def enterEvent(self, event: QEnterEvent) -> None:
        self.hovered.emit(True)

    def leaveEvent(self, event: QEvent) -> None:
        self.hovered.emit(False)

    def paintEvent(self, event: QPaintEvent) -> None:
        size, ratio = self.size(), self.devicePixelRatioF()
        key = self.content, self.picked, self._outdated, size, ratio, colours()
        waits = self.awaited and self.awaited == self.spec and self._body.size() == size * ratio
        # Hovering changes only the frame.
        if self._body_key != key and not waits:
            self._body_key, self._body = key, QImage(size * ratio, QImage.Format.Format_RGB32)
            self._body.setDevicePixelRatio(ratio)
            self._body.fill(QColor(colours().panel))
            self._draw_body()
        with QPainter(self) as painter:
            painter.drawImage(0, 0, self._body)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_frame(painter)

    def _draw_body(self) -> None:
        inner = QRectF(self.rect()).adjusted(_FRAME, _FRAME, -_FRAME, -_FRAME)
        with QPainter(self._body) as painter:
            painter.setFont(self.font())
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(colours().field))
            painter.drawRoundedRect(inner, _CORNER, _CORNER)
            if self.content is None:
                self._picture_spec = None
                painter.setPen(QColor(colours().faint))
                painter.drawText(inner, Qt.AlignmentFlag.AlignCenter, str(self.number))
            else:
                painter.setOpacity(_OUTDATED_OPACITY if self._outdated else 1)
                painter.setBrush(QBrush(self._current_picture()))
                painter.drawRoundedRect(inner, _CORNER, _CORNER)
                self._draw_tags(painter, inner, self.content)

    def _describe(self) -> None:
        name = f"Proposal {self.number}"
        if self.content is None:
            described(self, name, f"{name} appears here after the first stroke")
        else:
            size = f"{self.content.mask.area:,} pixels"
            closer = "zoomed in" * self.content.is_closer
            details = (
                size,
                self.content.growth,
                self.content.caption,
                closer,
                "picked" * self.picked,
            )
            described(self, name, f"{name}: {', '.join(filter(None, details))}")
        shape = Qt.CursorShape.PointingHandCursor if self.content else Qt.CursorShape.ArrowCursor
        self.setCursor(shape)

    def _current_picture(self) -> QImage:
        if spec := self.missing_spec:
            self._picture_spec, self._picture = spec, spec.picture()
        return self._picture

    def _draw_tags(self, painter: QPainter, inner: QRectF, content: CardContent) -> None:
        font = painter.font()
        font.setPointSizeF(font.pointSizeF() * 0.88)
        font.setBold(True)
        painter.setFont(font)
        inset = QPointF(_TAG_INSET - _FRAME, _TAG_INSET - _FRAME)
        number = _tag_box(painter, str(self.number))
        number.moveTopLeft(inner.topLeft() + inset)
        plain = faded(overlay_colours.DARK, 0.7)
        fill = content.ring or (colours().accent if self.picked else plain)
        _draw_tag(painter, number, str(self.number), fill, text_colour_on(fill))
        if content.growth:
            box = _tag_box(painter, content.growth)
            box.moveBottomRight(inner.bottomRight() - inset)
            _draw_tag(painter, box, content.growth, plain, overlay_colours.ADDED)
        if content.is_closer:
            box = QRectF(0, 0, number.height(), number.height())
            box.moveBottomLeft(inner.bottomLeft() + QPointF(inset.x(), -inset.y()))
            _draw_tag(painter, box, "", plain, overlay_colours.BRIGHT)
            icon("magnify", overlay_colours.BRIGHT).paint(
                painter, box.adjusted(2, 2, -2, -2).toRect()
            )
        if content.caption:
            caption = content.caption
            if _tag_box(painter, caption).width() > inner.right() - inset.x() - number.right():
                caption = caption.replace(" same", "\nsame")
            box = _tag_box(painter, caption)
            box.moveTopRight(inner.topRight() + QPointF(-inset.x(), inset.y()))
            if box.intersects(number):
                box.moveCenter(inner.center())
            _draw_tag(painter, box, caption, plain, overlay_colours.BRIGHT)

    def _draw_frame(self, painter: QPainter) -> None:
        if self.hasFocus():
            colour = colours().text
        elif self.picked:
            colour = colours().accent
        elif self.underMouse() and self.content:
            colour = colours().faint
        else:
            return
        painter.setPen(QPen(QColor(colour), _FRAME))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        half = _FRAME / 2 + 0.5
        frame = QRectF(self.rect()).adjusted(half, half, -half, -half)
        painter.drawRoundedRect(frame, _CORNER + 1, _CORNER + 1)


def _tag_box(painter: QPainter, text: str) -> QRectF:
    size = painter.fontMetrics().size(0, text)
    height = size.height() + 3
    return QRectF(0, 0, max(size.width() + 10, height), height)


def _draw_tag(painter: QPainter, box: QRectF, text: str, fill: str, text_colour: str) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(fill))
    painter.drawRoundedRect(box, 5, 5)
    painter.setPen(QColor(text_colour))
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
