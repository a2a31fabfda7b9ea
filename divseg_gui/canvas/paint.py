"""Drawing a photo and masks with a painter, at a cost that follows the screen, not the photo.

This serves small pictures, and the canvas until its compiled loops are loaded.
"""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QImage, QPainter

from divseg_engine.core.regions import Region
from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.canvas.mask_styles import BLUR, CLEAR, DASH, DASH_SHARE, MaskStyle, faded, shades
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.qimages import as_image, wrap_pixels
from divseg_gui.core.screen_pyramid import ScreenPyramid

__all__ = ["MaskStyle", "blank_image", "draw_mask", "draw_photo", "faded", "shows_squares"]

# From this zoom on, in logical pixels for a photo pixel, pixels are drawn as sharp squares.
SQUARE_PIXELS_FROM = 4.0


def shows_squares(view: Viewport) -> bool:
    return view.scale >= SQUARE_PIXELS_FROM * view.ratio


def blank_image(view: Viewport, colour: str = CLEAR) -> QImage:
    image = QImage(view.width, view.height, QImage.Format.Format_ARGB32_Premultiplied)
    image.fill(QColor(colour))
    return image


def draw_photo(painter: QPainter, view: Viewport, pyramid: ScreenPyramid) -> None:
    """It needs no OpenCV, which the first frame would have to wait for."""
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


def draw_mask(painter: QPainter, view: Viewport, mask: Mask, ink: MaskStyle) -> None:
    import cv2

    reach = math.ceil(3 * BLUR * view.ratio)
    photo = (0, 0, mask.shape[1], mask.shape[0])
    target = view.screen_box(mask.box, reach) if ink.surround == CLEAR else view.screen_box(photo)
    if target is None:
        return
    cover = _cover(mask, view, target)
    cv2.GaussianBlur(cover, (2 * reach - 1,) * 2, BLUR * view.ratio, dst=cover)
    pixels = cv2.LUT(cover, shades(ink, view.ratio).view(np.int32))
    if ink.dashed:
        gaps = _gaps(cover, target, view)
        pixels[gaps] = shades(ink, view.ratio, True).view(np.int32)[cover[gaps]]
    shaded = wrap_pixels(pixels, QImage.Format.Format_ARGB32_Premultiplied)
    painter.drawImage(target[0], target[1], shaded)


def _gaps(cover: np.ndarray, target: Region, view: Viewport) -> tuple[np.ndarray, np.ndarray]:
    """The outline's pixels between dashes, which are counted along the axis that it follows."""
    rows, columns = np.divmod(np.flatnonzero(cover + np.uint8(1) > 1), cover.shape[1])
    here = cover[rows, columns].astype(int)
    is_steep = abs(here - cover[rows, columns - 1]) > abs(here - cover[rows - 1, columns])
    along = np.where(is_steep, rows + target[1] - view.y, columns + target[0] - view.x)
    in_gap = along / (DASH * view.ratio) % 1 >= DASH_SHARE
    return rows[in_gap], columns[in_gap]


def _cover(mask: Mask, view: Viewport, target: Region) -> np.ndarray:
    """How much of each screen pixel in `target` the mask covers, from 0 to 255."""
    import cv2

    step = max(1, round(1 / view.scale))
    x0, y0, x1, y1 = view.photo_box(mask.box, 2 * step)
    # Samples lie on one grid for the whole photo, so that an outline does not crawl in a pan.
    x0, y0 = x0 - x0 % step, y0 - y0 % step
    samples = mask.pixels((x0 + step // 2, y0 + step // 2, x1, y1), step)
    size = target[2] - target[0], target[3] - target[1]
    if samples.size == 0:
        return np.zeros(size[::-1], np.uint8)
    x, y = view.to_photo(target[0] + 0.5, target[1] + 0.5)
    pitch = 1 / (view.scale * step)
    to_samples = np.array([[pitch, 0, (x - x0) / step - 0.5], [0, pitch, (y - y0) / step - 0.5]])
    how = (cv2.INTER_NEAREST if shows_squares(view) else cv2.INTER_LINEAR) | cv2.WARP_INVERSE_MAP
    cover = cv2.warpAffine(samples * np.uint8(255), to_samples, size, flags=how)
    gain = view.scale / view.ratio
    if gain > 1 and not shows_squares(view):
        # Enlarging smooths the staircase, and widens the edge. This narrows it again.
        cv2.addWeighted(cover, gain, cover, 0, 127.5 * (1 - gain), dst=cover)
    return cover
