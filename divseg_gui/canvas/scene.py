"""What the canvas shows, and the cached layers from which a frame is put together."""

from collections.abc import Callable
from dataclasses import dataclass

from PySide6.QtGui import QImage, QPainter

from divseg_engine.dataset.labels.strokes import Stroke
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Region
from divseg_gui.canvas.marks import draw_box, draw_stroke
from divseg_gui.canvas.paint import Ink, blank_image, draw_mask, draw_photo
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.state.screen_pyramid import ScreenPyramid

Overlays = tuple[tuple[Mask, Ink], ...]


@dataclass(frozen=True)
class CanvasScene:
    """From the bottom up."""

    objects: Overlays = ()
    proposals: Overlays = ()
    strokes: tuple[Stroke, ...] = ()
    box: Region | None = None
    # What a click would act on.
    hovered: Overlays = ()


class _Layer:
    """An image that is drawn again only when what it shows has changed."""

    def __init__(self) -> None:
        self._shown: object = None
        self.image = QImage()

    def update(
        self, shown: object, under: Callable[[], QImage], draw: Callable[[QPainter], None]
    ) -> None:
        if shown != self._shown:
            self._shown, self.image = shown, under()
            with QPainter(self.image) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                draw(painter)


class Layers:
    """Hovering redraws no layer, a new pick one, and only a new view all three."""

    def __init__(self, pyramid: ScreenPyramid) -> None:
        self.pyramid = pyramid
        self._objects, self._proposals, self._strokes = _Layer(), _Layer(), _Layer()

    def images(self, scene: CanvasScene, view: Viewport, ground: str) -> list[QImage]:
        """The images to draw, one over the other."""

        def draw_objects(painter: QPainter) -> None:
            draw_photo(painter, view, self.pyramid)
            draw_overlays(painter, view, scene.objects)

        def draw_strokes(painter: QPainter) -> None:
            if scene.box:
                draw_box(painter, view, scene.box)
            for stroke in scene.strokes:
                draw_stroke(painter, view, stroke, self.pyramid.shape)

        beneath = (view, ground, scene.objects)
        self._objects.update(beneath, lambda: blank_image(view, ground), draw_objects)
        images = [self._objects.image]
        if scene.proposals:
            self._proposals.update(
                (beneath, scene.proposals),
                self._objects.image.copy,
                lambda painter: draw_overlays(painter, view, scene.proposals),
            )
            images = [self._proposals.image]
        if scene.strokes or scene.box:
            shown = (view, scene.strokes, scene.box)
            self._strokes.update(shown, lambda: blank_image(view), draw_strokes)
            images.append(self._strokes.image)
        return images


def draw_overlays(painter: QPainter, view: Viewport, overlays: Overlays) -> None:
    for mask, ink in overlays:
        draw_mask(painter, view, mask, ink)
