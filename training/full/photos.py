"""Chooses the full model's training photos: composed ones, and the labelled photos of many sets.

Encoding a photo takes seconds, so many of the composed photos are mosaics of four.
"""

from collections.abc import Iterator
from itertools import count, cycle, islice
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image

from divseg_engine import load_image
from divseg_engine.imaging.masks.cleanup import components
from divseg_engine.imaging.masks.mask import Mask
from evaluation.public_sets import SETS, Case, load_case
from training.data.composites import Compositor
from training.data.scenes import Scene, close_up, completeness, load_scenes
from training.data.synthetic import synthetic_scene

# The groups of photos that every fit uses, since no figure is measured on them.
COCO, SYNTHETIC = "coco", "synthetic"

_COMPOSED_PHOTOS = 128
_MOSAIC_OBJECTS = 2  # the most objects of each photo in a mosaic
_MIN_CLOSE_UP_AREA, _MIN_OBJECT_AREA, _MIN_REGION_AREA = 6000, 40, 400  # pixels
# For each labelled folder: its group, the first prompts on each photo, and the most photos.
# Folders from one source share a group, so that they are left out together.
_FOLDERS = {
    "grabcut": ("grabcut", 9, 25),
    "domains/pedestrians": ("pedestrians", 12, 12),
    "domains/parts": ("parts", 33, 15),
    "folders/bags": ("parts", 5, 42),
    "domains/fine": ("fine", 15, 8),
    "domains/blood-cells": ("blood-cells", 10, 12),
    "domains/nuclei": ("nuclei", 14, 12),
    "folders/stained-nuclei": ("nuclei", 10, 12),
    "domains/plants": ("plants", 30, 12),
    "domains/tile-defects": ("tile-defects", 12, 12),
    "scenes/street": ("scenes", 12, 12),
    "scenes/aerial": ("scenes", 15, 12),
}
LABELLED_GROUPS = tuple(dict.fromkeys(group for group, _, _ in _FOLDERS.values()))


class TrainingPhoto(NamedTuple):
    scene: Scene
    group: str
    # The number of first prompts to simulate.
    prompts: int = 18
    # Labelled parts of objects, such as garments.
    parts: tuple[np.ndarray, ...] = ()
    # The object for which the set has scribbles of its own.
    case: Case | None = None


def training_photos(data: Path, seed: int) -> Iterator[TrainingPhoto]:
    for folder, (group, prompts, limit) in _FOLDERS.items():
        for path in sorted((data / folder / "images").iterdir())[:limit]:
            case = load_case(data, name, path) if (name := Path(folder).name) in SETS else None
            masks = _labelled_masks(path, case)
            parts = tuple(masks) if group == "parts" else ()
            if group == "parts":
                masks = [case.all_objects] if case else []
            if masks or parts:
                yield TrainingPhoto(Scene(load_image(path), masks), group, prompts, parts, case)
    yield from islice(_composed_photos(load_scenes(data), seed), _COMPOSED_PHOTOS)


def _labelled_masks(photo: Path, case: Case | None) -> list[np.ndarray]:
    """Return a photo's instances, or else the connected regions of its classes, or its object."""
    instances, labels = (
        photo.parents[1] / x / f"{photo.stem}.png" for x in ("instances", "labels")
    )
    if case and not instances.exists():
        return [case.truth]
    with Image.open(instances if instances.exists() else labels) as image:
        values = np.array(image)
    masks = [values == value for value in np.unique(values) if value]
    if instances.exists():
        return [mask for mask in masks if mask.sum() >= _MIN_OBJECT_AREA]
    regions = (region for mask in masks for region in components(Mask.from_array(mask)))
    return [region.to_array() for region in regions if region.area >= _MIN_REGION_AREA]


def _composed_photos(scenes: list[Scene], seed: int) -> Iterator[TrainingPhoto]:
    """Yield photos endlessly. Real photos with many or large objects tend to come first."""
    compositor, rng, kinds = Compositor(scenes), np.random.default_rng(seed), count()
    sizes = np.array([sum(completeness(m) * m.sum() ** 0.5 for m in s.masks) for s in scenes])
    order = cycle(rng.choice(len(scenes), len(scenes), replace=False, p=sizes**2 / (sizes @ sizes)))
    large = [(s.photo, m) for s in scenes for m in s.masks if m.sum() >= _MIN_CLOSE_UP_AREA]
    subjects = cycle(rng.permutation(len(large)))

    def subject() -> Scene:
        photo, mask = large[next(subjects)]
        return close_up(photo, mask, rng)

    def synthetic() -> Scene:
        return synthetic_scene(next(kinds), rng)

    while True:
        for _ in range(2):
            yield TrainingPhoto(_mirrored(scenes[next(order)]), COCO)
            yield TrainingPhoto(synthetic(), SYNTHETIC)
            yield TrainingPhoto(_mosaic([subject() for _ in range(4)]), COCO)
        yield TrainingPhoto(subject(), COCO)
        yield TrainingPhoto(_mosaic([synthetic() for _ in range(4)]), SYNTHETIC)
        yield TrainingPhoto(compositor.crowd(rng) if rng.random() < 0.5 else synthetic(), SYNTHETIC)


def _mirrored(scene: Scene) -> Scene:
    """Mirror a scene, because the deep network was trained on the original's features."""
    # A mask that is listed several times is kept once.
    masks = {id(mask): np.ascontiguousarray(mask[:, ::-1]) for mask in scene.masks}
    return Scene(cv2.flip(scene.photo, 1), list(masks.values()))


def _mosaic(scenes: list[Scene]) -> Scene:
    """Return four scenes as one, each resized to their median size."""
    height, width = np.median([scene.photo.shape[:2] for scene in scenes], axis=0).astype(int)
    mosaic = Scene(np.empty((2 * height, 2 * width, 3), np.uint8))
    for (row, column), scene in zip(np.ndindex(2, 2), scenes, strict=True):
        tile = np.s_[row * height : (row + 1) * height, column * width : (column + 1) * width]
        mosaic.photo[tile] = cv2.resize(scene.photo, (width, height), interpolation=cv2.INTER_AREA)
        for mask in scene.masks[:_MOSAIC_OBJECTS]:
            placed = np.zeros(mosaic.photo.shape[:2], bool)
            placed[tile] = cv2.resize(mask.astype(np.float32), (width, height)) > 0.5
            if placed.any():
                mosaic.masks.append(placed)
    return mosaic
