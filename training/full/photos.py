"""Chooses the full model's training photos. Each takes seconds, so they are few and varied."""

from collections.abc import Iterator
from enum import Enum
from itertools import cycle

import cv2
import numpy as np

from training.data.composites import Compositor
from training.data.scenes import Scene, completeness
from training.data.synthetic import synthetic_scene


class PhotoKind(Enum):
    REAL = "real"
    CROWD = "crowd"
    PASTED = "pasted"
    SYNTHETIC = "specimen"


_R, _C, _P, _S = PhotoKind
_ORDER = (_R, _S, _R, _C, _R, _S, _R, _P, _R, _R, _C, _R, _S)


def training_photos(scenes: list[Scene], seed: int) -> Iterator[tuple[PhotoKind, Scene]]:
    """Yield photos endlessly. Real photos with many or large objects tend to come first."""
    compositor, rng = Compositor(scenes), np.random.default_rng(seed)
    weights = (
        np.array([sum(completeness(m) * m.sum() ** 0.5 for m in s.masks) for s in scenes]) ** 2
    )
    order = cycle(rng.choice(len(scenes), len(scenes), replace=False, p=weights / weights.sum()))
    makers = {
        PhotoKind.REAL: lambda _: _mirrored(scenes[next(order)]),
        PhotoKind.CROWD: compositor.crowd,
        PhotoKind.PASTED: compositor.scene,
        PhotoKind.SYNTHETIC: synthetic_scene,
    }
    for source in cycle(_ORDER):
        yield source, makers[source](rng)


def _mirrored(scene: Scene) -> Scene:
    """Mirror a scene, because the deep network was trained on the original's features."""
    masks = {id(mask): np.ascontiguousarray(mask[:, ::-1]) for mask in scene.masks}
    return Scene(cv2.flip(scene.photo, 1), list(masks.values()))
