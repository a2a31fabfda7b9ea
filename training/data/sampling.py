"""Draws random training examples."""

import numpy as np

from divseg_engine.models.dinov2.patches import PatchFeatures
from training.data.augment import recoloured, reframed
from training.data.composites import Compositor
from training.data.example import Example
from training.data.scenes import Scene, completeness

_COMPOSITE_SHARE = 0.42  # of the basic network's examples
_PATCH_COMPOSITE_SHARE = 0.33  # of the deep network's; fewer, since they are reused


def sampling_probabilities(masks: list[np.ndarray]) -> np.ndarray:
    """Return probabilities that favour large, complete objects, whose polygons are more exact."""
    weights = np.minimum([mask.sum() for mask in masks], 40_000) ** 0.35
    weights *= [completeness(mask) for mask in masks]
    return weights / weights.sum()


class PhotoExamples:
    """Draws augmented real objects, and composites."""

    def __init__(self, scenes: list[Scene]) -> None:
        self._objects = [(scene.photo, mask) for scene in scenes for mask in scene.masks]
        self._probabilities = sampling_probabilities([mask for _, mask in self._objects])
        self._compositor = Compositor(scenes)

    def draw(self, rng: np.random.Generator) -> Example:
        return self.composite(rng) if rng.random() < _COMPOSITE_SHARE else self.real(rng)

    def real(self, rng: np.random.Generator) -> Example:
        photo, mask = reframed(
            *self._objects[rng.choice(len(self._objects), p=self._probabilities)], rng
        )
        return Example(recoloured(photo, rng), mask)

    def composite(self, rng: np.random.Generator) -> Example:
        scene = self._compositor.scene(rng)
        return Example(scene.photo, scene.masks[0], exact=True)


class PatchExamples:
    """Draws examples with precomputed features, so they are only flipped, turned and recoloured."""

    def __init__(self, examples: list[Example]) -> None:
        self._examples, self._probabilities = (
            examples,
            sampling_probabilities([example.truth for example in examples]),
        )
        exact = np.array([example.exact for example in examples])
        for kind, share in ((exact, _PATCH_COMPOSITE_SHARE), (~exact, 1 - _PATCH_COMPOSITE_SHARE)):
            self._probabilities[kind] *= share / self._probabilities[kind].sum()

    def draw(self, rng: np.random.Generator) -> Example:
        example = self._examples[rng.choice(len(self._examples), p=self._probabilities)]
        assert example.patches is not None
        order = rng.choice([1, -1])
        turns = int(rng.integers(4)) if rng.random() < (1 if example.exact else 0.2) else 0
        photo, truth, grid = (
            np.ascontiguousarray(np.rot90(plane[:, ::order], turns))
            for plane in (example.photo, example.truth, example.patches.grid)
        )
        return Example(
            recoloured(photo, rng), truth, PatchFeatures(grid, truth.shape), example.exact
        )
