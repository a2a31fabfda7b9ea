"""Where each training example comes from."""

import cv2
import numpy as np

from divseg_engine.segment.patches import Patches
from training.augment import Compositor, recoloured, reframed
from training.episodes import Example
from training.scenes import Scene

_COMPOSITE_SHARE = 0.35


def odds(masks: list[np.ndarray]) -> np.ndarray:
    """Chances that favour large objects, whose polygons are truer and which have more to teach."""
    weights = np.minimum([mask.sum() for mask in masks], 40_000) ** 0.35
    return weights / weights.sum()


class PhotoExamples:
    """Real objects in new framings and colours, and composites."""

    def __init__(self, scenes: list[Scene]) -> None:
        self._objects = [(scene.photo, mask) for scene in scenes for mask in scene.masks]
        self._odds = odds([mask for _, mask in self._objects])
        self._compositor = Compositor(scenes)

    def draw(self, rng: np.random.Generator) -> Example:
        return self.composite(rng) if rng.random() < _COMPOSITE_SHARE else self.real(rng)

    def real(self, rng: np.random.Generator) -> Example:
        photo, mask = reframed(*self._objects[rng.choice(len(self._objects), p=self._odds)], rng)
        return Example(recoloured(photo, rng), mask)

    def composite(self, rng: np.random.Generator) -> Example:
        scene = self._compositor.scene(rng)
        return Example(scene.photo, scene.masks[0], exact=True)


class PatchExamples:
    """Real objects with their photos' patches, which are dear, so only cheap changes are made."""

    def __init__(self, scenes: list[tuple[Scene, Patches]]) -> None:
        self._objects = [
            (scene.photo, mask, patches) for scene, patches in scenes for mask in scene.masks
        ]
        self._odds = odds([mask for _, mask, _ in self._objects])

    def draw(self, rng: np.random.Generator) -> Example:
        photo, mask, patches = self._objects[rng.choice(len(self._objects), p=self._odds)]
        if rng.random() < 0.5:
            photo, mask = cv2.flip(photo, 1), np.ascontiguousarray(mask[:, ::-1])
            patches = Patches(patches.grid[:, ::-1], patches.photo_shape)
        return Example(recoloured(photo, rng), mask, patches)
