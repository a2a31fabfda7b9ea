"""Chooses the full model's training photos.

Encoding a photo takes seconds, so they are few and varied, and many are mosaics of four.
"""

from collections.abc import Iterator
from itertools import count, cycle
from typing import NamedTuple

import cv2
import numpy as np

from training.data.composites import Compositor
from training.data.scenes import Scene, close_up, completeness
from training.data.synthetic import synthetic_scene

_MOSAIC_OBJECTS = 2  # the most objects of each photo in a mosaic
_MIN_CLOSE_UP_AREA = 6000  # pixels


class TrainingPhoto(NamedTuple):
    scene: Scene
    # Whether its objects are real ones, which have parts and are outlined by coarse polygons.
    is_real: bool


def training_photos(scenes: list[Scene], seed: int) -> Iterator[TrainingPhoto]:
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
            yield TrainingPhoto(_mirrored(scenes[next(order)]), True)
            yield TrainingPhoto(synthetic(), False)
            yield TrainingPhoto(_mosaic([subject() for _ in range(4)]), True)
        yield TrainingPhoto(subject(), True)
        yield TrainingPhoto(_mosaic([synthetic() for _ in range(4)]), False)
        yield TrainingPhoto(compositor.crowd(rng) if rng.random() < 0.5 else synthetic(), False)


def _mirrored(scene: Scene) -> Scene:
    """Mirror a scene, because the deep network was trained on the original's features."""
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
