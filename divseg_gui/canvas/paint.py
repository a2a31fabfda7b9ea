"""Drawing a photo and masks in device pixels, at a cost that follows the screen, not the photo."""

import math
import sys
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QImage, QPainter

from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Region
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.state.qimages import as_image, wrap_pixels
from divseg_gui.state.screen_pyramid import ScreenPyramid

# From this zoom on, in logical pixels for a photo pixel, pixels are drawn as sharp squares.
SQUARE_PIXELS_FROM = 4.0
# In logical pixels. Blurring a mask by this much gives each pixel's distance to its outline.
_BLUR = 1.0
_SHADOW_WIDTH = 0.8  # logical pixels
_SHADOW_OPACITY = 0.3
_CLEAR = "#00000000"


@dataclass(frozen=True)
class Ink:
    """How a mask looks. Colours are `#rrggbb` or `#aarrggbb`; the width is in logical pixels."""

    fill: str = _CLEAR
    line: str = _CLEAR
    width: float = 1.5
    surround: str = _CLEAR
    dashed: bool = False


def faded(colour: str, opacity: float) -> str:
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result.name(QColor.NameFormat.HexArgb)


def shows_squares(view: Viewport) -> bool:
    return view.scale >= SQUARE_PIXELS_FROM * view.ratio


def blank_image(view: Viewport, colour: str = _CLEAR) -> QImage:
    image = QImage(view.width, view.height, QImage.Format.Format_ARGB32_Premultiplied)
    image.fill(QColor(colour))
    return image


def draw_photo(painter: QPainter, view: Viewport, pyramid: ScreenPyramid) -> None:
    target = view.screen_box(pyramid.box)
    if target is None:
        return
    level, step = pyramid.level_for(view.scale)
    x0, y0, x1, y1 = (side // step for side in view.photo_box(pyramid.box, 2 * step))
    part = level[y0 : max(y1, 1), x0 : max(x1, 1)]
    if part.size and "cv2" not in sys.modules and not shows_squares(view):
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        corners = (QPointF(*view.to_screen(x * step, y * step)) for x, y in ((x0, y0), (x1, y1)))
        painter.drawImage(QRectF(*corners), as_image(part))
    elif part.size:
        import cv2

        shown = _resample(part, (x0 * step, y0 * step), step, view, target, cv2.BORDER_REPLICATE)
        pixels = cv2.cvtColor(shown, cv2.COLOR_RGB2BGRA)
        painter.drawImage(target[0], target[1], wrap_pixels(pixels, QImage.Format.Format_RGB32))


def draw_mask(painter: QPainter, view: Viewport, mask: Mask, ink: Ink) -> None:
    import cv2

    reach = math.ceil(3 * _BLUR * view.ratio)
    photo = (0, 0, mask.shape[1], mask.shape[0])
    target = view.screen_box(mask.box, reach) if ink.surround == _CLEAR else view.screen_box(photo)
    if target is None:
        return
    cover = _cover(mask, view, target)
    cv2.GaussianBlur(cover, (2 * reach - 1,) * 2, _BLUR * view.ratio, dst=cover)
    image = wrap_pixels(cover, QImage.Format.Format_Indexed8)
    image.setColorTable(_colour_table(ink, view.ratio))
    shaded = image.convertToFormat(QImage.Format.Format_ARGB32_Premultiplied)
    painter.drawImage(target[0], target[1], shaded)


def _cover(mask: Mask, view: Viewport, target: Region) -> np.ndarray:
    """How much of each screen pixel in `target` the mask covers, from 0 to 255."""
    import cv2

    step = max(1, round(1 / view.scale))
    x0, y0, x1, y1 = view.photo_box(mask.box, 2 * step)
    # Samples lie on one grid for the whole photo, so that an outline does not crawl in a pan.
    x0, y0 = x0 - x0 % step, y0 - y0 % step
    samples = mask.pixels((x0 + step // 2, y0 + step // 2, x1, y1), step)
    if samples.size == 0:
        return np.zeros((target[3] - target[1], target[2] - target[0]), np.uint8)
    cover = _resample(samples * np.uint8(255), (x0, y0), step, view, target, cv2.BORDER_CONSTANT)
    gain = view.scale / view.ratio
    if gain > 1 and not shows_squares(view):
        # Enlarging smooths the staircase, and widens the edge. This narrows it again.
        cv2.addWeighted(cover, gain, cover, 0, 127.5 * (1 - gain), dst=cover)
    return cover


def _resample(
    samples: np.ndarray,
    origin: tuple[int, int],
    step: int,
    view: Viewport,
    target: Region,
    rim: int,
) -> np.ndarray:
    """The screen pixels of `target`, from cells of `step` photo pixels that begin at `origin`."""
    import cv2

    x, y = view.to_photo(target[0] + 0.5, target[1] + 0.5)
    pitch = 1 / (view.scale * step)
    to_samples = np.array(
        [[pitch, 0, (x - origin[0]) / step - 0.5], [0, pitch, (y - origin[1]) / step - 0.5]]
    )
    how = cv2.INTER_NEAREST if shows_squares(view) else cv2.INTER_LINEAR
    size = target[2] - target[0], target[3] - target[1]
    return cv2.warpAffine(
        samples, to_samples, size, flags=how | cv2.WARP_INVERSE_MAP, borderMode=rim
    )


@lru_cache(maxsize=1)
def _depths() -> np.ndarray:
    """For each blurred value, its distance inside the outline, in logical pixels."""
    from statistics import NormalDist

    inner = [NormalDist(0, _BLUR).inv_cdf(value / 255) for value in range(1, 255)]
    return np.array([-np.inf, *inner, np.inf])[:, None]


@lru_cache(maxsize=512)
def _colour_table(ink: Ink, ratio: float) -> list[int]:
    def within(distance: np.ndarray, width: float) -> np.ndarray:
        return np.clip((width - distance) * ratio + 0.5, 0, 1)

    depth = _depths()
    inside = within(-depth, 0)
    shadow = faded("#000000", _SHADOW_OPACITY * QColor(ink.line).alphaF())
    table = _premultiplied(ink.fill) * inside + _premultiplied(ink.surround) * (1 - inside)
    for colour, share in (
        (shadow, within(-depth, ink.width / 2 + _SHADOW_WIDTH) * (1 - inside)),
        (ink.line, within(np.abs(depth), ink.width / 2)),
    ):
        layer = _premultiplied(colour) * share
        table = layer + table * (1 - layer[:, 3:])
    table[:, :3] /= np.maximum(table[:, 3:], 1e-9)
    red, green, blue, alpha = np.rint(table * 255).astype(np.int64).T
    return (alpha << 24 | red << 16 | green << 8 | blue).tolist()


def _premultiplied(colour: str) -> np.ndarray:
    parsed = QColor(colour)
    return np.array([parsed.redF(), parsed.greenF(), parsed.blueF(), 1]) * parsed.alphaF()
