"""The public photo sets that the benchmarks score, and how a mask is scored."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from divseg_engine import load_image
from divseg_engine.imaging.masks.overlap import array_iou

# Each set's folder, its scribbles' folder, and whether the background strokes are kept.
SETS = {
    "grabcut": ("grabcut", "scribbles", True),
    "grabcut-detailed": ("grabcut", "scribbles-detailed", True),
    "grabcut-object-only": ("grabcut", "scribbles", False),
    "coco-dev": ("coco-dev", "scribbles", True),
}
DOMAINS = ("pedestrians", "parts", "fine", "blood-cells", "nuclei", "plants", "tile-defects")
SETS |= {name: (f"domains/{name}", "scribbles", True) for name in DOMAINS}


@dataclass(frozen=True, eq=False)
class Case:
    """One object in one photo. `decided` is false where the truth is left open."""

    name: str
    photo: np.ndarray
    scribbles: np.ndarray
    truth: np.ndarray
    decided: np.ndarray
    # Every object that the set outlines in the photo. In `parts`, that is the whole person.
    all_objects: np.ndarray

    def iou(self, mask: np.ndarray) -> float:
        return array_iou(mask & self.decided, self.truth)

    def accuracy(self, mask: np.ndarray) -> float:
        """The share of the decided pixels that are right."""
        return float((mask == self.truth)[self.decided].mean())


def load_cases(data: Path, name: str) -> list[Case]:
    """The cases of one of `SETS`, in the order of their names."""
    return [load_case(data, name, photo) for photo in photo_paths(data, name)]


def photo_paths(data: Path, name: str) -> list[Path]:
    return sorted((data / SETS[name][0] / "images").iterdir())


def load_case(data: Path, name: str, photo: Path) -> Case:
    folder, strokes, with_background = SETS[name]
    file = f"{photo.stem}.png"
    with Image.open(data / folder / strokes / file) as image:
        scribbles = np.array(image)
    with Image.open(data / folder / "truth" / file) as image:
        truth = np.array(image.convert("L"))
    all_objects = truth == 255
    if (instances := data / folder / "instances" / file).exists():
        with Image.open(instances) as image:
            all_objects = np.array(image) > 0
    if not with_background:
        scribbles[scribbles != 1] = 0
    return Case(photo.stem, load_image(photo), scribbles, truth == 255, truth != 128, all_objects)
