"""Makes the README's screenshot and animation from the real window, on the sample photo.

Run `python -m scripts.screenshots`. It needs the best model, and no display.
"""

import os
import shutil
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from PySide6.QtWidgets import QWidget

from divseg_engine.core.resources import asset_path
from divseg_engine.models import registry
from divseg_gui.app.application import start_qt
from tests.gui.driver import User, scratch_folder

OUT = Path(__file__).parents[1] / "docs" / "images"
_GIF_WIDTH, _GIF_COLOURS = 900, 255
_ARROW = np.array([(0, 0), (0, 19), (5, 15), (8, 22), (11, 21), (8, 14), (14, 14)])

_ON_THE_COFFEE = 290, 150  # in the sample's pixels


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


def perform(user: User) -> None:
    film, cards = Film(user), user.window.gallery.card_row.cards
    user.press("Ctrl+N")
    user.write("coffee")
    user.press("Return")
    user.move(_ON_THE_COFFEE)
    user.settle()
    film.take(900)
    user.dab(_ON_THE_COFFEE)
    user.settle()
    user.hover(user.window.status)
    Image.fromarray(user.look()).save(OUT / "window.png", optimize=True)
    film.take(1400)
    choices = [card for card in cards if card.content and not card.content.caption]
    for card in choices:
        user.hover(card)
        film.take(850, card)
    user.click(choices[-1])
    film.take(700, choices[-1])
    user.click(user.window.toolbar.accept)
    user.settle()
    film.take(1600, user.window.toolbar.accept)
    film.save(OUT / "demo.gif")


def main() -> None:
    os.environ.update(QT_QPA_PLATFORM="offscreen", QT_SCALE_FACTOR="1.25")
    if registry.missing(registry.best()):
        raise SystemExit("The pictures show the best model: run `divseg model download`.")
    OUT.mkdir(parents=True, exist_ok=True)
    start_qt()
    with scratch_folder(with_models=True) as scratch:
        user = User(1280, 800)
        user.command("theme_dark")
        user.open(Path(shutil.copytree(asset_path("samples"), scratch / "samples"), "coffee.png"))
        perform(user)
        user.close()


if __name__ == "__main__":
    main()
