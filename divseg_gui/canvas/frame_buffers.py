"""A screenful of pixels, any part of which can be drawn again."""

import math
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cache, cached_property, lru_cache, partial
from itertools import pairwise
from types import ModuleType

import numpy as np
from PySide6.QtCore import QRect
from PySide6.QtGui import QColor, QImage, QPainter

from divseg_engine.core.regions import Region, intersection
from divseg_engine.core.tasks import core_count, run_all
from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.canvas.mask_styles import BLUR, DASH, DASH_SHARE, MaskStyle, depths, shades
from divseg_gui.canvas.paint import draw_mask, draw_photo, shows_squares
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.qimages import wrap_pixels
from divseg_gui.core.screen_pyramid import ScreenPyramid

Overlays = tuple[tuple[Mask, MaskStyle], ...]
_Inks = tuple[tuple[MaskStyle, bool], ...]

# Enlarged pixels are blurred by this share of their side too, which smooths the staircase.
_SMOOTHING = 0.3
_CHORES_SHARE = 0.25
_LEAST_BAND, _MOST_BANDS = 200_000, 4  # pixels; threads

_kernel: ModuleType | None = None


def load_kernel() -> None:
    """Slow, so call it on a worker. Until then frames are drawn in a plainer and slower way."""
    global _kernel
    if _kernel is None:
        from divseg_gui.canvas import mask_kernel

        mask_kernel.warm_up()
        _kernel = mask_kernel


def has_kernel() -> bool:
    return _kernel is not None


class OverlayStack:
    """Overlays, from the bottom up, which are packed for the kernel once."""

    def __init__(self, overlays: Overlays = ()) -> None:
        self.overlays = overlays

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, _Inks]:
        """All edges, a row for each mask, and the inks with whether a dash's gap is meant."""
        rows, end = [], 0
        tables: dict[tuple[MaskStyle, bool], int] = {}
        for mask, ink in self.overlays:
            start, end = end, end + len(mask.edges)
            line = tables.setdefault((ink, False), len(tables))
            gap = tables.setdefault((ink, ink.dashed), len(tables))
            rows.append((*mask.box, start, end, line, gap))
        edges = np.concatenate([mask.edges for mask, _ in self.overlays])
        return edges, np.array(rows, np.int64), tuple(tables)


class FrameBuffer:
    def __init__(self, width: int = 0, height: int = 0) -> None:
        self.pixels = np.empty((height, width), np.uint32)
        self.image = wrap_pixels(self.pixels, QImage.Format.Format_RGB32)
        # Twice the room, so that each band of rows has its own.
        self._scratch = np.zeros((height, 2 * width + 16), np.uint16)

    def copy_from(self, other: "FrameBuffer", region: Region, by: tuple[int, int] = (0, 0)) -> None:
        """Fill the region with the other's pixels, moved by so much."""
        (x0, y0, x1, y1), (dx, dy) = region, by
        self.pixels[y0:y1, x0:x1] = other.pixels[y0 - dy : y1 - dy, x0 - dx : x1 - dx]

    def painter(self, region: Region) -> QPainter:
        painter = QPainter(self.image)
        painter.setClipRect(as_rect(region))
        return painter

    def draw_photo(
        self, region: Region, view: Viewport, pyramid: ScreenPyramid, ground: str
    ) -> None:
        part = intersection(region, view.screen_box(pyramid.box))
        for left, top, right, bottom in around(part, region) if _kernel and part else [region]:
            self.pixels[top:bottom, left:right] = QColor(ground).rgb()
        if _kernel is None:
            with self.painter(region) as painter:
                draw_photo(painter, view, pyramid)
        elif part:
            level, step = pyramid.level_for(view.scale)
            origin, pitch = (round(view.x), round(view.y)), float(view.scale * step)
            bytes_ = level.reshape(len(level), -1)
            bytes_.flags.writeable = False  # Or the kernel would be compiled for both kinds.
            _kernel.paint_photo(self.pixels, part, origin, bytes_, pitch, shows_squares(view))

    def draw_masks(self, region: Region, view: Viewport, stack: OverlayStack) -> None:
        if not stack.overlays:
            return
        if _kernel is None:
            with self.painter(region) as painter:
                for mask, ink in stack.overlays:
                    draw_mask(painter, view, mask, ink)
            return
        edges, masks, overlay_colours = stack.packed
        widening = _widening(view)
        _kernel.paint_masks(
            *(self.pixels, region, (round(view.x), round(view.y)), float(view.scale)),
            *(_stride(view), BLUR * view.ratio * widening, shows_squares(view)),
            *((DASH * view.ratio, DASH_SHARE), stack.overlays[0][0].shape[0], edges, masks),
            *(_tables(overlay_colours, view.ratio, widening), self._scratch[region[1] :].ravel()),
        )


def in_bands(draw: Callable[[Region], None], region: Region, *chores: Callable[[], None]) -> None:
    """Spread a large region over the cores. The first that is free does the chores."""
    x0, y0, x1, y1 = region
    most = min(core_count(), _MOST_BANDS) if _kernel else 1
    count = min(max((x1 - x0) * (y1 - y0) // _LEAST_BAND, 1), most)
    # Chores take about a quarter of a band, so the last band leaves room for them.
    shares = count - _CHORES_SHARE * bool(chores)
    tops = (y0 + int((y1 - y0) * index / shares) for index in range(count))
    rows = pairwise([*tops, y1])
    bands: list[Callable[[], None]] = [
        partial(draw, (x0, top, x1, end)) for top, end in rows if top < end
    ]
    run_all([*bands, *chores], _painters(), count)


@cache
def _painters() -> Executor:
    """Threads of their own, so that a frame never queues behind a solve."""
    return ThreadPoolExecutor(_MOST_BANDS - 1, thread_name_prefix="divseg-paint")


def reach_of(view: Viewport) -> int:
    """How far from a mask's box its ink may lie, in screen pixels."""
    return math.ceil(3 * BLUR * view.ratio * _widening(view) + _stride(view) * view.scale) + 1


def as_rect(region: Region) -> QRect:
    return QRect(region[0], region[1], region[2] - region[0], region[3] - region[1])


def around(inner: Region, outer: Region) -> list[Region]:
    """The rest of a region."""
    (x0, y0, x1, y1), (left, top, right, bottom) = inner, outer
    sides = (
        (left, top, right, y0),
        (left, y1, right, bottom),
        (left, y0, x0, y1),
        (x1, y0, right, y1),
    )
    return [side for side in sides if side[0] < side[2] and side[1] < side[3]]


def _stride(view: Viewport) -> int:
    return max(1, round(1 / view.scale))


def _widening(view: Viewport) -> float:
    side = view.scale / view.ratio
    return 1.0 if side <= 1 or shows_squares(view) else math.sqrt(1 + _SMOOTHING**2 * (side**2 - 1))


@lru_cache(maxsize=32)
def _tables(overlay_colours: _Inks, ratio: float, widening: float) -> np.ndarray:
    tables = np.array([shades(ink, ratio, gap) for ink, gap in overlay_colours])
    return tables.take(_narrowed(widening), axis=1)


@lru_cache(maxsize=4)
def _narrowed(widening: float) -> np.ndarray:
    """For each cover under a wider blur, the cover at the same depth under the usual one."""
    return np.rint(np.interp(depths() * widening, depths(), np.arange(256))).astype(np.intp)
