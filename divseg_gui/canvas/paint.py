"""Draws a photo and masks with a QPainter. The cost depends on the screen's size only.

This is used for small pictures, and for the canvas until its compiled code is loaded.
"""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QImage, QPainter

from divseg_engine.core.regions import Region
from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.canvas.mask_styles import BLUR, CLEAR, DASH, DASH_SHARE, MaskStyle, shades
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.qimages import as_image, wrap_pixels
from divseg_gui.core.screen_pyramid import ScreenPyramid

# From this zoom on, in logical pixels per photo pixel, pixels are drawn as sharp squares.
SQUARE_PIXELS_FROM = 4.0


def shows_squares(view: Viewport) -> bool:
    return view.scale >= SQUARE_PIXELS_FROM * view.ratio


def blank_image(view: Viewport, colour: str = CLEAR) -> QImage:
    image = QImage(view.width, view.height, QImage.Format.Format_ARGB32_Premultiplied)
    image.fill(QColor(colour))
    return image


def draw_photo(painter: QPainter, view: Viewport, pyramid: ScreenPyramid) -> None:
    """Draw the visible part of the photo."""
    target = view.screen_box(pyramid.box)
    if target is None:
        return
    level, step = pyramid.level_for(view.scale)
    left, top, right, bottom = target
    if shows_squares(view):
        columns = ((np.arange(left, right) + 0.5 - view.x) / (view.scale * step)).astype(np.intp)
        rows = ((np.arange(top, bottom) + 0.5 - view.y) / (view.scale * step)).astype(np.intp)
        first = min(rows[0], len(level) - 1)
        wide = level[first : rows[-1] + 1].take(columns, axis=1, mode="clip")
        painter.drawImage(left, top, as_image(wide.take(rows - first, axis=0, mode="clip")))
        return
    x0, y0, x1, y1 = (side // step for side in view.photo_box(pyramid.box, 2 * step))
    part = level[y0 : max(y1, 1), x0 : max(x1, 1)]
    if part.size:
        corners = (QPointF(*view.to_screen(x * step, y * step)) for x, y in ((x0, y0), (x1, y1)))
        place = QRectF(*corners) | QRectF(left, top, right - left, bottom - top)
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(place, as_image(part).convertToFormat(QImage.Format.Format_RGB32))
        painter.restore()


def draw_mask(painter: QPainter, view: Viewport, mask: Mask, style: MaskStyle) -> None:
    import cv2

    reach = math.ceil(3 * BLUR * view.ratio)
    photo = (0, 0, mask.shape[1], mask.shape[0])
    target = view.screen_box(mask.box, reach) if style.surround == CLEAR else view.screen_box(photo)
    if target is None:
        return
    coverage = _coverage(mask, view, target)
    cv2.GaussianBlur(coverage, (2 * reach - 1,) * 2, BLUR * view.ratio, dst=coverage)
    pixels = cv2.LUT(coverage, shades(style, view.ratio).view(np.int32))
    if style.dashed:
        gaps = _gaps(coverage, target, view)
        pixels[gaps] = shades(style, view.ratio, True).view(np.int32)[coverage[gaps]]
    shaded = wrap_pixels(pixels, QImage.Format.Format_ARGB32_Premultiplied)
    painter.drawImage(target[0], target[1], shaded)


def _gaps(coverage: np.ndarray, target: Region, view: Viewport) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of the outline's pixels that lie between dashes."""
    rows, columns = np.divmod(np.flatnonzero(coverage + np.uint8(1) > 1), coverage.shape[1])
    here = coverage[rows, columns].astype(int)
    is_steep = abs(here - coverage[rows, columns - 1]) > abs(here - coverage[rows - 1, columns])
    along = np.where(is_steep, rows + target[1] - view.y, columns + target[0] - view.x)
    in_gap = along / (DASH * view.ratio) % 1 >= DASH_SHARE
    return rows[in_gap], columns[in_gap]


def _coverage(mask: Mask, view: Viewport, target: Region) -> np.ndarray:
    """Return how much of each screen pixel in `target` the mask covers, from 0 to 255."""
    import cv2

    step = max(1, round(1 / view.scale))
    x0, y0, x1, y1 = view.photo_box(mask.box, 2 * step)
    # Samples lie on one grid for the whole photo, so that outlines do not shimmer during a pan.
    x0, y0 = x0 - x0 % step, y0 - y0 % step
    samples = mask.pixels((x0 + step // 2, y0 + step // 2, x1, y1), step)
    size = target[2] - target[0], target[3] - target[1]
    if samples.size == 0:
        return np.zeros(size[::-1], np.uint8)
    x, y = view.to_photo(target[0] + 0.5, target[1] + 0.5)
    pitch = 1 / (view.scale * step)
    to_samples = np.array([[pitch, 0, (x - x0) / step - 0.5], [0, pitch, (y - y0) / step - 0.5]])
    how = (cv2.INTER_NEAREST if shows_squares(view) else cv2.INTER_LINEAR) | cv2.WARP_INVERSE_MAP
    coverage = cv2.warpAffine(samples * np.uint8(255), to_samples, size, flags=how)
    gain = view.scale / view.ratio
    if gain > 1 and not shows_squares(view):
        # Bilinear enlargement widens the edge. Raising the contrast narrows it again.
        cv2.addWeighted(coverage, gain, coverage, 0, 127.5 * (1 - gain), dst=coverage)
    return coverage
