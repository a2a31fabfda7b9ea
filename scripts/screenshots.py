"""Makes the manual's screenshots and animation from the real window, on the sample photos.

Run `python -m scripts.screenshots`. It needs the best model, and no display.
"""

import json
import os
import shutil
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from PySide6.QtWidgets import QWidget

from divseg_engine.cli.main import main as divseg
from divseg_engine.core.resources import asset_path
from divseg_engine.models import registry
from divseg_gui.app.application import start_qt
from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog
from tests.gui.driver import User, scratch_folder

OUT = Path(__file__).parents[1] / "docs" / "images"
_GIF_WIDTH, _GIF_COLOURS = 900, 255
_ARROW = np.array([(0, 0), (0, 19), (5, 15), (8, 22), (11, 21), (8, 14), (14, 14)])

# These are in the samples' pixels. A box is (x, y, width, height), as in COCO.
_ON_THE_COFFEE = 290, 150
_CAT_BOXES = {"eye": [(134, 84, 76, 64), (291, 110, 54, 50)], "nose": [(230, 220, 68, 50)]}


class Animation:
    """Collects frames of the window, and saves them as a GIF."""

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


def save_screenshot(user: User, name: str, widget: QWidget | None = None) -> None:
    Image.fromarray(user.look(widget)).save(OUT / name, optimize=True)


def show_labelling(user: User, folder: Path) -> None:
    """Click the coffee, look through the gallery, and accept a proposal."""
    user.open(folder / "coffee.png")
    animation, cards = Animation(user), user.window.gallery.card_row.cards
    user.press("Ctrl+N")
    user.write("coffee")
    user.press("Return")
    user.move(_ON_THE_COFFEE)
    user.settle()
    animation.take(900)
    user.dab(_ON_THE_COFFEE)
    user.settle()
    user.hover(user.window.status)
    save_screenshot(user, "window.png")
    animation.take(1400)
    choices = [card for card in cards if card.content and not card.content.caption]
    for card in choices:
        user.hover(card)
        animation.take(850, card)
    user.click(choices[-1])
    animation.take(700, choices[-1])
    user.click(user.window.toolbar.accept)
    user.settle()
    animation.take(1600, user.window.toolbar.accept)
    animation.save(OUT / "demo.gif")


def draft_from_boxes(folder: Path) -> None:
    """Import boxes around the cat's eyes and nose, which the model turns into drafts."""
    categories = [{"id": number, "name": name} for number, name in enumerate(_CAT_BOXES, 1)]
    annotations = [
        {"image_id": 1, "category_id": number, "bbox": box}
        for number, boxes in enumerate(_CAT_BOXES.values(), 1)
        for box in boxes
    ]
    images = [{"id": 1, "file_name": "chelsea.png"}]
    file = folder.parent / "boxes.json"
    file.write_text(
        json.dumps({"images": images, "categories": categories, "annotations": annotations})
    )
    if status := divseg(["import", str(folder), "--from", str(file), "--boxes"]):
        raise SystemExit(status)


def show_review(user: User, folder: Path) -> None:
    """Go to the cat's first draft, and then accept all of them."""
    draft_from_boxes(folder)
    user.open(folder / "chelsea.png")
    user.command("reload")
    user.settle()
    user.command("next_draft")
    user.settle()
    user.hover(user.window.status)
    save_screenshot(user, "review.png")
    user.command("accept_drafts")
    user.settle()


def show_export(user: User) -> None:
    """Open the export dialog, and close it without exporting."""
    user.command("export_dataset")
    dialog = user.dialog(ExportDialog)
    dialog.out.edit.setText("~/dataset")  # The default would show the temporary folder.
    user.settle()
    save_screenshot(user, "export.png", dialog)
    dialog.reject()


def main() -> None:
    os.environ.update(QT_QPA_PLATFORM="offscreen", QT_SCALE_FACTOR="1.25")
    if registry.missing(registry.best()):
        raise SystemExit("The pictures show the best model: run `divseg model download`.")
    OUT.mkdir(parents=True, exist_ok=True)
    start_qt()
    with scratch_folder(with_models=True) as scratch:
        user = User(1280, 800)
        user.command("theme_dark")
        folder = Path(shutil.copytree(asset_path("samples"), scratch / "samples"))
        show_labelling(user, folder)
        show_review(user, folder)
        show_export(user)
        user.close()


if __name__ == "__main__":
    main()
