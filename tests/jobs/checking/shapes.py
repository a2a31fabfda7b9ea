"""A folder of orange discs and green squares, with labels into which mistakes can be planted."""

from dataclasses import replace
from functools import partial

import numpy as np
from PIL import Image

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject

SHAPE = 96, 144
NAMES = "0.png", "1.png", "2.png", "3.png"
DISC, SQUARE = 1, 2  # the ids of both the classes and each photo's first two objects
_Y, _X = np.indices(SHAPE)


def disc(x, y, radius=15):
    return Mask.from_array(np.hypot(_X - x, _Y - y) < radius)


def true_objects(name):
    y = 26 + 3 * NAMES.index(name)
    square = Mask.from_box((96, y - 14, 124, y + 14), SHAPE)
    masks = (DISC, disc(30, y)), (SQUARE, square), (DISC, disc(68, 70))
    return [LabelObject(number, *pair) for number, pair in enumerate(masks, 1)]


def make_project(folder):
    folder.mkdir(exist_ok=True)
    project = LabelProject.open(folder)
    project.ensure_classes(["disc", "square"])
    for seed, name in enumerate(NAMES):
        pixels, objects = np.full((*SHAPE, 3), (30, 60, 130)), tuple(true_objects(name))
        for item in objects:
            pixels[item.mask.to_array()] = (
                (220, 120, 30) if item.class_id == DISC else (40, 200, 90)
            )
        pixels += np.random.default_rng(seed).integers(0, 16, pixels.shape)
        Image.fromarray(pixels.astype(np.uint8)).save(folder / name)
        project.update(name, partial(replace, objects=objects, done=True))
    return project


def change(project, name, object_id, **fields):
    project.update(name, lambda x: x.replacing([replace(x.find(object_id), **fields)]))


def bloat(project, name, **fields):
    """Make the outline of the photo's second disc too wide."""
    change(project, name, 3, mask=disc(68, 70, 20), **fields)


def plant_mistakes(project):
    """Plant one mistake of each kind, and return each one's photo by its kind."""
    change(project, "0.png", DISC, class_id=SQUARE)
    bloat(project, "1.png")
    project.update("2.png", lambda labels: labels.without([3]))
    project.update("3.png", lambda labels: labels.with_all([LabelObject(4, DISC, disc(70, 71))]))
    return dict(zip(("class", "outline", "missing", "duplicate"), NAMES, strict=True))
