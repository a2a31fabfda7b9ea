"""What a frame costs with 100 objects, at 1 and 50 megapixels, and beside another checkout."""

import argparse
import itertools
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from PySide6.QtTest import QTest

from benchmarks.timing import machine, print_table, seconds
from divseg_engine import load_image
from divseg_engine.core.regions import Shape
from divseg_engine.core.resources import asset_path
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_engine.project.project import LabelProject
from divseg_gui.core.tools import Point
from tests.gui.driver import User

SHAPES = {"1 MP": (816, 1224), "50 MP": (5776, 8664)}
_GRID = 10  # objects along each side
GESTURES = "hover_with_the_brush", "hover_over_objects", "hover_over_cards", "draw", "zoom", "pan"
# Each checkout runs its own copy of this file, of which only these names are needed.
_SERVE = """
import json, sys
from benchmarks.gui.frame_time import SHAPES, Frames, make_project
from tests.gui.driver import scratch_folder
from divseg_gui.app.application import start_qt
start_qt()
with scratch_folder() as scratch:
    windows = {size: Frames(make_project(scratch / size, shape)) for size, shape in SHAPES.items()}
    for size, gesture in map(json.loads, sys.stdin):
        windows[size].user.window.raise_()
        windows[size].user.activate()
        windows[size].user.settle()
        print(json.dumps(getattr(windows[size], gesture)()), flush=True)
    for window in windows.values():
        window.user.close()
"""


def make_project(folder: Path, shape: Shape) -> Path:
    """The sample photo at this size, with the same 100 wavy objects."""
    folder.mkdir()
    photo = cv2.resize(load_image(asset_path("samples", "coffee.png")), shape[::-1])
    Image.fromarray(photo).save(folder / "photo.jpg")
    project = LabelProject.open(folder)
    class_ids = list(project.ensure_classes("abcde").values())
    objects = [
        LabelObject(index + 1, class_ids[index % len(class_ids)], _blob(index, shape))
        for index in range(_GRID**2)
    ]
    project.update("photo.jpg", lambda labels: replace(labels, objects=tuple(objects)))
    return folder


def _blob(index: int, shape: Shape) -> Mask:
    angles = np.linspace(0, 2 * np.pi, 200)
    radii = 0.38 + 0.08 * np.sin((3 + index % 5) * angles + index)
    outline = np.add(divmod(index, _GRID), 0.5) + (radii * [np.cos(angles), np.sin(angles)]).T
    return Stroke(StrokeKind.POLYGON, tuple(map(tuple, outline * shape[::-1] / _GRID))).covers(
        shape
    )


class Frames:
    """Each method gives the seconds from an event to its painted frame, for many events."""

    def __init__(self, folder: Path) -> None:
        self.user = User(1920, 1080)
        self.user.open(folder)
        self.user.drag([self._at(0.4, 0.3), self._at(0.55, 0.4)])
        self.user.settle()

    def _at(self, across: float, down: float) -> Point:
        height, width = self.user.document.shape
        return across * width, down * height

    def _frame(self, event: Callable[..., object], *arguments: object) -> float:
        return seconds(lambda: event(*arguments)) + seconds(self.user.process_events)

    def _sweep(self, key: str) -> list[float]:
        self.user.press(key)
        return [self._frame(self.user.move, self._at(t, t)) for t in np.linspace(0.1, 0.9, 40)]

    def hover_with_the_brush(self) -> list[float]:
        return self._sweep("Q")

    def hover_over_objects(self) -> list[float]:
        return self._sweep("S")

    def hover_over_cards(self) -> list[float]:
        window = self.user.window
        spots = [card.mapTo(window, card.rect().center()) for card in window.gallery.card_row.cards]
        return [self._frame(QTest.mouseMove, window.windowHandle(), spot) for spot in spots[:5]]

    def draw(self) -> list[float]:
        times: list[float] = []

        def paint() -> None:
            self.user.process_events()
            times.append(time.perf_counter())

        self.user.press("B")
        path = [self._at(t, 0.7 + 0.1 * np.sin(9 * t)) for t in np.linspace(0.1, 0.9, 8)]
        self.user.drag(path, after_move=paint)
        self.user.press("Ctrl+Z")
        return np.diff(times).tolist()

    def zoom(self) -> list[float]:
        notches = [1] * 8 + [-1] * 8
        return [self._frame(self.user.wheel, self._at(0.5, 0.4), notch) for notch in notches]

    def pan(self) -> list[float]:
        return [self._frame(self.user.press, key) for key in ["Ctrl+Left", "Ctrl+Right"] * 4]


class Checkout:
    """A process with a window for each size, which times the gestures that it is asked for."""

    def __init__(self, root: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVE],
            cwd=root,
            env=os.environ | {"PYTHONPATH": str(root)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        # It is ready before the next starts, whose windows would take the focus from it.
        self.frames(next(iter(SHAPES)), "pan")

    def frames(self, size: str, gesture: str) -> list[float]:
        assert self._process.stdin and self._process.stdout
        print(json.dumps([size, gesture]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="another checkout, to time in the same run")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--gestures", nargs="+", choices=GESTURES, default=GESTURES)
    arguments = parser.parse_args()
    roots = [Path(__file__).parents[2], *filter(None, [arguments.beside])]
    checkouts, rows = [Checkout(root.resolve()) for root in roots], []
    for gesture, size in itertools.product(arguments.gestures, SHAPES):
        times: dict[Checkout, list[float]] = {each: [] for each in checkouts}
        for _, each in itertools.product(range(arguments.rounds), checkouts):
            times[each] += each.frames(size, gesture)
        own, *others = (1000 * statistics.mean(each) for each in times.values())
        beside = [cell for other in others for cell in (f"{other:.1f}", f"{own / other:.2f}")]
        rows.append((gesture.replace("_", " "), size, f"{own:.1f}", *beside))
    for each in checkouts:
        each.close()
    header = "gesture", "photo", "ms", *("the other, ms", "ratio") * (len(roots) - 1)
    print_table(f"Mean time for a frame, in a 1920x1080 window ({machine()})", header, rows)


if __name__ == "__main__":
    main()
