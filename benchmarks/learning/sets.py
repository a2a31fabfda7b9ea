"""The sets in which every object of a kind is outlined, and the episodes that are made of them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.datasets import Case, load_case, photo_paths
from benchmarks.learning.garments import GARMENTS
from divseg_engine import Examples, load_image

SETS = ("pedestrians", "blood-cells", "nuclei", "plants", "tile-defects")
EVERYDAY = ("person", "sink", "toilet", "bottle", "oven")
LABELLED = 3  # photos, the first by name


@dataclass(frozen=True, eq=False)
class Sample:
    """A photo, with the one object that a prompt asks for, and the numbers of all."""

    case: Case
    numbers: np.ndarray

    @classmethod
    def of(cls, name: str, photo: np.ndarray, numbers: np.ndarray) -> "Sample":
        """A prompt asks for the largest object."""
        areas = np.bincount(numbers.ravel(), minlength=2)
        truth = numbers == 1 + areas[1:].argmax()
        unmarked = np.zeros(truth.shape, np.uint8)
        return cls(Case(name, photo, unmarked, truth, np.ones_like(truth), numbers > 0), numbers)

    @property
    def masks(self) -> list[np.ndarray]:
        return [self.numbers == number for number in np.unique(self.numbers) if number]

    def case_of(self, mask: np.ndarray) -> Case:
        return replace(self.case, truth=mask, decided=np.ones_like(mask))


@dataclass(frozen=True, eq=False)
class Episode:
    """Photos that are labelled, and others that are then asked about."""

    name: str
    labelled: list[Sample]
    asked: list[Sample]
    # Otherwise only the one object that a prompt asks for is labelled, and the rest is unknown.
    is_done: bool = True

    @classmethod
    def split(cls, name: str, samples: list[Sample], labelled: slice) -> "Episode":
        return cls(name, samples[labelled], [x for x in samples if x not in samples[labelled]])

    def examples(self) -> Examples:
        examples = Examples()
        for sample in self.labelled:
            examples.add(sample.case.photo, sample.masks)
        return examples


def load_samples(data: Path, name: str) -> list[Sample]:
    samples = []
    for photo in photo_paths(data, name):
        with Image.open(photo.parents[1] / "instances" / f"{photo.stem}.png") as image:
            samples.append(Sample(load_case(data, name, photo), np.array(image)))
    return samples


def first_three(data: Path, name: str) -> Episode:
    return Episode.split(name, load_samples(data, name), slice(LABELLED))


def garment_samples(data: Path) -> dict[str, list[Sample]]:
    """For each kind of garment, the photos that show it."""
    people = {int(x.case.name.split("-")[0]): x for x in load_samples(data, "parts")}
    return {
        kind: [
            Sample.of(
                people[photo].case.name,
                people[photo].case.photo,
                (people[photo].numbers == number).view(np.uint8),
            )
            for photo, number in numbers.items()
        ]
        for kind, numbers in GARMENTS.items()
    }


def garment_episodes(data: Path) -> Iterator[Episode]:
    """Each photo of `parts`, with the first three others that show its kind of garment."""
    kinds = garment_samples(data)
    for sample in load_samples(data, "parts"):
        name = sample.case.name
        for samples in kinds.values():
            if any(x.case.name == name and sample.case.iou(x.case.truth) > 0.9 for x in samples):
                others = [x for x in samples if x.case.name != name]
                yield Episode(name, others[:LABELLED], [sample])


def everyday_samples(data: Path, kind: str) -> list[Sample]:
    """The photos of `labels/coco`, with one class's objects. Those with a crowd are left out."""
    from pycocotools import mask as coco_mask

    folder = data / "labels" / "coco"
    labels = json.loads((folder / "instances_train2017.json").read_bytes())
    (class_id,) = (item["id"] for item in labels["categories"] if item["name"] == kind)
    own = [item for item in labels["annotations"] if item["category_id"] == class_id]
    samples = []
    for image in sorted(labels["images"], key=lambda image: image["file_name"]):
        objects = [item for item in own if item["image_id"] == image["id"]]
        if any(item["iscrowd"] for item in objects):
            continue
        numbers = np.zeros((image["height"], image["width"]), np.uint8)
        for number, item in enumerate(sorted(objects, key=lambda item: -item["area"]), 1):
            runs = coco_mask.merge(coco_mask.frPyObjects(item["segmentation"], *numbers.shape))
            numbers[coco_mask.decode(runs) > 0] = number
        photo = load_image(folder / "train2017" / image["file_name"])
        samples.append(Sample.of(image["file_name"], photo, numbers))
    return samples


def overlaps(masks: list[np.ndarray], numbers: np.ndarray) -> np.ndarray:
    """(masks, objects) IoUs, with the objects in the order of their numbers."""
    areas = np.bincount(numbers.ravel())
    present = np.flatnonzero(areas[1:]) + 1
    shared = np.array([np.bincount(numbers[mask], minlength=len(areas)) for mask in masks])
    shared = shared.reshape(len(masks), len(areas))
    either = shared.sum(1, keepdims=True) + areas[present] - shared[:, present]
    return shared[:, present] / either
