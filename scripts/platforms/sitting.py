"""A short sitting in the real window, seen through screenshots and worked with xdotool."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageGrab

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import array_iou
from scripts.platforms.systems import System, open_scratch, running, wait_until

_DISC_COLOUR, _GROUND_COLOUR = (230, 20, 200), (40, 110, 60)
_ROWS, _COLUMNS = np.indices((300, 400))
_DISC = np.hypot(_ROWS - 150, _COLUMNS - 200) < 90
_PHOTO_NAME = "Grüße 图.png"
_COMPILING_SECONDS, _STEP_SECONDS = 900, 60
_LEAST_SHOWN_PIXELS = 20_000  # more than a thumbnail of the disc has
_LEAST_IOU = 0.95


def disc_photo() -> Image.Image:
    pixels = np.where(_DISC[..., None], _DISC_COLOUR, _GROUND_COLOUR)
    return Image.fromarray(pixels.astype(np.uint8))


def label_a_photo(
    system: System,
    work: Path,
    window_command: Sequence[str] = (),
    while_open: Callable[[int], None] = lambda pid: None,
) -> None:
    """Open a photo, draw a stroke, accept, quit and export. Leaves `window.png` in `work`."""
    with open_scratch() as scratch:
        folder, out = scratch / "photos", scratch / "out"
        folder.mkdir()
        folder.chmod(0o777)
        disc_photo().save(folder / _PHOTO_NAME)
        variables = system.variables | {"DIVSEG_HOME": system.spell(Path(scratch, "home"))}
        divseg = system.divseg
        screen = _Screen(variables["DISPLAY"])
        command = [*(window_command or divseg), system.spell(folder / _PHOTO_NAME)]
        with running(command, variables) as window:
            try:
                wait_until(lambda: _has_opened(window, screen), "the photo", _COMPILING_SECONDS)
                _draw_and_accept(screen, folder / "divseg-labels" / f"{_PHOTO_NAME}.json")
                while_open(window.pid)
            finally:
                screen.picture().save(work / "window.png")
            screen.act("key", "ctrl+q")
            if status := window.wait(_STEP_SECONDS):
                sys.exit(f"the window ended with the status {status}")
        export = ["export", system.spell(folder), "--format=coco", "--style=rle"]
        export += ["--out", system.spell(out)]
        subprocess.run([*divseg, *export], env=os.environ | variables, check=True)
        (annotation,) = json.loads(next(out.glob("annotations/*")).read_bytes())["annotations"]
    mask = Mask.from_rle(annotation["segmentation"]).to_array()
    iou = array_iou(mask, _DISC)
    if iou < _LEAST_IOU:
        sys.exit(f"the exported mask has an IoU of {iou:.2f} with the disc")
    print(f"The window works: one stroke gave an IoU of {iou:.3f}. See {work / 'window.png'}.")


class _Screen:
    def __init__(self, display: str) -> None:
        self._display = display

    def picture(self) -> Image.Image:
        return ImageGrab.grab(xdisplay=self._display)

    def act(self, *words: object) -> None:
        variables = os.environ | {"DISPLAY": self._display}
        subprocess.run(["xdotool", *map(str, words)], env=variables, check=True)
        time.sleep(0.1)

    def disc(self) -> tuple[int, int] | None:
        """The middle of the disc on the canvas, once that shows."""
        near = np.abs(np.asarray(self.picture(), int)[..., :3] - _DISC_COLOUR).max(axis=2) < 12
        rows, columns = np.nonzero(near)
        if len(rows) < _LEAST_SHOWN_PIXELS:
            return None
        return int(np.median(columns)), int(np.median(rows))


def _has_opened(window: subprocess.Popen[bytes], screen: _Screen) -> bool:
    if window.poll() is not None:
        sys.exit(f"the window ended at once, with the status {window.returncode}")
    return screen.disc() is not None


def _draw_and_accept(screen: _Screen, label_file: Path) -> None:
    def labels() -> dict[str, Any]:
        return json.loads(label_file.read_bytes()) if label_file.exists() else {}

    time.sleep(2)  # the panels settle
    x, y = screen.disc() or (0, 0)
    screen.act("mousemove", x - 60, y, "mousedown", 1)
    for step in range(-40, 61, 20):
        screen.act("mousemove", x + step, y + step // 4)
    screen.act("mouseup", 1)
    drawn = time.monotonic()
    wait_until(labels, "the stroke to be saved", _STEP_SECONDS)
    wait_until(lambda: "pick" in labels()["unfinished_by"][0], "the pick", _COMPILING_SECONDS)
    print(f"The first stroke's pick was on disk after {time.monotonic() - drawn:.0f} s.")
    screen.act("key", "Return")
    wait_until(lambda: labels()["objects"], "the object to be saved", _STEP_SECONDS)
    time.sleep(1)
