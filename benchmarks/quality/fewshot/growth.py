"""Measure memory and a stroke's time with some examples, and with ten times as many.

Nuclei of `stained-nuclei` are accepted in one process, and the class is fitted after each step, as
in the window. A step is one object in the first trial, and a whole photo in the second.
"""

import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import psutil

from benchmarks.project.export_memory import in_new_process, peak_megabytes
from benchmarks.quality.fewshot.speed import prepared
from benchmarks.timing import data_parser, machine, print_table
from divseg_engine import Examples, load_image
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.models import registry
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from evaluation.draft_episodes import instance_photos
from evaluation.everyday import EverydayPhoto

_GROWTH, _STROKES = 10, 15
_FEW = {"objects": 7, "photos": 3}


def steps(photo: EverydayPhoto, unit: str) -> Iterator[PhotoLabels]:
    height, width = photo.objects[0].shape
    objects = tuple(LabelObject(n, 1, mask) for n, mask in enumerate(photo.objects, 1))
    blank = PhotoLabels(width, height, "")
    if unit == "photos":
        yield replace(blank, objects=objects, done=True)
    else:
        yield from (replace(blank, objects=objects[: n + 1]) for n in range(_FEW[unit]))


def stroke_times(photo: EverydayPhoto, model: str, likes: list[Examples | None]) -> np.ndarray:
    """Return the median CPU seconds of a click on an object, for each of the examples in turn."""
    segmenters, times = [prepared(load_image(photo.path), model) for _ in likes], []
    for mask in photo.objects[:_STROKES]:
        for segmenter, like in zip(segmenters, likes, strict=True):
            start = time.process_time()
            segmenter.propose(_click(mask), like=like)
            times.append(time.process_time() - start)
    return np.median(np.reshape(times, (-1, len(likes))), axis=0)


def _click(mask: Mask) -> np.ndarray:
    scribbles, pixels = np.zeros(mask.shape, np.uint8), np.argwhere(mask.to_array())
    scribbles[tuple(pixels[len(pixels) // 2])] = 1
    return scribbles


def trial(data: Path, model: str, unit: str) -> list[list[str]]:
    photos, rows, likes = instance_photos(data, "stained-nuclei"), [], []
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(photos[0].path.parent, folder, dirs_exist_ok=True)
        project = LabelProject.open(Path(folder))
        project.ensure_classes(["nucleus"])
        trainer, count = FewShotTrainer(project, model), 0
        for photo in photos[: _GROWTH if unit == "objects" else _GROWTH * _FEW[unit]]:
            segmenter = prepared(load_image(photo.path), model)
            for labels in steps(photo, unit):
                trainer.train_on_photo(photo.path.name, labels, segmenter)
                if (count := count + 1) in (_FEW[unit], _GROWTH * _FEW[unit]):
                    megabytes = psutil.Process().memory_info().rss / 1e6, peak_megabytes()
                    rows.append([f"{count} {unit}", *(f"{x:.0f}" for x in megabytes)])
                    likes.append(trainer.examples(1))
    without, *times = stroke_times(photos[-1], model, [None, *likes])
    return [[*row, f"{each / without:.2f}"] for row, each in zip(rows, times, strict=True)]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.best().name)
    arguments = parser.parse_args()
    trials = (in_new_process(trial, arguments.data, arguments.model, unit) for unit in _FEW)
    rows = chain.from_iterable(trials)
    print_table(machine(), ["Accepted", "MB", "Peak MB", "A click, over one without"], rows)


if __name__ == "__main__":
    main()
