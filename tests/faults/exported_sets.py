"""Small projects of distinct photos, and the subsets of their exports."""

import json
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from divseg_engine.cli.main import main
from divseg_engine.project.project import LabelProject
from tests.transfer.projects import box, label

WIDTH, HEIGHT = 160, 120
SUBSETS = "train", "val", "test"


def scene(seed, width=WIDTH, height=HEIGHT):
    """Return a picture with texture at several scales, as a real photo has."""
    random = np.random.default_rng(seed)
    layers = (random.normal(0, 25, (height // cell, width // cell, 3)) for cell in (4, 10, 30))
    pixels = sum(cv2.resize(x, (width, height), interpolation=cv2.INTER_CUBIC) for x in layers)
    return Image.fromarray(np.clip(120 + pixels, 0, 255).astype(np.uint8))


def add_photos(folder, photos, first_seed=0, kind="cat"):
    """Add photos with one object each. `photos` holds names, or maps them to pictures."""
    if not isinstance(photos, dict):
        photos = {name: scene(seed) for seed, name in enumerate(photos, first_seed)}
    for name, picture in photos.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        picture.save(folder / name)
    project = LabelProject.open(folder)
    for name, picture in photos.items():
        label(project, name, [(kind, box(10, 10, 40, 40, picture.size[::-1]))])
    return project


def numbered(count, start=0):
    return [f"p{number:02}.png" for number in range(start, start + count)]


def export(folder, out, *options, kind="coco"):
    return main(["export", str(folder), "--format", kind, "--out", str(out), *map(str, options)])


def sides(out):
    """Map the stem of each exported photo to its subset, or to "" if the export has none."""
    if lists := sorted(out.glob("VOCdevkit/*/ImageSets/Segmentation/*.txt")):
        return {x: f.stem for f in lists if f.stem in SUBSETS for x in f.read_text().split()}
    if (index := out / "cutouts.json").exists():
        return {x["photo"]: _subset(Path(x["file"])) for x in json.loads(index.read_text())}
    photos = (path for path in out.rglob("*") if path.suffix in (".png", ".jpg"))
    return {path.stem: _subset(path.relative_to(out)) for path in photos}


def held_out(out):
    return {stem for stem, side in sides(out).items() if side == "val"}


def _subset(path):
    return next((part for part in path.parts if part in SUBSETS), "")
