"""Time learning and searching with 20 classes and with 200, on the same composed photos.

Each photo holds 20 discs, and each class has its own colour. The labelled photos are the same in
both runs, so only the number of classes differs.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.timing import print_table
from divseg_engine import Segmenter
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.sources.fewshot import find_all_classes
from divseg_engine.models import registry
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject

_SHAPE, _LABELLED, _QUERIES = (160, 200), 10, 2
_Y, _X = np.indices(_SHAPE)
_DISCS = [np.hypot(_X - x, _Y - y) < 12 for x in range(20, 200, 40) for y in range(20, 160, 40)]


def compose(seed: int, classes: int) -> tuple[np.ndarray, list[LabelObject]]:
    colours = np.random.default_rng(0).integers(60, 250, (classes, 3))
    photo, objects = np.full((*_SHAPE, 3), 20), []
    for place, disc in enumerate(_DISCS):
        index = (seed * len(_DISCS) + place) % classes
        photo[disc] = colours[index]
        objects.append(LabelObject(1, index + 1, Mask.from_array(disc)))
    return (photo + np.random.default_rng(seed).integers(-5, 6, photo.shape)).astype("u1"), objects


def finished(objects: list[LabelObject], labels: PhotoLabels) -> PhotoLabels:
    return replace(labels.with_all(objects), done=True)


def cpu_seconds(folder: Path, classes: int, model: str) -> list[float]:
    """Return the time to learn, and that to search one photo."""
    for seed in range(_LABELLED):
        Image.fromarray(compose(seed, classes)[0]).save(folder / f"{seed}.png")
    project = LabelProject.open(folder)
    project.ensure_classes([f"class {index}" for index in range(classes)])
    for seed in range(_LABELLED):
        project.update(f"{seed}.png", partial(finished, compose(seed, classes)[1]))
    trainer, start = FewShotTrainer(project, model), time.process_time()
    trainer.train_on_project()
    learnt = time.process_time()
    for seed in range(_LABELLED, _LABELLED + _QUERIES):
        segmenter = Segmenter(compose(seed, classes)[0], model)
        find_all_classes(segmenter, trainer.all_examples(), PhotoLabels(*_SHAPE[::-1], ""))
    return [learnt - start, (time.process_time() - learnt) / _QUERIES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.lightest().name)
    model, rows = parser.parse_args().model, []
    for classes in 20, 200:
        with tempfile.TemporaryDirectory() as folder:
            rows.append([classes, *(f"{x:.1f}" for x in cpu_seconds(Path(folder), classes, model))])
    print_table("CPU seconds", ["Classes", "Learning", "Searching a photo"], rows)


if __name__ == "__main__":
    main()
