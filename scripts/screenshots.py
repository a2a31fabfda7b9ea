"""Makes the README's screenshot and animation from the real window, on the sample photo.

Run `python -m scripts.screenshots`. It needs no display.
"""

import itertools
import os
import shutil
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from PySide6.QtWidgets import QWidget

from benchmarks.user import RIGHT, User, scratch_folder
from divseg_engine.resources import asset_path
from divseg_gui.application import start_qt

OUT = Path(__file__).parents[1] / "docs" / "images"
_GIF_WIDTH, _GIF_COLOURS = 900, 255
_ARROW = np.array([(0, 0), (0, 19), (5, 15), (8, 22), (11, 21), (8, 14), (14, 14)])

# In the sample's pixels.
_STROKE = [
    (225, 75),
    (300, 45),
    (350, 110),
    (250, 170),
    (135, 200),
    (150, 300),
    (280, 345),
    (400, 320),
    (440, 220),
]
_SHADOW = [(88, 320), (130, 372), (185, 396)], [(360, 394), (410, 370), (445, 335)]


class Film:
    def __init__(self, user: User) -> None:
        self._user = user
        self._frames: list[Image.Image] = []
        self._times: list[int] = []

    def take(self, milliseconds: int, pointing_at: QWidget | None = None) -> None:
        frame = Image.fromarray(self._user.look())
        if pointing_at:
            tip = pointing_at.mapTo(self._user.window, pointing_at.rect().center())
            corners = np.add(_ARROW, (tip.x(), tip.y())) * self._user.window.devicePixelRatioF()
            ImageDraw.Draw(frame).polygon(corners.ravel().tolist(), "white", "black", 2)
        size = _GIF_WIDTH, round(_GIF_WIDTH * frame.height / frame.width)
        self._frames.append(frame.resize(size, Image.Resampling.LANCZOS))
        self._times.append(milliseconds)

    def save(self, path: Path) -> None:
        # One palette and no dithering, so that a frame holds only what has changed.
        sheet = Image.fromarray(
            np.vstack([np.asarray(f) for f in self._frames[:1] + self._frames[-6:]])
        )
        palette = sheet.quantize(_GIF_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2)
        first, *rest = (f.quantize(palette=palette, dither=Image.Dither.NONE) for f in self._frames)
        first.save(path, save_all=True, append_images=rest, duration=self._times, loop=0)


def curve(points: list[tuple[int, int]]) -> list[tuple[float, float]]:
    """A hand's line through the points, made by cutting their corners."""
    line = np.array(points, float)
    for _ in range(2):
        cuts = np.stack([0.75 * line[:-1] + 0.25 * line[1:], 0.25 * line[:-1] + 0.75 * line[1:]], 1)
        line = np.vstack([line[:1], cuts.reshape(-1, 2), line[-1:]])
    return [(x, y) for x, y in line.tolist()]


def perform(user: User) -> None:
    film, cards, moves = Film(user), user.window.gallery.strip.cards, itertools.count()
    user.press("Ctrl+N")
    user.write("coffee")
    user.press("Return")
    user.settle()
    film.take(700)
    user.drag(curve(_STROKE), after_move=lambda: None if next(moves) % 12 else film.take(60))
    user.settle()
    film.take(900)
    for stroke in _SHADOW:
        user.drag(curve(stroke), RIGHT)
        user.settle()
        film.take(600)
    user.hover(user.window.status)
    Image.fromarray(user.look()).save(OUT / "window.png", optimize=True)
    film.take(1200)
    for card in (cards[0], cards[4], cards[2]):
        user.hover(card)
        film.take(750, card)
    user.click(cards[2])
    film.take(700, cards[2])
    user.click(user.window.toolbar.accept)
    user.settle()
    film.take(1600, user.window.toolbar.accept)
    film.save(OUT / "demo.gif")


def main() -> None:
    os.environ.update(QT_QPA_PLATFORM="offscreen", QT_SCALE_FACTOR="1.25")
    OUT.mkdir(parents=True, exist_ok=True)
    start_qt()
    with scratch_folder() as scratch:
        user = User(1280, 800)
        user.command("theme_dark")
        user.open(Path(shutil.copytree(asset_path("samples"), scratch / "samples"), "coffee.png"))
        perform(user)
        user.close()


if __name__ == "__main__":
    main()
