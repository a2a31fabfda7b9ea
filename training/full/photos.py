"""The photos that the full model learns from. Each costs seconds, so they are few and varied."""

from collections.abc import Iterator
from enum import Enum
from itertools import cycle

import cv2
import numpy as np

from training.composites import Compositor
from training.scenes import Scene, wholeness
from training.specimens import specimen_scene


class PhotoKind(Enum):
    REAL = "real"
    CROWD = "crowd"
    PASTED = "pasted"
    SPECIMEN = "specimen"


_R, _C, _P, _S = PhotoKind
_ROTA = (_R, _S, _R, _C, _R, _S, _R, _P, _R, _R, _C, _R, _S)


def training_photos(scenes: list[Scene], seed: int) -> Iterator[tuple[PhotoKind, Scene]]:
    """Endless. Real photos with many or large objects tend to come first."""
    compositor, rng = Compositor(scenes), np.random.default_rng(seed)
    worth = np.array([sum(wholeness(m) * m.sum() ** 0.5 for m in s.masks) for s in scenes]) ** 2
    order = cycle(rng.choice(len(scenes), len(scenes), replace=False, p=worth / worth.sum()))
    makers = {
        PhotoKind.REAL: lambda _: _mirrored(scenes[next(order)]),
        PhotoKind.CROWD: compositor.crowd,
        PhotoKind.PASTED: compositor.scene,
        PhotoKind.SPECIMEN: specimen_scene,
    }
    for source in cycle(_ROTA):
        yield source, makers[source](rng)


def _mirrored(scene: Scene) -> Scene:
    """So that the deep head, which was trained on the photo, has not seen these very features."""
    masks = {id(mask): np.ascontiguousarray(mask[:, ::-1]) for mask in scene.masks}
    return Scene(cv2.flip(scene.photo, 1), list(masks.values()))
