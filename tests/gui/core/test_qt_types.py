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
