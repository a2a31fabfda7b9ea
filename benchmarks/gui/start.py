"""The time from the command to the painted photo, over that of an empty PySide6 window.

Each is a new process, timed from before it is made until its frame has gone to the screen. The
modules have their bytecode, as after an install. Run it on a real display, or under Xvfb.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.gui.large_folder import MANY, SIZES, make_folder
from benchmarks.timing import machine, print_table
from divseg_engine.core.files.listing import LABELS_FOLDER

FOLDERS = {title: (1, size) for title, size in SIZES.items()}
FOLDERS[f"{MANY:,} of 0.24 MP"] = MANY, SIZES["0.24 MP"]
ROOT = Path(__file__).parents[2]

MOMENTS = "the window shows the photo", "it can solve", "a click at that moment has its proposals"

# A timer of no length fires once the frame that is being painted has been handed on.
_REPORT = """
import os, sys, time
seen = {}
def report(*moments, then=None):
    from PySide6.QtCore import QTimer
    def note():
        seen.update({moment: time.time() for moment in moments if moment not in seen})
        if len(seen) == 3:
            print(*(seen[moment] for moment in range(3)), flush=True)
            os._exit(0)
        then and then()
    QTimer.singleShot(0, note)
"""
_EMPTY = f"""{_REPORT}
from PySide6.QtWidgets import QApplication, QMainWindow
class Empty(QMainWindow):
    def paintEvent(self, event):
        report(0, 1, 2)
application, window = QApplication([]), Empty()
window.resize(1440, 900)
window.show()
application.exec()
"""
# The command as it is. The canvas is watched from the moment that the command imports it.
_DIVSEG = f"""{_REPORT}
from importlib.machinery import SourceFileLoader
def click(canvas):
    from PySide6.QtCore import Qt
    from PySide6.QtTest import QTest
    picker = canvas.window().features.picker
    picker.changed.connect(lambda: picker.masks and report(2))
    QTest.mouseClick(canvas, Qt.MouseButton.LeftButton)
def watch(kind):
    def paintEvent(canvas, event, paint=kind.paintEvent):
        paint(canvas, event)
        if not hasattr(canvas, "is_heard"):
            models, canvas.is_heard = canvas.window().features.models, True
            ready = lambda: report(1, then=lambda: click(canvas))
            ready() if models.kernels_ready else models.kernels_loaded.connect(ready)
        if canvas.pointer.photo[2]:
            report(0)
    kind.paintEvent = paintEvent
def exec_module(loader, module, run=SourceFileLoader.exec_module):
    run(loader, module)
    if module.__name__ == "divseg_gui.canvas.canvas_view":
        watch(module.CanvasView)
SourceFileLoader.exec_module = exec_module
from divseg_gui.launch import main
sys.exit(main())
"""


def until_painted(
    script: str, arguments: Sequence[Path], checkout: Path, home: Path
) -> list[float]:
    """The seconds until each of the moments."""
    variables = os.environ | {"PYTHONPATH": str(checkout), "DIVSEG_HOME": str(home)}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    shutil.rmtree(home / "bookmarks", ignore_errors=True)  # The first photo has to be found.
    for folder in arguments:
        shutil.rmtree(folder / LABELS_FOLDER, ignore_errors=True)
    command = [sys.executable, "-c", script, *map(str, arguments)]
    start = time.time()
    ended = subprocess.run(command, cwd=checkout, env=variables, stdout=subprocess.PIPE, check=True)
    return [float(moment) - start for moment in ended.stdout.split()]


def compare(scratch: Path, checkouts: Mapping[str, Path], repeats: int) -> None:
    rivals = {"An empty window": partial(until_painted, _EMPTY, [], ROOT, scratch)}
    for index, (name, checkout) in enumerate(checkouts.items()):
        for title, (count, size) in FOLDERS.items():
            folder = make_folder(scratch / f"{index} {title}", count, size, labelled=False)
            home = scratch / f"home {index}"
            rivals[f"{name}, {title}"] = partial(until_painted, _DIVSEG, [folder], checkout, home)
    # The first round writes the bytecode, and is not counted.
    _, *rounds = ([measure() for measure in rivals.values()] for _ in range(repeats + 1))
    times = np.array(rounds)
    medians, ratios = np.median(times, axis=0), np.median(times / times[:, :1], axis=0)
    rows = [
        (name, *(f"{1000 * a:.0f} ms ({b:.2f}x)" for a, b in zip(own, over, strict=True)))
        for name, own, over in zip(rivals, medians, ratios, strict=True)
    ]
    print_table(f"Median times from the command ({machine()})", ("", *MOMENTS), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--beside", type=Path, help="another checkout, to time in the same run")
    arguments = parser.parse_args()
    checkouts = {"divseg": ROOT} | ({"The other": arguments.beside} if arguments.beside else {})
    with tempfile.TemporaryDirectory() as scratch:
        compare(Path(scratch), checkouts, arguments.repeats)


if __name__ == "__main__":
    main()
