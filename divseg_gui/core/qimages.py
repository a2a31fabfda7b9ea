"""Converts arrays to QImages."""

import numpy as np
from PySide6.QtGui import QImage


def wrap_pixels(pixels: np.ndarray, layout: QImage.Format) -> QImage:
    """Return an image that shares the array's memory, and so must not outlive it."""
    return QImage(pixels.data, pixels.shape[1], pixels.shape[0], pixels.strides[0], layout)


def as_image(pixels: np.ndarray) -> QImage:
    """Return a copy of (H, W) grey, (H, W, 3) RGB or (H, W, 4) RGBA uint8 pixels."""
    layouts = {
        (): QImage.Format.Format_Grayscale8,
        (3,): QImage.Format.Format_RGB888,
        (4,): QImage.Format.Format_RGBA8888,
    }
    return wrap_pixels(np.ascontiguousarray(pixels), layouts[pixels.shape[2:]]).copy()
