import subprocess
import sys

# It needs a new process, in which Qt's types have not been used yet.
PAINT_AT_ONCE = """
import sys, threading
from PySide6.QtCore import QCoreApplication
from PySide6.QtGui import QColor, QImage, QPainter
from divseg_gui.core.executor import QThreadExecutor

application, together = QCoreApplication([]), threading.Barrier(4)

def paint():
    image = QImage(8, 8, QImage.Format.Format_RGB32)
    with QPainter(image) as painter:
        area, colour = image.rect(), QColor("red")
        together.wait()
        painter.fillRect(area, colour)
    return image.pixel(0, 0)

with QThreadExecutor(4, "paint") as executor:
    sys.setswitchinterval(1e-6)
    futures = [executor.submit(paint) for _ in range(4)]
    assert [future.result() for future in futures] == [0xFFFF0000] * 4
"""


def test_workers_can_use_a_qt_type_for_the_first_time_at_once():
    assert subprocess.run([sys.executable, "-c", PAINT_AT_ONCE], timeout=120).returncode == 0


PAINT_AS_WORKERS_DO = """
import numpy as np
from PySide6 import QtCore, QtGui
from PySide6.QtGui import QPainter
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_gui.canvas import marks, paint
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.executor import QThreadExecutor
from divseg_gui.core.screen_pyramid import ScreenPyramid
from divseg_gui.features.review import crops
from divseg_gui.features.segment.widgets.card_image import card_contents

def created():
    return {*vars(QtCore), *vars(QtGui)}

application = QtCore.QCoreApplication([])
QThreadExecutor(1, "paint").shutdown()
before, pixels = created(), np.zeros((40, 40, 3), np.uint8)
masks = [Mask.from_array(np.pad(np.ones((n, n), bool), 20 - n // 2)) for n in (10, 10, 20)]
crops._crop(pixels, masks[0], (0, 0, 40, 40), 32)
for scale in 0.5, 8:
    view = Viewport(64, 64, scale=scale)
    for card in card_contents(ScreenPyramid(pixels), masks, False):
        card.picture(view, picked=False)
    image = paint.blank_image(view)
    with QPainter(image) as painter:
        marks.draw_box(painter, view, (2, 2, 9, 9))
        for kind in StrokeKind:
            for points in ((3, 3),), ((3, 3), (7, 7), (3, 7)):
                marks.draw_stroke(painter, view, Stroke(kind, points, 2), (40, 40))
print(*created() - before, end="")
"""


def test_what_workers_paint_needs_no_qt_type_that_was_not_created_before():
    command = [sys.executable, "-c", PAINT_AS_WORKERS_DO]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (run.stdout, run.returncode) == ("", 0), run.stderr
