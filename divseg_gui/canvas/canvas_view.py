"""The canvas's display: zooming, panning and painting."""

import math
from collections.abc import Sequence
from dataclasses import replace

from PySide6.QtCore import QEvent, QPointF, QRect, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import QWidget

from divseg_engine.core.regions import Region
from divseg_gui.canvas.marks import CROSSHAIR_ARM
from divseg_gui.canvas.name_tags import TagLayer
from divseg_gui.canvas.pointer import Pointer
from divseg_gui.canvas.scene import CanvasScene, LayerCache, changed_region
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.screen_pyramid import ScreenPyramid
from divseg_gui.core.tools import Point
from divseg_gui.widgets.theme import FIT_MARGIN, colours

_MIN_REVEAL_ZOOM = 1.3  # `reveal` zooms in only by at least this factor over the fitted photo.
_CLICK_TOLERANCE = 6  # logical pixels by which a click may miss a stroke


class CanvasView(QWidget):
    """Shows a photo and a `CanvasScene`. It holds no labels of its own."""

    view_changed = Signal()
    moved = Signal()  # The widget was moved or shown.

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(160, 100)
        self.pointer = Pointer(self)
        self.pointer.changed.connect(self.update)
        self.scene = CanvasScene()
        self.view = Viewport(1, 1)
        self._pyramid: ScreenPyramid | None = None
        self._layers, self._tags = LayerCache(), TagLayer()
        self._fitted = True
        # Whether the next photo, if it is of the same size, keeps the zoom and the pan.
        self.keeps_view = False

    @property
    def fitted(self) -> bool:
        """Return whether the view follows the widget's size."""
        return self._fitted

    @property
    def reach(self) -> float:
        """Return the distance in photo pixels by which a click may miss its target."""
        return _CLICK_TOLERANCE * self.view.ratio / self.view.scale

    def show_photo(self, pyramid: ScreenPyramid | None) -> None:
        if pyramid and pyramid is self._pyramid:
            return
        self.pointer.cancel()
        box = pyramid.box if pyramid else (0, 0, 0, 0)
        stays = self.keeps_view and box == self.pointer.photo
        self.pointer.at, self.pointer.photo = None, box
        self._pyramid, self._layers = pyramid, self._layers if pyramid else LayerCache()
        self.scene = CanvasScene()
        self.update()
        if not stays:
            self.fit()

    def show_pixels(self, pyramid: ScreenPyramid) -> None:
        """Show the same photo with other display settings. The view and the gesture stay."""
        self._pyramid = pyramid
        self.update()

    def show_scene(self, scene: CanvasScene) -> None:
        if scene.tags != self.scene.tags:
            self.update()
        changed, self.scene = changed_region(self.scene, scene, self.view), scene
        if changed:
            x0, y0, x1, y1 = (side / self.view.ratio for side in changed)
            self.update(QRectF(QPointF(x0, y0), QPointF(x1, y1)).toAlignedRect())

    def fit(self) -> None:
        self.zoom_to(self.pointer.photo)
        self._fitted = True

    def copy_view(self, view: Viewport, fitted: bool) -> None:
        """Copy the zoom and pan of another canvas."""
        self._set_view(view.resized(self.view.width, self.view.height, self.view.ratio))
        self._fitted = fitted

    def reveal(self, box: Region) -> None:
        """Bring a box of the photo into view at a readable size, unless it already is."""
        if self._pyramid is None or self.view.shows_clearly(box):
            return
        whole = self.view.fitted(self.pointer.photo, FIT_MARGIN * self.view.ratio)
        closer = self.view.zoomed_to_object(box, self.pointer.photo)
        if closer.scale < _MIN_REVEAL_ZOOM * whole.scale:
            self.fit()
        else:
            self._set_view(closer)

    def zoom_to(self, box: Region) -> None:
        if self._pyramid:
            self._set_view(self.view.fitted(box, FIT_MARGIN * self.view.ratio))

    def zoom(self, factor: float, at: QPointF | None = None) -> None:
        """Zoom around a point of the widget, or around its middle."""
        if self._pyramid:
            anchor = (QRectF(self.rect()).center() if at is None else at) * self.view.ratio
            self._set_view(self.view.zoomed(factor, (anchor.x(), anchor.y()), self.pointer.photo))

    def pan(self, by: QPointF) -> None:
        if self._pyramid:
            step = by * self.view.ratio
            self._set_view(self.view.panned(step.x(), step.y(), self.pointer.photo))

    def to_photo(self, position: QPointF) -> Point:
        """Return the photo's point under the middle of the screen pixel at a position in the
        widget.
        """
        device = position * self.view.ratio
        return self.view.to_photo(device.x() + 0.5, device.y() + 0.5)

    def to_widget(self, point: Point) -> QPointF:
        x, y = self.view.to_screen(*point)
        return QPointF(x - 0.5, y - 0.5) / self.view.ratio

    def move_pointer(self, point: Point | None) -> None:
        changed = self.pointer.move(point, self.view)
        if changed is None:
            self.update()
        elif changed:
            self.update(self._brush_rect(changed))

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.DevicePixelRatioChange:
            self._update_viewport()
        elif event.type() in (QEvent.Type.Move, QEvent.Type.Show):
            self.moved.emit()
        return super().event(event)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._update_viewport()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            if self._pyramid is None:
                painter.fillRect(self.rect(), QColor(colours().ground))
                return
            painter.scale(1 / self.view.ratio, 1 / self.view.ratio)
            frame = self._layers.frame(self._pyramid, self.scene, self.view, colours().ground)
            painter.drawImage(0, 0, frame)
            self._tags.draw(painter, self.view, self.scene.tags)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.pointer.draw(painter, self.view)

    def _update_viewport(self) -> None:
        ratio = self.devicePixelRatioF()
        width, height = math.ceil(self.width() * ratio), math.ceil(self.height() * ratio)
        self.view = self.view.resized(width, height, ratio)
        if self._fitted:
            self.fit()

    def _set_view(self, view: Viewport) -> None:
        # Whole offsets keep the photo sharp at actual size.
        self.view, self._fitted = replace(view, x=round(view.x), y=round(view.y)), False
        self.update()
        self.view_changed.emit()

    def _brush_rect(self, points: Sequence[Point]) -> QRect:
        """Return the part of the widget that the brush touches at these points."""
        spots = [self.to_widget(point) for point in points]
        xs, ys = [spot.x() for spot in spots], [spot.y() for spot in spots]
        reach = (self.pointer.radius + 1) * self.view.scale / self.view.ratio + CROSSHAIR_ARM + 3
        bounds = QRectF(QPointF(min(xs), min(ys)), QPointF(max(xs), max(ys)))
        return (bounds.adjusted(-reach, -reach, reach, reach) & QRectF(self.rect())).toAlignedRect()
