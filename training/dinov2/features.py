"""Computes DINOv2's features of the training photos. This is slow, so it is done only once."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain

import numpy as np

from divseg_engine.models.dinov2.backbone import Tokens, compute_tokens, network_input
from divseg_engine.models.dinov2.model import DINOV2
from divseg_engine.models.dinov2.patches import GENERIC_FEATURES, PatchFeatures, l2_normalise
from divseg_engine.models.download import download
from training.common.optimise import WORKERS
from training.data.composites import Compositor
from training.data.example import Example
from training.data.scenes import Scene, close_up


@dataclass(frozen=True)
class FeatureParameters:
    """The tuned numbers of the deep network's training set.

    Where no reason is given, the value was chosen by trial on `coco-dev`.
    """

    # The range of patches per photo. It is lower than the engine's number, to take a third of the
    # time. The close-ups make up for that.
    patches: tuple[int, int] = (450, 800)
    # An object with this many pixels also gets a close-up.
    close_up_area: int = 2000
    # The number of composite photos.
    composites: int = 600
    # The generic components are computed from this many photos,
    basis_photos: int = 300
    # with this many patches from each.
    basis_patches: int = 200


_PARAMS = FeatureParameters()


def examples_with_features(scenes: list[Scene], seed: int) -> tuple[np.ndarray, list[Example]]:
    """Return the basis of the generic components, and the examples with their patch features."""
    rng = np.random.default_rng(seed)
    weights = DINOV2.checked(download(DINOV2))
    close_ups = [
        close_up(scene.photo, mask, rng)
        for scene in scenes
        for mask in scene.masks
        if mask.sum() >= _PARAMS.close_up_area
    ]
    compositor, real = Compositor(scenes), len(scenes) + len(close_ups)
    wanted = [*scenes, *close_ups, *(compositor.scene(rng) for _ in range(_PARAMS.composites))]
    sizes = rng.integers(*_PARAMS.patches, len(wanted)).tolist()

    def tokens(index: int) -> Tokens:
        return compute_tokens(network_input(wanted[index].photo, sizes[index]), weights)

    def describe(index: int) -> list[Example]:
        scene, computed = wanted[index], known.pop(index, None) or tokens(index)
        patches = PatchFeatures.of(computed, basis, scene.masks[0].shape)
        return [Example(scene.photo, mask, patches, exact=index >= real) for mask in scene.masks]

    with ThreadPoolExecutor(WORKERS) as pool:
        chosen = rng.permutation(real)[: _PARAMS.basis_photos].tolist()
        known = dict(zip(chosen, pool.map(tokens, chosen), strict=True))
        basis = _basis(list(known.values()), rng)
        return basis, list(chain.from_iterable(pool.map(describe, range(len(wanted)))))


def _basis(photos: list[Tokens], rng: np.random.Generator) -> np.ndarray:
    """Return the whitening PCA projection of the patches, with its bias as the last row."""
    patches = [tokens.patches.reshape(-1, *tokens.patches.shape[2:]) for tokens in photos]
    samples = np.vstack([rng.choice(one, _PARAMS.basis_patches, replace=False) for one in patches])
    samples = l2_normalise(samples).reshape(len(samples), -1)
    variances, directions = np.linalg.eigh(np.cov(samples.T, dtype=np.float32))
    scaled = (directions / np.sqrt(variances.clip(1e-9)))[:, -GENERIC_FEATURES:]
    return np.vstack([scaled, -samples.mean(0) @ scaled]).astype(np.float16)
