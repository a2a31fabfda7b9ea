"""The public photo sets that the benchmarks score, and how a mask is scored."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from divseg_engine import load_image

# Each set's folder, its scribbles' folder, and whether the background strokes are kept.
SETS = {
    "grabcut": ("grabcut", "scribbles", True),
    "grabcut-detailed": ("grabcut", "scribbles-detailed", True),
    "grabcut-object-only": ("grabcut", "scribbles", False),
    "coco-dev": ("coco-dev", "scribbles", True),
}


@dataclass(frozen=True, eq=False)
class Case:
    """One object in one photo. `decided` is false where the truth is left open."""

    name: str
    photo: np.ndarray
    scribbles: np.ndarray
    truth: np.ndarray
    decided: np.ndarray

    def iou(self, mask: np.ndarray) -> float:
        either = int(np.count_nonzero((mask | self.truth) & self.decided))
        return int(np.count_nonzero(mask & self.truth)) / max(either, 1)

    def accuracy(self, mask: np.ndarray) -> float:
        """The share of the decided pixels that are right."""
        return float((mask == self.truth)[self.decided].mean())


def load_cases(data: Path, name: str) -> list[Case]:
    """The cases of one of `SETS`, in the order of their names."""
    folder, strokes, with_background = SETS[name]
    cases = []
    for path in sorted((data / folder / "images").iterdir()):
        with Image.open(data / folder / strokes / f"{path.stem}.png") as image:
            scribbles = np.array(image)
        with Image.open(data / folder / "truth" / f"{path.stem}.png") as image:
            truth = np.array(image.convert("L"))
        if not with_background:
            scribbles[scribbles != 1] = 0
        cases.append(Case(path.stem, load_image(path), scribbles, truth == 255, truth != 128))
    return cases
