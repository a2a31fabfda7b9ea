"""Run in a process of its own, because Qt reads QT_SCALE_FACTOR only when it starts."""

import sys
import traceback
from pathlib import Path

import numpy as np
from PIL import Image
from PySide6.QtCore import QPointF
from PySide6.QtTest import QTest

from divseg_engine.core.tasks import exit_immediately
from divseg_gui.app.application import start_qt
from tests.gui.driver import LEFT, NO_KEYS, User

PIXEL, ZOOM = (123, 77), 8


def extent(changed):
    rows, columns = np.nonzero(changed.any(axis=2))
    return np.array([columns.min(), rows.min(), columns.max() + 1, rows.max() + 1])


def check(user):
    canvas = user.canvas
    user.wait_until(lambda: user.session.photo.document)
    user.look()
    user.press("Ctrl+F", "Ctrl+1", "B", *"[" * 10)
    canvas.zoom(ZOOM)
    user.hover(user.window.status)
    bare = user.look(canvas)
    # The pixel is found by its colour on the screen, with none of the canvas's own arithmetic.
    left, top, right, bottom = extent((bare == (255, 0, 255)).all(axis=2, keepdims=True))
    assert (right - left, bottom - top) == (ZOOM, ZOOM)
    centre = QPointF(left + right - 1, top + bottom - 1) / 2 / canvas.devicePixelRatioF()
    at = canvas.mapTo(user.window, centre).toPoint()
    QTest.mouseClick(user.window.windowHandle(), LEFT, NO_KEYS, at)
    assert user.document.mask.box == (*PIXEL, PIXEL[0] + 1, PIXEL[1] + 1)

    user.press("Ctrl+Z")
    user.window.tools.set_width(15)
    user.move(PIXEL)
    ring = extent(user.look(canvas) != bare)
    user.dab(PIXEL)
    user.press("Return")  # An unfinished mask has its class's name above it.
    user.hover(user.window.status)
    painted = extent(user.look(canvas) != bare)
    assert np.abs(ring - painted).max() <= ZOOM * 0.75, (ring, painted)
    print(canvas.devicePixelRatioF(), flush=True)


if __name__ == "__main__":
    photo = np.full((160, 240, 3), 128, np.uint8)
    photo[PIXEL[::-1]] = 255, 0, 255
    Image.fromarray(photo).save(sys.argv[1])
    application = start_qt()
    user = User()
    user.session.opener.open(Path(sys.argv[1]))
    status = 1
    try:
        check(user)
        status = 0
    except Exception:
        traceback.print_exc()
    exit_immediately(status)  # without waiting for the solver, which nothing here needs
