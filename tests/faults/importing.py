"""COCO files of rectangles, for the tests of what all imports share."""

import json

import numpy as np

from divseg_engine.project.project import LabelProject
from tests.transfer.foreign import HEIGHT, SHAPE, WIDTH

CAT, DOG = (20, 30, 60, 80), (90, 40, 140, 100)
# It has an IoU of 0.83 with `CAT`.
TALLER_CAT = 20, 30, 60, 90


def thing(name, box, photo="a.jpg", **fields):
    x0, y0, x1, y1 = box
    outline = [[x0, y0, x1, y0, x1, y1, x0, y1]]
    return {"name": name, "photo": photo, "segmentation": outline} | fields


def only_box(name, box, photo="a.jpg", **fields):
    x0, y0, x1, y1 = box
    return thing(name, box, photo, segmentation=[], bbox=[x0, y0, x1 - x0, y1 - y0], **fields)


def coco(*things, photos=(), categories=None, shape=SHAPE):
    """`photos` lists further photos, and `categories` has the records by the things' names."""
    photos = list(dict.fromkeys([*(x["photo"] for x in things), *photos]))
    categories = categories or {x["name"]: {"name": x["name"]} for x in things}
    image_ids = {name: n for n, name in enumerate(photos, 1)}
    class_ids = {name: n for n, name in enumerate(categories, 1)}
    return {
        "images": [
            {"id": n, "file_name": name, "width": shape[1], "height": shape[0]}
            for name, n in image_ids.items()
        ],
        "categories": [{"id": class_ids[key]} | record for key, record in categories.items()],
        "annotations": [
            {"id": n, "image_id": image_ids[x["photo"]], "category_id": class_ids[x["name"]]}
            | {key: value for key, value in x.items() if key not in ("name", "photo")}
            for n, x in enumerate(things, 1)
        ],
    }


def load(desk, content, *options, status=0):
    desk.load({"x.json": content}, *options, at="x.json", status=status)


def labels(desk, photo="a.jpg"):
    return LabelProject.open(desk.photos).read(photo)


def boxes(desk, photo="a.jpg"):
    """Return each object's class name and box, in the stored order."""
    project = LabelProject.open(desk.photos)
    objects = found.objects if (found := project.read(photo)) else ()
    return [(project.classes[x.class_id].name, x.mask.box) for x in objects]


def stored(desk):
    """Return the label files and the live classes."""
    folder = desk.photos / "divseg-labels"
    files = {x.name: json.loads(x.read_bytes()) for x in folder.glob("*.jpg.json")}
    return files, list(LabelProject.open(desk.photos).classes)


def painted(*regions):
    """Return an image with each (box, value) filled in."""
    values = np.zeros((HEIGHT, WIDTH), np.uint8)
    for (x0, y0, x1, y1), value in regions:
        values[y0:y1, x0:x1] = value
    return values
