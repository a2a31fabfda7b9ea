"""`divseg check` on labels in which one object in ten has a planted mistake.

A mistake is found if a finding of its kind lies on it, among twice as many first findings as there
are mistakes. Findings of all kinds count towards that limit. `coco` has the classes of
`labels/coco` with five objects of 32 x 32 pixels or more, and `coco-all` has every object.
"""

import json
import os
import shutil
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from pycocotools import mask as coco_mask

from benchmarks.quality.checking.stored import parser_for, stored
from benchmarks.timing import print_table
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.masks.reshaping import offset
from divseg_engine.jobs.checking.job import CheckJob
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.models import cache, registry
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from evaluation.episodes import SETS

# Shares of the square root of an object's area.
SHIFT, BLOAT, COPY_SHIFT = 0.25, 0.15, 0.05
MIN_AREA, MIN_OBJECTS = 32 * 32, 5

Labels = dict[Path, list[tuple[str, Mask]]]


def load_labels(data: Path, name: str) -> Labels:
    if name.startswith("coco"):
        return load_coco(data / "labels" / "coco", everything=name == "coco-all")
    folder, labels = next(data.glob(f"*/{name}")), {}
    for photo in sorted((folder / "images").iterdir()):
        with Image.open(folder / "instances" / f"{photo.stem}.png") as image:
            numbers = np.array(image)
        labels[photo] = [(name, Mask.from_array(numbers == n)) for n in np.unique(numbers) if n]
    return labels


def load_coco(folder: Path, *, everything: bool) -> Labels:
    file = json.loads((folder / "instances_train2017.json").read_bytes())
    names = {item["id"]: item["name"] for item in file["categories"]}
    records = [x for x in file["annotations"] if not x["iscrowd"]]
    if not everything:
        records = [x for x in records if x["area"] >= MIN_AREA]
        counts = Counter(x["category_id"] for x in records)
        records = [x for x in records if counts[x["category_id"]] >= MIN_OBJECTS]
    labels: Labels = {}
    for image in file["images"]:
        objects = labels[folder / "train2017" / image["file_name"]] = []
        for record in (x for x in records if x["image_id"] == image["id"]):
            parts = coco_mask.frPyObjects(record["segmentation"], image["height"], image["width"])
            if mask := Mask.from_array(coco_mask.decode(coco_mask.merge(parts))):
                objects.append((names[record["category_id"]], mask))
    return labels


def shifted(mask: Mask, share: float, random: np.random.Generator) -> Mask:
    angle, distance = random.uniform(0, 2 * np.pi), max(share * mask.area**0.5, 1)
    across, down = (round(distance * x) for x in (np.cos(angle), np.sin(angle)))
    columns, tops, bottoms = mask.runs
    return Mask.from_runs(columns + across, tops + down, bottoms + down, mask.shape) or mask


def plant(labels: Labels, kind: str, seed: int) -> list[tuple[str, Mask]]:
    """Change the labels in place, and return the photo and the mask of each mistake."""
    random, planted = np.random.default_rng(seed), []
    places = [(photo, index) for photo, own in labels.items() for index in range(len(own))]
    classes = sorted({name for own in labels.values() for name, _ in own})
    chosen = random.choice(len(places), max(round(len(places) / 10), 1), replace=False)
    for photo, index in (places[number] for number in sorted(chosen, reverse=True)):
        name, mask = labels[photo].pop(index)
        if kind == "class":
            labels[photo].append((str(random.choice([x for x in classes if x != name])), mask))
        elif kind == "duplicate":
            labels[photo] += [(name, mask), (name, shifted(mask, COPY_SHIFT, random))]
        elif kind == "outline":
            bloated = offset(mask, max(round(BLOAT * mask.area**0.5), 1))
            mask = bloated if random.random() < 0.5 else shifted(mask, SHIFT, random)
            labels[photo].append((name, mask))
        planted.append((photo.name, mask))
    return planted


def make_project(folder: Path, labels: Labels) -> LabelProject:
    """Return a project with these objects, in which no photo is done, as after an import."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    project = LabelProject.open(folder)
    ids = project.ensure_classes(sorted({name for own in labels.values() for name, _ in own}))
    for photo, own in labels.items():
        shutil.copyfile(photo, folder / photo.name)
        objects = tuple(LabelObject(n, ids[name], mask) for n, (name, mask) in enumerate(own, 1))
        project.update(photo.name, partial(replace, objects=objects))
    return project


def trial(labels: Labels, kind: str, seed: int, model: str, folder: Path) -> tuple[int, int]:
    """Return how many mistakes were found, and how many there are."""
    planted = plant(labels, kind, seed)
    job = CheckJob(project := make_project(folder, labels), model)
    job.learn(FewShotTrainer(project, model))
    job.run(job.names)
    first = [x for x in job.rank().findings[: 2 * len(planted)] if x.kind == kind]
    found = (
        any(x.photo == name and box_iou(x.item.mask.box, mask.box) >= 0.5 for x in first)
        for name, mask in planted
    )
    return sum(found), len(planted)


def main() -> None:
    parser = parser_for(__doc__, ["coco", *SETS])
    parser.add_argument("--kinds", nargs="+", default=["outline", "missing", "duplicate"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    arguments, rows = parser.parse_args(), []
    out = arguments.out.absolute() / arguments.model
    # The trials share their measurements, which are kept apart from the user's own.
    downloaded = registry.folders(registry.resolve(arguments.model))
    os.environ |= {cache.FOLDER_VARIABLE: str(cache.folder()), "DIVSEG_HOME": str(out / "home")}
    for weights, folder in downloaded.items():
        weights.use_folder(folder or weights.download_folder)
    for name in arguments.sets:
        for kind in ["class"] if name.startswith("coco") else arguments.kinds:
            totals = np.zeros(2, int)
            for seed in arguments.seeds:
                given = load_labels(arguments.data, name), kind, seed, arguments.model
                work = partial(trial, *given, out / "project")
                totals += stored(out / f"{name}-{kind}-{seed}.json", work)
            rows.append((name, kind, *totals, f"{totals[0] / totals[1]:.0%}"))
    header = "set", "mistake", "found", "planted", "share"
    print_table(f"Planted mistakes, with {arguments.model}", header, rows)


if __name__ == "__main__":
    main()
