"""What the canvas shows, and the cached layers from which a frame is put together."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from PySide6.QtGui import QImage, QPainter

from divseg_engine.core.regions import Region, intersection
from divseg_engine.project.labels.strokes import Stroke
from divseg_gui.canvas.frame_buffers import (
    FrameBuffer,
    Overlays,
    OverlayStack,
    around,
    has_kernel,
    in_bands,
    reach_of,
)
from divseg_gui.canvas.marks import draw_box, draw_stroke, marks_box
from divseg_gui.canvas.name_tags import NameTag
from divseg_gui.canvas.paint import blank_image
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.screen_pyramid import ScreenPyramid


@dataclass(frozen=True)
class CanvasScene:
    """Everything that is drawn over the photo, from bottom to top."""

    objects: Overlays = ()
    proposals: Overlays = ()
    strokes: tuple[Stroke, ...] = ()
    box: Region | None = None
    # What a click would act on, or give.
    hovered: Overlays = ()
    # The canvas draws these over the cached frame.
    tags: tuple[NameTag, ...] = ()


def changed_region(old: CanvasScene, new: CanvasScene, view: Viewport) -> Region | None:
    """Return the screen pixels outside which the two scenes look the same."""
    pairs = (old.objects, new.objects), (old.proposals, new.proposals), (old.hovered, new.hovered)
    regions = [_changed_overlays(before, after, view) for before, after in pairs]
    if (old.strokes, old.box) != (new.strokes, new.box):
        regions += [marks_box(view, scene.strokes, scene.box) for scene in (old, new)]
    return _bounds(regions)


class LayerCache:
    """Caches the frame, and redraws only the strip that a pan uncovers or a changed mask's box."""

    def __init__(self) -> None:
        # `_base` holds the photo with its objects. `_frame` adds the proposals and marks.
        self._base, self._frame = FrameBuffer(), FrameBuffer()
        self._scene, self._view = CanvasScene(), Viewport(0, 0)
        self._cache_key: object = None
        self._has_base = False
        self._objects = OverlayStack()
        self._marks = QImage()
        self._marks_shown: object = None

    def frame(
        self, pyramid: ScreenPyramid, scene: CanvasScene, view: Viewport, ground: str
    ) -> QImage:
        """Return the up-to-date frame. The image is valid until the next call."""
        whole = (0, 0, view.width, view.height)
        cache_key = pyramid, ground, has_kernel(), replace(view, x=0, y=0)
        if self._frame.pixels.shape != (view.height, view.width):
            self._base, self._frame = (
                FrameBuffer(view.width, view.height),
                FrameBuffer(view.width, view.height),
            )
        region: Region | None
        # One zoom step usually follows another, so the base is not cached while zooming.
        keeps_base = view.scale == self._view.scale
        if cache_key != self._cache_key or not self._has_base:
            stale, region = [whole], whole
        else:
            stale = self._scroll(view) + _as_list(
                _changed_overlays(self._scene.objects, scene.objects, view)
            )
            region = changed_region(self._scene, scene, view) if view == self._view else whole
        if scene.objects is not self._objects.overlays:
            self._objects = OverlayStack(scene.objects)
        self._scene, self._view, self._cache_key = scene, view, cache_key
        self._has_base = keeps_base
        if stale and not has_kernel():  # Only the kernel's parts join without a seam.
            stale, region = [whole], whole
        proposals = OverlayStack(scene.proposals)
        base = self._base if keeps_base else self._frame

        def draw_base(part: Region) -> None:
            base.draw_photo(part, view, pyramid, ground)
            base.draw_masks(part, view, self._objects)

        def draw_frame(part: Region) -> None:
            if stale == [whole]:
                draw_base(part)
            if keeps_base:
                self._frame.copy_from(base, part)
            self._frame.draw_masks(part, view, proposals)

        for part in stale if stale != [whole] else ():
            in_bands(draw_base, part)
        if region:
            place = marks_box(view, scene.strokes, scene.box)
            if place and (part_of_marks := intersection(place, region)):
                in_bands(draw_frame, region, lambda: self._draw_marks(place, pyramid))
                with self._frame.painter(part_of_marks) as painter:
                    painter.drawImage(place[0], place[1], self._marks)
            else:
                in_bands(draw_frame, region)
            self._frame.draw_masks(region, view, OverlayStack(scene.hovered))
        return self._frame.image

    def _scroll(self, view: Viewport) -> list[Region]:
        """Move the base along with the view, and return the parts that this leaves blank."""
        dx, dy = round(view.x - self._view.x), round(view.y - self._view.y)
        whole = (0, 0, view.width, view.height)
        kept = intersection(whole, (dx, dy, view.width + dx, view.height + dy))
        if kept and kept != whole:
            self._base, self._frame = self._frame, self._base
            self._base.copy_from(self._frame, kept, (dx, dy))
        return around(kept, whole) if kept else [whole]

    def _draw_marks(self, place: Region, pyramid: ScreenPyramid) -> None:
        scene, view = self._scene, self._view
        x0, y0, x1, y1 = place
        marks_view = replace(view, width=x1 - x0, height=y1 - y0, x=view.x - x0, y=view.y - y0)
        if self._marks_shown != (shown := (marks_view, scene.strokes, scene.box)):
            self._marks_shown, self._marks = shown, blank_image(marks_view)
            with QPainter(self._marks) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                if scene.box:
                    draw_box(painter, marks_view, scene.box)
                for stroke in scene.strokes:
                    draw_stroke(painter, marks_view, stroke, pyramid.shape)


def _changed_overlays(old: Overlays, new: Overlays, view: Viewport) -> Region | None:
    """Return the screen box of the overlays that differ, ignoring the common prefix and suffix."""
    if old is new:
        return None
    start = _common_prefix_length(old, new)
    end = _common_prefix_length(old[start:][::-1], new[start:][::-1])
    changed = (*old[start : len(old) - end], *new[start : len(new) - end])
    box = _bounds(mask.box for mask, _ in changed if mask)
    return box and view.screen_box(box, reach_of(view))


def _common_prefix_length(a: Overlays, b: Overlays) -> int:
    pairs = enumerate(zip(a, b, strict=False))
    return next((index for index, (x, y) in pairs if x != y), min(len(a), len(b)))


def _bounds(regions: Iterable[Region | None]) -> Region | None:
    sides = list(zip(*filter(None, regions), strict=True))
    return (min(sides[0]), min(sides[1]), max(sides[2]), max(sides[3])) if sides else None


def _as_list(region: Region | None) -> list[Region]:
    return [region] if region else []
