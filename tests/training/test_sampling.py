import numpy as np
import pytest

pytest.importorskip("torch")

from divseg_engine.models.dinov2.patches import PatchFeatures
from training.data.composites import Compositor
from training.data.example import Example
from training.data.sampling import PatchExamples
from training.data.scenes import Scene


def corner_object():
    mask = np.zeros((120, 160), bool)
    mask[:80, :80] = True
    return np.dstack([mask * np.uint8(255)] * 3), mask


def test_a_composite_has_its_subject_in_sight_and_no_pixel_in_two_objects():
    photo, mask = corner_object()
    compositor, rng = Compositor([Scene(photo, [mask])]), np.random.default_rng(0)
    for _ in range(20):
        scene = compositor.scene(rng)
        assert scene.masks[0].shape == scene.photo.shape[:2]
        assert scene.masks[0].any()
        assert np.sum(scene.masks, axis=0).max() == 1


def test_photo_truth_and_patches_are_turned_together():
    photo, mask = corner_object()
    patches = PatchFeatures(mask[::40, ::40, None].astype(np.float16), mask.shape)
    examples = PatchExamples([Example(photo, mask, patches, exact) for exact in (False, True)])
    rng, seen = np.random.default_rng(0), set()
    for _ in range(100):
        example = examples.draw(rng)
        brightness = example.photo.sum(2)
        assert np.array_equal(brightness > brightness.mean(), example.truth)
        assert np.array_equal(example.patches.grid[..., 0], example.truth[::40, ::40])
        assert example.patches.photo_shape == example.truth.shape
        seen.add(example.truth.tobytes())
    assert len(seen) == 8
