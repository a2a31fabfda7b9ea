"""The datasets in which every object of a class is outlined, and few-shot episodes from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import Image

from divseg_engine import Examples
from divseg_engine.imaging.masks.overlap import iou_from_areas
from evaluation.garments import GARMENTS
from evaluation.public_sets import Case, load_case, photo_paths

SETS = ("pedestrians", "blood-cells", "nuclei", "plants", "tile-defects")
THRESHOLDS = 0.5, 0.75  # A draft is a hit above these IoUs.
LABELLED = 3  # This many photos, the first by name, are the examples.


@dataclass(frozen=True, eq=False)
class InstancePhoto:
    """A photo, the one object that a prompt asks for, and an (H, W) map of instance numbers."""

    case: Case
    instances: np.ndarray

    @classmethod
    def of(cls, name: str, photo: np.ndarray, instances: np.ndarray) -> "InstancePhoto":
        """Return a photo whose prompt asks for the largest object."""
        areas = np.bincount(instances.ravel(), minlength=2)
        truth = instances == 1 + areas[1:].argmax()
        unmarked = np.zeros(truth.shape, np.uint8)
        return cls(
            Case(name, photo, unmarked, truth, np.ones_like(truth), instances > 0), instances
        )

    @property
    def masks(self) -> list[np.ndarray]:
        return [self.instances == number for number in np.unique(self.instances) if number]

    def case_of(self, mask: np.ndarray) -> Case:
        return replace(self.case, truth=mask, decided=np.ones_like(mask))


@dataclass(frozen=True, eq=False)
class Episode:
    """The labelled photos that serve as examples, and the query photos that are then segmented."""

    name: str
    labelled: list[InstancePhoto]
    queries: list[InstancePhoto]

    @classmethod
    def split(cls, name: str, samples: list[InstancePhoto], labelled: slice) -> "Episode":
        return cls(name, samples[labelled], [x for x in samples if x not in samples[labelled]])

    def examples(self) -> Examples:
        examples = Examples()
        for sample in self.labelled:
            examples.add(sample.case.photo, sample.masks)
        return examples


def load_samples(data: Path, name: str) -> list[InstancePhoto]:
    samples = []
    for photo in photo_paths(data, name):
        with Image.open(photo.parents[1] / "instances" / f"{photo.stem}.png") as image:
            samples.append(InstancePhoto(load_case(data, name, photo), np.array(image)))
    return samples


def first_three(data: Path, name: str) -> Episode:
    """Return the episode in which a set's first three photos are the examples."""
    return Episode.split(name, load_samples(data, name), slice(LABELLED))


def garment_samples(data: Path) -> dict[str, list[InstancePhoto]]:
    """Return the photos that show each class of garment."""
    people = {int(x.case.name.split("-")[0]): x for x in load_samples(data, "parts")}
    return {
        class_name: [
            InstancePhoto.of(
                people[photo].case.name,
                people[photo].case.photo,
                (people[photo].instances == number).view(np.uint8),
            )
            for photo, number in numbers.items()
        ]
        for class_name, numbers in GARMENTS.items()
    }


def garment_episodes(data: Path) -> Iterator[Episode]:
    """Yield each photo of `parts` as a query, with the first three others of its garment class."""
    by_class = garment_samples(data)
    for sample in load_samples(data, "parts"):
        name = sample.case.name
        for samples in by_class.values():
            if any(x.case.name == name and sample.case.iou(x.case.truth) > 0.9 for x in samples):
                others = [x for x in samples if x.case.name != name]
                yield Episode(name, others[:LABELLED], [sample])


def instance_ious(masks: list[np.ndarray], instances: np.ndarray) -> np.ndarray:
    """Return the (masks, objects) IoUs, with the objects in the order of their numbers."""
    areas = np.bincount(instances.ravel())
    present = np.flatnonzero(areas[1:]) + 1
    shared = np.array([np.bincount(instances[mask], minlength=len(areas)) for mask in masks])
    shared = shared.reshape(len(masks), len(areas))
    return iou_from_areas(shared[:, present], shared.sum(1, keepdims=True), areas[present])
