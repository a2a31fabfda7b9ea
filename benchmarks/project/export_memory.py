"""An export's peak memory, for a few photos and for eight times as many."""

import argparse
import multiprocessing
import shutil
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import ExifTags, Image

from benchmarks.timing import machine, peak_megabytes, print_table
from divseg_engine.core.resources import asset_path
from divseg_engine.formats.catalogue import EXPORT_FORMATS, ExportOptions
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exporting.write import export_project

WIDTH, HEIGHT = 1500, 2000
GROWTH = 8


def make_project(folder: Path, count: int) -> None:
    """Photos that are stored sideways, so that every format has to decode each one."""
    folder.mkdir()
    sideways = Image.Exif()
    sideways[ExifTags.Base.Orientation] = 6
    with Image.open(asset_path("samples", "coffee.png")) as sample:
        sample.convert("RGB").resize((HEIGHT, WIDTH)).save(folder / "0.jpg", exif=sideways)
    for number in range(1, count):
        shutil.copyfile(folder / "0.jpg", folder / f"{number}.jpg")
    project = LabelProject.open(folder)
    class_id = project.ensure_classes(["ring"])["ring"]
    objects = []
    for number in range(1, 4):
        blank = np.zeros((HEIGHT, WIDTH), np.uint8)
        ring = cv2.circle(blank, (350 * number, 500 * number), 200, (1,), thickness=90)
        objects.append(LabelObject(number, class_id, Mask.from_array(ring)))
    for name in project.photos():
        project.update(name, partial(replace, objects=tuple(objects)))


def export_peak(folder: Path, kind: str) -> float:
    """This process's peak resident memory in megabytes, after the export."""
    with tempfile.TemporaryDirectory() as out:
        export_project(LabelProject.open(folder), Path(out), ExportOptions(kind))
    return peak_megabytes()


def in_new_process(work: Callable[..., Any], *arguments: object) -> Any:
    """A process's peak never falls, and its children start from it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=int, default=8, help="in the smaller folder")
    few = parser.parse_args().photos
    with tempfile.TemporaryDirectory() as scratch:
        folders = {count: Path(scratch, str(count)) for count in (few, few * GROWTH)}
        for count, folder in folders.items():
            in_new_process(make_project, folder, count)
        rows = []
        for kind in EXPORT_FORMATS:
            small, large = (in_new_process(export_peak, path, kind) for path in folders.values())
            rows.append((kind, f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}"))
    sizes = (f"{count} photos, {count * WIDTH * HEIGHT // 10**6} MP" for count in folders)
    print_table(f"Peak memory of an export in MB ({machine()})", ("format", *sizes, "ratio"), rows)


if __name__ == "__main__":
    main()
