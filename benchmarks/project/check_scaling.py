"""`check` and `refine` on a few photos and on ten times as many: time, memory, and a second run."""

import argparse
import contextlib
import io
import os
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from benchmarks.project.export_memory import in_new_process, peak_megabytes
from benchmarks.timing import machine, print_table
from divseg_engine.cli.main import main as divseg
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject

SHAPE, GROWTH = (120, 160), 10


def make_project(folder: Path, count: int) -> None:
    """Two discs per photo. The mask of the first is too wide."""
    folder.mkdir()
    project, random = LabelProject.open(folder), np.random.default_rng(0)
    class_id, (y, x) = project.ensure_classes(["disc"])["disc"], np.indices(SHAPE)
    for number in range(count):
        first, second = (np.hypot(x - at, y - random.integers(30, 90)) for at in (40, 120))
        colours = np.where((np.minimum(first, second) < 20)[..., None], (30, 120, 210), 60)
        pixels = colours + random.integers(0, 30, colours.shape)
        cv2.imwrite(str(folder / f"{number}.png"), pixels.astype(np.uint8))
        masks = enumerate(map(Mask.from_array, (first < 25, second < 20)), 1)
        objects = tuple(LabelObject(n, class_id, mask) for n, mask in masks)
        project.update(f"{number}.png", partial(replace, objects=objects, done=True))


def measure(command: list[str]) -> tuple[float, float, float]:
    """Return the CPU seconds of a first and of a second run, and the peak megabytes."""
    times = [time.process_time()]
    for _ in range(2):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            status = divseg(command)
        assert status == 0
        times.append(time.process_time())
    return times[1] - times[0], times[2] - times[1], peak_megabytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=int, default=10, help="in the smaller folder")
    arguments, rows = parser.parse_args(), []
    for count in (arguments.photos, arguments.photos * GROWTH):
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["DIVSEG_HOME"] = str(Path(scratch, "home"))
            make_project(folder := Path(scratch, "photos"), count)
            for name in ("check", "refine"):
                first, again, peak = in_new_process(measure, [name, str(folder), "--jobs", "1"])
                rows.append((name, count, f"{first:.1f}", f"{again:.1f}", f"{peak:.0f}"))
    header = "command", "photos", "CPU s", "CPU s to run again", "peak MB"
    print_table(f"With basic ({machine()})", header, sorted(rows))


if __name__ == "__main__":
    main()
