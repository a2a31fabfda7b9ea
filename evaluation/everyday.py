"""The everyday classes of `labels/coco`, and how their drafts are scored.

A class's first three photos are its examples, and all other photos are its queries, whether they
show the class or not. Crowds and small objects count neither as hits nor as misses.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment, iou

MIN_PHOTOS = 5  # A class is scored if this many photos show an object of it that counts.
MIN_AREA = 32 * 32  # Smaller objects do not count.
LABELLED = 3


@dataclass(frozen=True)
class DraftCounts:
    hits: int = 0
    drafts: int = 0
    objects: int = 0

    def __add__(self, other: "DraftCounts") -> "DraftCounts":
        return DraftCounts(
            self.hits + other.hits, self.drafts + other.drafts, self.objects + other.objects
        )

    @property
    def f1(self) -> float:
        return 2 * self.hits / max(self.drafts + self.objects, 1)

    @property
    def precision(self) -> float:
        return self.hits / max(self.drafts, 1)

    @property
    def recall(self) -> float:
        return self.hits / max(self.objects, 1)


@dataclass(frozen=True, eq=False)
class EverydayPhoto:
    """One class's true masks in one photo. A person would label all three kinds."""

    path: Path
    objects: tuple[Mask, ...]
    small_objects: tuple[Mask, ...]
    crowds: tuple[Mask, ...]
    # A false draft with fewer pixels is not counted.
    min_area: int = MIN_AREA

    def score(self, drafts: Sequence[Mask], threshold: float = 0.5) -> DraftCounts:
        """Match drafts to objects one to one, the highest IoU first. Drafts may overlap.

        A draft without a match is false, unless it is small itself, matches a small object or
        lies in a crowd. COCO's own evaluation treats a range of areas in the same way.
        """
        pairs = [
            (iou(draft, truth), draft_index, object_index)
            for draft_index, draft in enumerate(drafts)
            for object_index, truth in enumerate(self.objects)
        ]
        matches: dict[int, int] = {}
        for overlap, draft_index, object_index in sorted(pairs, reverse=True):
            is_free = draft_index not in matches and object_index not in matches.values()
            if overlap > threshold and is_free:
                matches[draft_index] = object_index
        unmatched = (draft for index, draft in enumerate(drafts) if index not in matches)
        false = sum(not self._ignores(draft, threshold) for draft in unmatched)
        return DraftCounts(len(matches), len(matches) + false, len(self.objects))

    def _ignores(self, draft: Mask, threshold: float) -> bool:
        return (
            draft.area < self.min_area
            or any(iou(draft, small) > threshold for small in self.small_objects)
            or any(containment(draft, crowd) > threshold for crowd in self.crowds)
        )


@dataclass(frozen=True, eq=False)
class EverydayClass:
    name: str
    labelled: list[EverydayPhoto]
    queries: list[EverydayPhoto]


def everyday_classes(data: Path) -> list[EverydayClass]:
    """Return the ten classes by name. Their photos are in the order of the files' names."""
    folder = data / "labels" / "coco"
    labels = json.loads((folder / "instances_train2017.json").read_bytes())
    images = sorted(labels["images"], key=lambda image: image["file_name"])
    classes = []
    for category in sorted(labels["categories"], key=lambda category: category["name"]):
        own = [item for item in labels["annotations"] if item["category_id"] == category["id"]]
        if len({item["image_id"] for item in own if _counts(item)}) >= MIN_PHOTOS:
            photos = [_photo(folder / "train2017", image, own) for image in images]
            labelled = [photo for photo in photos if photo.objects][:LABELLED]
            queries = [photo for photo in photos if photo not in labelled]
            classes.append(EverydayClass(category["name"], labelled, queries))
    return classes


def mean_scores(by_class: Iterable[DraftCounts]) -> dict[str, float]:
    """Return the means over the classes, each of which is the sum of its queries' counts."""
    means = np.mean([(each.f1, each.precision, each.recall) for each in by_class], axis=0)
    return dict(zip(("F1", "precision", "recall"), means.tolist(), strict=True))


def _counts(annotation: dict[str, Any]) -> bool:
    return not annotation["iscrowd"] and annotation["area"] >= MIN_AREA


def _photo(folder: Path, image: dict[str, Any], annotations: list[dict[str, Any]]) -> EverydayPhoto:
    from pycocotools import mask as coco_mask

    objects: list[Mask] = []
    small_objects: list[Mask] = []
    crowds: list[Mask] = []
    for item in (each for each in annotations if each["image_id"] == image["id"]):
        if item["iscrowd"]:
            crowds.append(Mask.from_rle(item["segmentation"]))
        else:
            parts = coco_mask.frPyObjects(item["segmentation"], image["height"], image["width"])
            mask = Mask.from_rle(coco_mask.merge(parts))
            (objects if _counts(item) else small_objects).append(mask)
    path = folder / image["file_name"]
    return EverydayPhoto(path, tuple(objects), tuple(small_objects), tuple(crowds))
