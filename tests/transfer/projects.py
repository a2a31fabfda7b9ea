"""Small projects on disk, and ways to move labels in and out of them."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image

from divseg_engine.formats.catalogue import (
    EXPORT_FORMATS,
    FORMATS,
    ExportOptions,
    ImportOptions,
)
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exporting.write import export_project
from divseg_engine.transfer.importing.steps import apply_import, plan_import

SHAPE = 32, 40
STYLES = [(name, style) for name in EXPORT_FORMATS for style in FORMATS[name].styles or [""]]
# The styles that `test_export_layouts.py` reads as their tools do.
TOOL_STYLES = [
    *[("coco", "roboflow"), ("voc", "cvat"), ("yolo", "boxes"), ("png", "tiff")],
    *[("png", "stardist"), ("geojson", "map"), ("geojson", "pixels")],
    *[("csv", "comma"), ("csv", "semicolon"), ("coco", "panoptic")],
]
VOC = "VOCdevkit/VOC2012"
# NumPy 2 warns of something inside the decoder of pycocotools.
USES_PYCOCOTOOLS = pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")


def import_labels(project, options, progress=None, cancel=None, outliner=None):
    with plan_import(project, options, progress, cancel) as plan:
        return apply_import(project, plan, progress, cancel, outliner)


def box(x0, y0, x1, y1, shape=SHAPE):
    mask = np.zeros(shape, bool)
    mask[y0:y1, x0:x1] = True
    return mask


def ring(shape=SHAPE):
    y, x = np.indices(shape)
    return np.abs(np.hypot(x - 15.5, y - 15.5) - 10) < 4


def save_photo(path, shape=SHAPE, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    noise = np.random.default_rng(list(path.name.encode())).integers(0, 256, (*shape, 3), np.uint8)
    Image.fromarray(noise).save(path, **options)


def label(project, photo, objects, *, done=False, **flags):
    """Give a photo these (class name, boolean array) objects."""
    ids = project.ensure_classes([name for name, _ in objects])
    items = tuple(
        LabelObject(number, ids[name], Mask.from_array(mask), **flags)
        for number, (name, mask) in enumerate(objects, 1)
    )
    project.update(photo, lambda labels: replace(labels, objects=items, done=done))


def make_project(folder, photos, shape=SHAPE):
    """`photos` gives each name its objects. An empty list is done, and None is unvisited."""
    for name in photos:
        save_photo(folder / name, shape)
    project = LabelProject.open(folder)
    for name, objects in photos.items():
        if objects is not None:
            label(project, name, objects, done=not objects)
    return project


def objects_of(project, photo):
    """As (class name, Mask), in an order that does not depend on their ids."""
    labels = project.read(photo)
    objects = labels.objects if labels else ()
    return in_order((project.classes[item.class_id].name, item.mask) for item in objects)


def expected(objects):
    return in_order((name, Mask.from_array(mask)) for name, mask in objects)


def in_order(objects):
    return sorted(objects, key=lambda item: (item[0], item[1].edges.tolist()))


def export(project, out, kind, style="", val_share=0, **options):
    return export_project(project, out, ExportOptions(kind, style, val_share, **options))


def load(project, kind, source, **options):
    return import_labels(project, ImportOptions(kind, source, **options))


def read_json(path):
    return json.loads(path.read_bytes())


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))
    return path


def pixels(path):
    with Image.open(path) as image:
        return np.array(image)


def contents(folder):
    """Every file below a folder, hidden ones too."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def yolo_masks(file, shape=SHAPE):
    """Each line's class and mask, rasterised as Ultralytics does for training."""
    found = []
    for number, *fields in map(str.split, file.read_text().splitlines()):
        points = np.array(fields, np.float32).reshape(-1, 2) * np.float32(shape[::-1])
        assert len(points) >= 3
        mask = cv2.fillPoly(np.zeros(shape, np.uint8), [points.astype(np.int32)], 1)
        found.append((int(number), mask > 0))
    return found
