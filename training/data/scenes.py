"""The training photos and the objects in them."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from pycocotools import mask as coco_mask

from divseg_engine.core.regions import Region, bounding_box

MIN_AREA = 300  # pixels; a smaller object is hardly larger than the error of its polygon
CLOSE_UP_MARGIN = (0.15, 0.9)  # of the object's longer side

# People and animals have limbs and several colours, so they teach best what belongs together.
_ANIMALS = ("bear", "bird", "cat", "cow", "dog", "elephant", "giraffe", "horse", "sheep", "zebra")
_REPEATS = {"person": 3, "teddybear": 2} | dict.fromkeys(_ANIMALS, 2)
_REPEATED_AREA = 5000  # pixels


@dataclass
class Scene:
    """A photo and the masks of some of its objects."""

    photo: np.ndarray
    masks: list[np.ndarray] = field(default_factory=list)

    def add(self, mask: np.ndarray, category: str) -> None:
        """Add a mask. One that should be drawn more often is listed more than once."""
        if mask.sum() >= MIN_AREA:
            repeats = _REPEATS.get(re.sub("[^a-z]", "", category), 1)
            self.masks += [mask] * (repeats if mask.sum() >= _REPEATED_AREA else 1)


def load_scenes(data: Path) -> list[Scene]:
    """Return the objects of `coco-train` and `labels/coco`, grouped by photo."""
    scenes: dict[str, Scene] = {}
    for path in sorted((data / "coco-train" / "images").iterdir()):
        category, _, name = path.stem.rpartition("_")
        if name not in scenes:
            scenes[name] = Scene(_read(path, "RGB"))
        truth = _read(data / "coco-train" / "truth" / f"{path.stem}.png", "L")
        scenes[name].add(truth == 255, category)
    found = [*scenes.values(), *_load_coco(data / "labels" / "coco")]
    return [scene for scene in found if scene.masks]


def _read(path: Path, mode: str) -> np.ndarray:
    with Image.open(path) as image:
        return np.array(image.convert(mode))


def _load_coco(folder: Path) -> list[Scene]:
    labels = json.loads((folder / "instances_train2017.json").read_text(encoding="utf-8"))
    scenes = {
        image["id"]: Scene(_read(folder / "train2017" / image["file_name"], "RGB"))
        for image in labels["images"]
    }
    categories = {category["id"]: category["name"] for category in labels["categories"]}
    for annotation in labels["annotations"]:
        if not annotation["iscrowd"] and annotation["area"] >= 3 * MIN_AREA:
            scene = scenes[annotation["image_id"]]
            parts = coco_mask.frPyObjects(annotation["segmentation"], *scene.photo.shape[:2])
            mask = coco_mask.decode(coco_mask.merge(parts))
            scene.add(np.ascontiguousarray(mask, bool), categories[annotation["category_id"]])
    return list(scenes.values())


def completeness(mask: np.ndarray) -> float:
    """Return a weight up to 1, which is lower for an object that is truncated or in pieces."""
    sides = sum(bool(side.any()) for side in (mask[:3], mask[-3:], mask[:, :3], mask[:, -3:]))
    _, _, parts, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    in_pieces = parts[1:, cv2.CC_STAT_AREA].max() < 0.9 * mask.sum()
    return (1.0, 0.8, 0.5, 0.3, 0.2)[sides] * (0.5 if in_pieces else 1.0)


def frame_around(mask: np.ndarray, rng: np.random.Generator) -> Region:
    """Return a random crop in which the object is the main subject."""
    box = bounding_box(mask)
    assert box is not None
    x0, y0, x1, y1 = box
    left, top, right, bottom = rng.uniform(*CLOSE_UP_MARGIN, 4) * max(x1 - x0, y1 - y0, 64)
    height, width = mask.shape
    return (
        max(0, int(x0 - left)),
        max(0, int(y0 - top)),
        min(width, int(x1 + right)),
        min(height, int(y1 + bottom)),
    )


def close_up(photo: np.ndarray, mask: np.ndarray, rng: np.random.Generator) -> Scene:
    """Return a mirrored crop around the object."""
    x0, y0, x1, y1 = frame_around(mask, rng)
    cut = cv2.flip(mask[y0:y1, x0:x1].view(np.uint8), 1).view(bool)
    return Scene(cv2.flip(photo[y0:y1, x0:x1], 1), [cut])
