"""What a frame costs on a 50-megapixel photo with 100 objects, beside a 1-megapixel one."""

import itertools
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from benchmarks.timing import machine, print_table, seconds
from benchmarks.user import User, scratch_folder
from divseg_engine import load_image
from divseg_engine.dataset.labels.photo_labels import LabelObject
from divseg_engine.dataset.labels.strokes import Kind, Stroke
from divseg_engine.dataset.project.project import Project
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Shape
from divseg_engine.resources import asset_path
from divseg_gui.application import start_qt
from divseg_gui.state.tools import Point

SHAPES = {"1 MP": (816, 1224), "50 MP": (5776, 8664)}
_GRID = 10  # objects along each side
_ROUNDS = 3


def make_project(folder: Path, shape: Shape) -> Path:
    """The sample photo at this size, with the same 100 wavy objects."""
    folder.mkdir()
    photo = cv2.resize(load_image(asset_path("samples", "coffee.png")), shape[::-1])
    Image.fromarray(photo).save(folder / "photo.jpg")
    project = Project.open(folder)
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
    return Stroke(Kind.POLYGON, tuple(map(tuple, outline * shape[::-1] / _GRID))).covers(shape)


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
        return seconds(lambda: event(*arguments)) + seconds(self.user.breathe)

    def _sweep(self, key: str) -> list[float]:
        self.user.press(key)
        return [self._frame(self.user.move, self._at(t, t)) for t in np.linspace(0.1, 0.9, 40)]

    def hover_with_the_brush(self) -> list[float]:
        return self._sweep("Q")

    def hover_over_objects(self) -> list[float]:
        return self._sweep("S")

    def hover_over_cards(self) -> list[float]:
        return [self._frame(self.user.hover, c) for c in self.user.window.gallery.strip.cards[:5]]

    def draw(self) -> list[float]:
        times: list[float] = []

        def paint() -> None:
            self.user.breathe()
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


def main() -> None:
    start_qt()
    with scratch_folder() as scratch:
        windows = [Frames(make_project(scratch / name, shape)) for name, shape in SHAPES.items()]
        rows = []
        hovers = Frames.hover_with_the_brush, Frames.hover_over_objects, Frames.hover_over_cards
        for gesture in (*hovers, Frames.draw, Frames.zoom, Frames.pan):
            times: dict[Frames, list[float]] = {window: [] for window in windows}
            for _, window in itertools.product(range(_ROUNDS), windows):
                window.user.activate()
                window.user.settle()
                times[window] += gesture(window)
            small, large = (1000 * statistics.mean(each) for each in times.values())
            name = gesture.__name__.replace("_", " ")
            rows.append((name, f"{small:.1f}", f"{large:.1f}", f"{large / small:.2f}"))
        for window in windows:
            window.user.close()
    title = f"Mean milliseconds a frame, in a 1920x1080 window ({machine()})"
    print_table(title, ("gesture", *SHAPES, "ratio"), rows)


if __name__ == "__main__":
    main()
