"""The time from the command to the painted photo, over that of an empty PySide6 window.

Each is a new process, timed from before it is made until its frame has gone to the screen. The
modules have their bytecode, as after an install. Run it on a real display, or under Xvfb.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from PIL import Image

from benchmarks.timing import machine, print_table
from divseg_engine.resources import asset_path

SIZES = {"0.24 MP": (600, 400), "12 MP": (4242, 2828)}
ROOT = Path(__file__).parents[1]

# A timer of no length fires once the frame that is being painted has been handed on.
_REPORT = """
import os, sys, time
def report():
    from PySide6.QtCore import QTimer
    QTimer.singleShot(0, lambda: (print(time.time(), flush=True), os._exit(0)))
"""
_EMPTY = f"""{_REPORT}
from PySide6.QtWidgets import QApplication, QMainWindow
class Empty(QMainWindow):
    def paintEvent(self, event):
        report()
application, window = QApplication([]), Empty()
window.resize(1440, 900)
window.show()
application.exec()
"""
# The command as it is. Only the canvas is watched, from the moment that the command imports it.
_DIVSEG = f"""{_REPORT}
from importlib.machinery import SourceFileLoader
def exec_module(loader, module, run=SourceFileLoader.exec_module):
    run(loader, module)
    if module.__name__ == "divseg_gui.canvas.surface":
        def paintEvent(canvas, event, paint=module.Surface.paintEvent):
            paint(canvas, event)
            if canvas.pointer.photo[2]:
                report()
        module.Surface.paintEvent = paintEvent
SourceFileLoader.exec_module = exec_module
from divseg_gui.launch import main
sys.exit(main())
"""


def until_painted(script: str, arguments: Sequence[Path], checkout: Path, home: Path) -> float:
    variables = os.environ | {"PYTHONPATH": str(checkout), "DIVSEG_HOME": str(home)}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-c", script, *map(str, arguments)]
    start = time.time()
    ended = subprocess.run(command, cwd=checkout, env=variables, stdout=subprocess.PIPE, check=True)
    return float(ended.stdout) - start


def make_photo(folder: Path, size: tuple[int, int]) -> Path:
    folder.mkdir()
    with Image.open(asset_path("samples", "coffee.png")) as sample:
        sample.convert("RGB").resize(size).save(folder / "photo.jpg", quality=92)
    return folder / "photo.jpg"


def compare(scratch: Path, checkouts: Mapping[str, Path], repeats: int) -> None:
    rivals = {"An empty window": partial(until_painted, _EMPTY, [], ROOT, scratch)}
    for index, (name, checkout) in enumerate(checkouts.items()):
        for title, size in SIZES.items():
            photo = make_photo(scratch / f"{index} {title}", size)
            home = scratch / f"home {index}"
            rivals[f"{name}, {title}"] = partial(until_painted, _DIVSEG, [photo], checkout, home)
    # The first round writes the bytecode, and is not counted.
    _, *rounds = ([measure() for measure in rivals.values()] for _ in range(repeats + 1))
    rows = []
    for name, times in zip(rivals, zip(*rounds, strict=True), strict=True):
        ratio = statistics.median(own / each[0] for own, each in zip(times, rounds, strict=True))
        rows.append((name, f"{1000 * statistics.median(times):.0f}", f"{ratio:.2f}"))
    title = f"Median time until the photo is painted ({machine()})"
    print_table(title, ("", "ms", "over the empty window"), rows)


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
