"""What preparing the next photos costs the window: a click's time, and the peak of memory.

It uses the best model that is downloaded, and an empty feature cache.
"""

import argparse
import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
import psutil
from PIL import Image
from PySide6.QtTest import QTest

from benchmarks.timing import machine, print_table
from divseg_engine import load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.models import cache, registry
from divseg_gui.app.application import start_qt
from divseg_gui.app.garbage_collection import GarbageCollector
from tests.gui.driver import LEFT, NO_KEYS, User, scratch_folder

_PRESS_SECONDS = 0.1  # for which a click holds the button down
_REST_SECONDS = 0.3  # between an answer and the next click


class Clicker:
    def __init__(self, user: User) -> None:
        self._user = user
        self.peak_bytes = 0

    def wait(self, until: Callable[[], object]) -> None:
        process = psutil.Process()

        def looked() -> object:
            self.peak_bytes = max(self.peak_bytes, process.memory_info().rss)
            return until()

        self._user.wait_until(looked)

    def rest(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def click(self) -> float:
        """The seconds from the release to the proposals."""
        user, (height, width) = self._user, self._user.document.shape
        user.press("Esc")
        self.rest(_REST_SECONDS)
        at, window = user.position((0.48 * width, 0.35 * height)), user.window.windowHandle()
        QTest.mousePress(window, LEFT, NO_KEYS, at)
        self.rest(_PRESS_SECONDS)
        start = time.perf_counter()
        QTest.mouseRelease(window, LEFT, NO_KEYS, at)
        self.wait(lambda: not user.features.proposer.busy)
        return time.perf_counter() - start


def write_photos(folder: Path, count: int, width: int) -> Path:
    sample = cv2.resize(load_image(asset_path("samples", "coffee.png")), (width, width * 2 // 3))
    folder.mkdir()
    for number in range(count):
        Image.fromarray(np.roll(sample, 8 * number, axis=1)).save(folder / f"{number}.jpg")
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--width", type=int, default=4242, help="of the photos, in pixels")
    parser.add_argument("--clicks", type=int, default=7)
    arguments = parser.parse_args()
    model = registry.resolve(registry.AUTO)
    if not model.model.needs:
        raise SystemExit("This needs a downloaded model: run `divseg model download`.")
    start_qt()
    with scratch_folder(with_models=True) as scratch:
        os.environ[cache.FOLDER_VARIABLE] = str(scratch / "features")
        user = User()
        clicker, models = Clicker(user), user.features.models
        user.session.opener.open(write_photos(scratch / "photos", 3, arguments.width))
        clicker.wait(lambda: models.usable == model)
        GarbageCollector(user.window)
        clicker.click()  # loads the networks
        busy = [clicker.click() for _ in range(arguments.clicks) if models.busy]
        clicker.wait(lambda: user.settled)
        idle = [clicker.click() for _ in range(arguments.clicks)]
        user.close()
    if not busy:
        raise SystemExit("The next photos were ready before the first click.")
    during, after = statistics.median(busy), statistics.median(idle)
    header = "Clicks meanwhile", "Meanwhile, ms", "Afterwards, ms", "Ratio", "Peak memory, GB"
    times = f"{1000 * during:.0f}", f"{1000 * after:.0f}", f"{during / after:.2f}"
    row = len(busy), *times, f"{clicker.peak_bytes / 1e9:.2f}"
    print_table(f"A click while `{model.name}` prepares ahead ({machine()})", header, [row])


if __name__ == "__main__":
    main()
