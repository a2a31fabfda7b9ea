"""DINOv2's patches of the training photos. They are dear, so they are computed once."""

from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import numpy as np

from divseg_engine.models.dinov2.backbone import Tokens, compute_tokens, network_input
from divseg_engine.models.dinov2.model import DINOV2
from divseg_engine.models.dinov2.patches import GENERIC_FEATURES, PatchFeatures, l2_normalise
from divseg_engine.models.download import download
from training.composites import Compositor
from training.optimise import WORKERS
from training.scenes import Scene, close_up
from training.targets import Example

# Fewer patches than the engine takes of a photo, which costs a third. The close-ups make up for it.
_PATCHES = (450, 800)
_CLOSE_UP_AREA = 2000  # pixels that an object needs to get a photo of its own
_COMPOSITES = 600
_BASIS_PHOTOS = 300
_BASIS_PATCHES = 200  # a photo


def described(scenes: list[Scene], seed: int) -> tuple[np.ndarray, list[Example]]:
    """The basis of the generic features, and examples with their photos' patches."""
    rng = np.random.default_rng(seed)
    weights = DINOV2.checked(download(DINOV2))
    close_ups = [
        close_up(scene.photo, mask, rng)
        for scene in scenes
        for mask in scene.masks
        if mask.sum() >= _CLOSE_UP_AREA
    ]
    compositor, real = Compositor(scenes), len(scenes) + len(close_ups)
    wanted = [*scenes, *close_ups, *(compositor.scene(rng) for _ in range(_COMPOSITES))]
    sizes = rng.integers(*_PATCHES, len(wanted)).tolist()

    def tokens(index: int) -> Tokens:
        return compute_tokens(network_input(wanted[index].photo, sizes[index]), weights)

    def describe(index: int) -> list[Example]:
        scene, computed = wanted[index], known.pop(index, None) or tokens(index)
        patches = PatchFeatures.of(computed, basis, scene.masks[0].shape)
        return [Example(scene.photo, mask, patches, exact=index >= real) for mask in scene.masks]

    with ThreadPoolExecutor(WORKERS) as pool:
        chosen = rng.permutation(real)[:_BASIS_PHOTOS].tolist()
        known = dict(zip(chosen, pool.map(tokens, chosen), strict=True))
        basis = _basis(list(known.values()), rng)
        return basis, list(chain.from_iterable(pool.map(describe, range(len(wanted)))))


def _basis(photos: list[Tokens], rng: np.random.Generator) -> np.ndarray:
    """The main directions of all patches, scaled to unit spread, above a row that centres them."""
    patches = [tokens.patches.reshape(-1, *tokens.patches.shape[2:]) for tokens in photos]
    samples = np.vstack([rng.choice(one, _BASIS_PATCHES, replace=False) for one in patches])
    samples = l2_normalise(samples).reshape(len(samples), -1)
    spreads, directions = np.linalg.eigh(np.cov(samples.T, dtype=np.float32))
    scaled = (directions / np.sqrt(spreads.clip(1e-9)))[:, -GENERIC_FEATURES:]
    return np.vstack([scaled, -samples.mean(0) @ scaled]).astype(np.float16)
