"""A frame buffer in which any region can be redrawn with the photo and its masks."""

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
_Styles = tuple[tuple[MaskStyle, bool], ...]

# Enlarged pixels get an extra blur of this share of their side, which smooths jagged outlines.
_SMOOTHING = 0.3
_EXTRA_TASKS_SHARE = 0.25
_MIN_BAND_PIXELS, _MAX_BANDS = 200_000, 4

_kernel: ModuleType | None = None


def load_kernel() -> None:
    """Load the compiled drawing code. This is slow, so call it on a worker.

    Until then, frames are drawn by the slower code in `paint.py`.
    """
    global _kernel
    if _kernel is None:
        from divseg_gui.canvas import mask_kernel

        mask_kernel.warm_up()
        _kernel = mask_kernel


def has_kernel() -> bool:
    return _kernel is not None


class OverlayStack:
    """Masks with their styles, from bottom to top. They are packed for the kernel only once."""

    def __init__(self, overlays: Overlays = ()) -> None:
        self.overlays = overlays

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, _Styles]:
        """Return the kernel's input: all run edges, an (N, 8) table of masks, and the styles.

        A row holds a mask's box, its range of edges, and the style indexes for its line and for the
        gaps between dashes. Each style comes with whether it is the one for gaps.
        """
        rows, end = [], 0
        tables: dict[tuple[MaskStyle, bool], int] = {}
        for mask, style in self.overlays:
            start, end = end, end + len(mask.edges)
            line = tables.setdefault((style, False), len(tables))
            gap = tables.setdefault((style, style.dashed), len(tables))
            rows.append((*mask.box, start, end, line, gap))
        edges = np.concatenate([mask.edges for mask, _ in self.overlays])
        return edges, np.array(rows, np.int64), tuple(tables)


class FrameBuffer:
    def __init__(self, width: int = 0, height: int = 0) -> None:
        self.pixels = np.empty((height, width), np.uint32)
        self.image = wrap_pixels(self.pixels, QImage.Format.Format_RGB32)
        # The scratch array has twice the width, so that each band of rows has its own part.
        self._scratch = np.zeros((height, 2 * width + 16), np.uint16)

    def copy_from(self, other: "FrameBuffer", region: Region, by: tuple[int, int] = (0, 0)) -> None:
        """Fill the region with another buffer's pixels, shifted by (dx, dy)."""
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
            bytes_.flags.writeable = False  # Otherwise numba would compile a second version.
            _kernel.paint_photo(self.pixels, part, origin, bytes_, pitch, shows_squares(view))

    def draw_masks(self, region: Region, view: Viewport, stack: OverlayStack) -> None:
        if not stack.overlays:
            return
        if _kernel is None:
            with self.painter(region) as painter:
                for mask, style in stack.overlays:
                    draw_mask(painter, view, mask, style)
            return
        edges, masks, styles = stack.packed
        blur_factor = _blur_factor(view)
        _kernel.paint_masks(
            *(self.pixels, region, (round(view.x), round(view.y)), float(view.scale)),
            *(_stride(view), BLUR * view.ratio * blur_factor, shows_squares(view)),
            *((DASH * view.ratio, DASH_SHARE), stack.overlays[0][0].shape[0], edges, masks),
            *(
                _colour_tables(styles, view.ratio, blur_factor),
                self._scratch[region[1] :].ravel(),
            ),
        )


def in_bands(
    draw: Callable[[Region], None], region: Region, *extra_tasks: Callable[[], None]
) -> None:
    """Draw a region in bands of rows on several cores. A free core runs the extra tasks."""
    x0, y0, x1, y1 = region
    most = min(core_count(), _MAX_BANDS) if _kernel else 1
    count = min(max((x1 - x0) * (y1 - y0) // _MIN_BAND_PIXELS, 1), most)
    # The extra tasks take about a quarter of a band's time, so the last band is smaller.
    shares = count - _EXTRA_TASKS_SHARE * bool(extra_tasks)
    tops = (y0 + int((y1 - y0) * index / shares) for index in range(count))
    rows = pairwise([*tops, y1])
    bands: list[Callable[[], None]] = [
        partial(draw, (x0, top, x1, end)) for top, end in rows if top < end
    ]
    run_all([*bands, *extra_tasks], _paint_pool(), count)


@cache
def _paint_pool() -> Executor:
    """Return a separate thread pool, so that painting never queues behind a solve."""
    return ThreadPoolExecutor(_MAX_BANDS - 1, thread_name_prefix="divseg-paint")


def reach_of(view: Viewport) -> int:
    """Return how many screen pixels a mask's outline can extend beyond its box."""
    return math.ceil(3 * BLUR * view.ratio * _blur_factor(view) + _stride(view) * view.scale) + 1


def as_rect(region: Region) -> QRect:
    return QRect(region[0], region[1], region[2] - region[0], region[3] - region[1])


def around(inner: Region, outer: Region) -> list[Region]:
    """Return up to four rectangles that cover `outer` without `inner`."""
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


def _blur_factor(view: Viewport) -> float:
    side = view.scale / view.ratio
    return 1.0 if side <= 1 or shows_squares(view) else math.sqrt(1 + _SMOOTHING**2 * (side**2 - 1))


@lru_cache(maxsize=32)
def _colour_tables(styles: _Styles, ratio: float, blur_factor: float) -> np.ndarray:
    tables = np.array([shades(style, ratio, gap) for style, gap in styles])
    return tables.take(_coverage_remap(blur_factor), axis=1)


@lru_cache(maxsize=4)
def _coverage_remap(blur_factor: float) -> np.ndarray:
    """Map each coverage under a wider blur to the coverage at the same distance under `BLUR`."""
    return np.rint(np.interp(depths() * blur_factor, depths(), np.arange(256))).astype(np.intp)
