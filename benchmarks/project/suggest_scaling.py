"""`suggest` on a few photos and on ten times as many: its time, its memory, and a second run."""

import argparse
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from benchmarks.project.export_memory import in_new_process, peak_megabytes
from benchmarks.timing import machine, print_table
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.sources.suggest import suggest_job
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject

SHAPE = 360, 480
LABELLED, GROWTH = 3, 10


def make_project(folder: Path, count: int) -> None:
    """Three discs a photo. The first photos are labelled, and `count` more are not."""
    folder.mkdir()
    project, random = LabelProject.open(folder), np.random.default_rng(0)
    class_id = project.ensure_classes(["disc"])["disc"]
    y, x = np.indices(SHAPE)
    for number in range(LABELLED + count):
        discs = [np.hypot(x - at, y - random.integers(60, 300)) < 45 for at in (80, 240, 400)]
        colours = np.where(np.any(discs, axis=0)[..., None], (30, 120, 210), (130, 60, 30))
        pixels = colours + random.integers(0, 30, colours.shape)
        cv2.imwrite(str(folder / f"{number}.jpg"), pixels.astype(np.uint8))
        if number < LABELLED:
            masks = enumerate(map(Mask.from_array, discs), 1)
            objects = tuple(LabelObject(n, class_id, mask) for n, mask in masks)
            project.update(f"{number}.jpg", partial(replace, objects=objects, done=True))


def measure(folder: Path, model: str) -> tuple[float, float, float, int]:
    """CPU seconds a photo after the first, of a second run in all, peak megabytes, and drafts."""
    project, ends = LabelProject.open(folder), []
    job = suggest_job(FewShotTrainer(project, model))
    job.run(job.plan(), on_photo=lambda _: ends.append(time.process_time()))
    start = time.process_time()
    job = suggest_job(FewShotTrainer(project, model))
    job.run(job.plan())
    again = time.process_time() - start
    drafts = sum(x.count(project.classes, draft=True) for x in project.scan().summaries.values())
    return (ends[-1] - ends[0]) / (len(ends) - 1), again, peak_megabytes(), drafts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=int, default=10, help="in the smaller folder")
    parser.add_argument("--model", default="basic")
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        for count in (arguments.photos, arguments.photos * GROWTH):
            in_new_process(make_project, folder := Path(scratch, str(count)), count)
            each, again, peak, drafts = in_new_process(measure, folder, arguments.model)
            rows.append((count, drafts, f"{each:.2f}", f"{again:.1f}", f"{peak:.0f}"))
    header = "photos", "drafts", "CPU s a photo", "CPU s to run again", "peak MB"
    print_table(f"suggest with {arguments.model} ({machine()})", header, rows)


if __name__ == "__main__":
    main()
