"""How long a folder of 20,000 photos takes to show its first in an open window, against 20."""

import argparse
import os
import shutil
import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PIL import Image

from benchmarks.timing import machine, print_table, seconds
from divseg_engine.core.resources import asset_path, user_path
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from divseg_gui.app.application import start_qt
from divseg_gui.app.garbage_collection import GarbageCollector
from tests.gui.driver import User

FEW, MANY = 20, 20_000
SIZES = {"0.24 MP": (600, 400), "12 MP": (4242, 2828)}


def make_folder(folder: Path, count: int, size: tuple[int, int], *, labelled: bool) -> Path:
    """All in one folder, which is the slowest layout. The photos are links to one file."""
    folder.mkdir()
    first, *others = (f"IMG_{number}.jpg" for number in range(1, count + 1))
    with Image.open(asset_path("samples", "coffee.png")) as sample:
        sample.convert("RGB").resize(size).save(folder / first)
    for name in others:
        (folder / name).hardlink_to(folder / first)
    if labelled:
        project = LabelProject.open(folder)
        mask = Mask.from_box((50, 50, 350, 350), (size[1], size[0]))
        item = LabelObject(1, project.ensure_classes(["cup"])["cup"], mask)
        project.update(first, lambda labels: labels.with_all([item]))
        for name in others:
            project.labels_path(name).hardlink_to(project.labels_path(first))
    return folder


def show_first(user: User, folder: Path) -> None:
    user.session.opener.open(folder)
    user.wait_until(lambda: user.session.photo.document)
    user.window.repaint()


def from_the_start_screen(user: User, folder: Path) -> float:
    taken = seconds(partial(show_first, user, folder))
    user.session.opener.close_project()
    user.settle()
    return taken


def medians(measure: Callable[[Path], float], folders: list[Path], repeats: int) -> list[float]:
    """The folders take turns. No bookmark names the first photo, so it has to be found."""

    def afresh(folder: Path) -> float:
        shutil.rmtree(user_path("bookmarks"), ignore_errors=True)
        return measure(folder)

    rounds = [[afresh(folder) for folder in folders] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def compare(root: Path, repeats: int) -> None:
    user, rows = User(), []
    GarbageCollector(user.window)
    user.settle()
    for title, size in SIZES.items():
        folders = [
            make_folder(root / f"{title}-{count}-{labelled}", count, size, labelled=labelled)
            for count, labelled in ((FEW, False), (MANY, False), (MANY, True))
        ]
        times = medians(partial(from_the_start_screen, user), folders, repeats)
        rows.append((title, *(f"{1000 * each:.0f} ms ({each / times[0]:.2f}x)" for each in times)))
    user.close()
    header = "Photos", FEW, f"{MANY:,} new", f"{MANY:,} labelled"
    print_table(f"Time until the first photo is painted. {machine()}", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    start_qt()
    with tempfile.TemporaryDirectory() as root:
        os.environ["DIVSEG_HOME"] = str(Path(root, "home"))
        compare(Path(root), arguments.repeats)


if __name__ == "__main__":
    main()
