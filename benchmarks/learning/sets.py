"""The sets in which every object of a kind is outlined."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.datasets import Case, load_case, photo_paths

SETS = ("pedestrians", "blood-cells", "nuclei", "plants", "tile-defects")
LABELLED = 3  # photos, the first by name


@dataclass(frozen=True, eq=False)
class Sample:
    """A photo, with the one object that a prompt asks for, and the numbers of all."""

    case: Case
    numbers: np.ndarray

    @property
    def masks(self) -> list[np.ndarray]:
        return [self.numbers == number for number in np.unique(self.numbers) if number]

    def case_of(self, mask: np.ndarray) -> Case:
        own = self.case
        return Case(own.name, own.photo, own.scribbles, mask, np.ones_like(mask), own.all_objects)


def load_samples(data: Path, name: str) -> list[Sample]:
    samples = []
    for photo in photo_paths(data, name):
        with Image.open(photo.parents[1] / "instances" / f"{photo.stem}.png") as image:
            samples.append(Sample(load_case(data, name, photo), np.array(image)))
    return samples


def overlaps(masks: list[np.ndarray], numbers: np.ndarray) -> np.ndarray:
    """(masks, objects) IoUs, with the objects in the order of their numbers."""
    areas = np.bincount(numbers.ravel())
    present = np.flatnonzero(areas[1:]) + 1
    shared = np.array([np.bincount(numbers[mask], minlength=len(areas)) for mask in masks])
    shared = shared.reshape(len(masks), len(areas))
    either = shared.sum(1, keepdims=True) + areas[present] - shared[:, present]
    return shared[:, present] / either
