"""A photo with a cat and a dog, other tools' files for it, and the command that imports them.

It knows only the command line and the stored label files.
"""

import base64
import contextlib
import io
import json
import zipfile

import cv2
import numpy as np
from PIL import Image

from divseg_engine.cli.main import main

HEIGHT, WIDTH = SHAPE = 120, 160
CAT_CORNERS = [[20, 30], [60, 30], [60, 80], [20, 80]]
DOG_CORNERS = [[90, 50], [140, 40], [130, 100], [100, 95]]


def filled(corners):
    return cv2.fillPoly(np.zeros(SHAPE, np.uint8), [np.array(corners)], 1) > 0


def disc(x, y, radius, shape=SHAPE):
    rows, columns = np.indices(shape)
    return np.hypot(columns + 0.5 - x, rows + 0.5 - y) < radius


CAT, DOG = filled(CAT_CORNERS), filled(DOG_CORNERS)
PETS = [("cat", CAT), ("dog", DOG)]
FIGURES = {"cat": CAT_CORNERS, "dog": DOG_CORNERS}


def scene(seed=0, shape=SHAPE):
    blobs = np.random.default_rng(seed).integers(0, 256, (6, 8, 3), np.uint8)
    return cv2.resize(blobs, shape[::-1], interpolation=cv2.INTER_CUBIC)


def painted(cat, dog, ground=0):
    """A mask in these greys or colours."""
    cat, dog, ground = np.broadcast_arrays(*map(np.uint8, (cat, dog, ground)))
    return np.stack([ground, cat, dog])[CAT + 2 * DOG]


def encoded(pixels, kind="PNG", **options):
    stream = io.BytesIO()
    Image.fromarray(pixels * np.uint8(255) if pixels.dtype == bool else pixels).save(
        stream, kind, **options
    )
    return stream.getvalue()


def through_jpeg(pixels, quality):
    return np.array(Image.open(io.BytesIO(encoded(pixels, "JPEG", quality=quality))))


def run_lengths(mask, order="F"):
    flips = np.flatnonzero(np.diff(mask.ravel(order), prepend=False))
    return np.diff(flips, prepend=0, append=mask.size).tolist()


def coco(name="a.jpg", **image):
    return {
        "images": [{"id": 1, "file_name": name, "width": WIDTH, "height": HEIGHT} | image],
        "categories": [{"id": 1, "name": "cat"}, {"id": 2, "name": "dog"}],
        "annotations": [
            {"id": n, "image_id": 1, "category_id": n, "segmentation": [np.ravel(x).tolist()]}
            for n, x in enumerate(FIGURES.values(), 1)
        ],
    }


def labelme(path="a.jpg", photo=None, names=FIGURES):
    return {
        "shapes": [{"label": x, "points": FIGURES[x], "shape_type": "polygon"} for x in names],
        "imagePath": path,
        "imageData": photo and base64.b64encode(photo).decode(),
        "imageHeight": HEIGHT,
        "imageWidth": WIDTH,
    }


def yolo(*endings):
    return "".join(
        f"{n} {' '.join(f'{v:g}' for v in ((np.array(x) + 0.5) / SHAPE[::-1]).flat)} {ending}\n"
        for n, (x, ending) in enumerate(zip(FIGURES.values(), endings or ("", ""), strict=False))
    )


def as_bytes(name, content):
    if isinstance(content, np.ndarray):
        return encoded(
            content, Image.registered_extensions()["." + name.rpartition(".")[2].lower()]
        )
    if isinstance(content, dict | list):
        content = json.dumps(content, ensure_ascii=False, indent=1)
    return content.encode() if isinstance(content, str) else content


def zipped(files, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, as_bytes(name, content))
    return stream.getvalue()


class Desk:
    """`photos` is the project's folder, and `source` the one to import from."""

    def __init__(self, folder):
        self.photos, self.source, self.said = folder / "photos", folder / "source", ""
        self.photos.mkdir(parents=True)

    def put(self, files, folder=None):
        for name, content in files.items():
            path = (folder or self.source) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(as_bytes(name, content))

    def add_photos(self, *names):
        self.put({name: scene(seed) for seed, name in enumerate(names)}, self.photos)

    def command(self, *options):
        out = io.TextIOWrapper(io.BytesIO(), "utf-8")
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(out):
            status = main(["import", str(self.photos), *map(str, options)])
        self.said = out.buffer.getvalue().decode()
        return status

    def load(self, files, *options, at="", status=0):
        """With no photos yet, there is `a.jpg`. `at` is the file or folder to name."""
        if not any(self.photos.iterdir()):
            self.add_photos("a.jpg")
        self.put(files)
        assert self.command("--from", self.source / at, *options) == status, self.said

    def stored(self, photo="a.jpg"):
        path = self.photos / "divseg-labels" / f"{photo}.json"
        return json.loads(path.read_bytes()) if path.exists() else {"objects": [], "status": "new"}

    def objects(self, photo="a.jpg"):
        found = [(x["class_name"], _decoded(x["mask"])) for x in self.stored(photo)["objects"]]
        return sorted(found, key=lambda item: np.nonzero(item[1])[1].mean())

    def classes(self):
        content = json.loads((self.photos / "divseg-labels/project.json").read_bytes())
        return {item["id"]: item["name"] for item in content["classes"]}

    def holds(self, wanted, photo="a.jpg", iou=0.92):
        """`wanted` goes from left to right. Tools differ in a polygon's outermost pixels."""
        found = self.objects(photo)
        assert [name for name, _ in found] == [name for name, _ in wanted], self.said
        for (_, first), (_, second) in zip(found, wanted, strict=True):
            assert (first & second).sum() >= iou * (first | second).sum(), self.said
        return True


def _decoded(rle):
    counts, value, shift = [], 0, 0
    for code in (ord(character) - 48 for character in rle["counts"]):
        value, shift = value | (code & 31) << shift, shift + 5
        if not code & 32:
            value -= (code & 16) << (shift - 4)
            counts.append(value + (counts[-2] if len(counts) > 2 else 0))
            value = shift = 0
    return np.repeat(np.arange(len(counts)) % 2 == 1, counts).reshape(rle["size"], order="F")
