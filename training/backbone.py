"""DINOv2's patches of the training photos. They are dear, so they are computed once."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from divseg_engine.segment.dinov2 import Tokens, compute_tokens, network_input
from divseg_engine.segment.download import WEIGHTS, download_model
from divseg_engine.segment.patches import GENERIC_FEATURES, Patches, unit
from training.optimise import WORKERS
from training.scenes import Scene, close_up

# Fewer patches than the engine takes of a photo, which costs a third. The close-ups make up for it.
_WHOLE_PATCHES = (500, 800)
_CLOSE_UP_PATCHES = (450, 800)
_CLOSE_UP_AREA = 2000  # pixels that an object needs to get a photo of its own
_BASIS_PHOTOS = 300
_BASIS_PATCHES = 200  # a photo


def described(scenes: list[Scene], seed: int) -> tuple[np.ndarray, list[tuple[Scene, Patches]]]:
    """The basis of the generic features, and the scenes and their close-ups with their patches."""
    rng = np.random.default_rng(seed)
    weights = download_model() / WEIGHTS
    wanted = [(scene, int(rng.integers(*_WHOLE_PATCHES))) for scene in scenes] + [
        (close_up(scene.photo, mask, rng), int(rng.integers(*_CLOSE_UP_PATCHES)))
        for scene in scenes
        for mask in scene.masks
        if mask.sum() >= _CLOSE_UP_AREA
    ]

    def tokens(index: int) -> Tokens:
        scene, patches = wanted[index]
        return compute_tokens(network_input(scene.photo, patches), weights)

    def describe(index: int) -> tuple[Scene, Patches]:
        scene, computed = wanted[index][0], known.pop(index, None) or tokens(index)
        return scene, Patches.of(computed, basis, scene.masks[0].shape)

    with ThreadPoolExecutor(WORKERS) as pool:
        chosen = rng.permutation(len(wanted))[:_BASIS_PHOTOS].tolist()
        known = dict(zip(chosen, pool.map(tokens, chosen), strict=True))
        basis = _basis(list(known.values()), rng)
        return basis, list(pool.map(describe, range(len(wanted))))


def _basis(photos: list[Tokens], rng: np.random.Generator) -> np.ndarray:
    """The main directions of all patches, scaled to unit spread, above a row that centres them."""
    patches = [tokens.patches.reshape(-1, *tokens.patches.shape[2:]) for tokens in photos]
    samples = np.vstack([rng.choice(one, _BASIS_PATCHES, replace=False) for one in patches])
    samples = unit(samples).reshape(len(samples), -1)
    spreads, directions = np.linalg.eigh(np.cov(samples.T, dtype=np.float32))
    scaled = (directions / np.sqrt(spreads.clip(1e-9)))[:, -GENERIC_FEATURES:]
    return np.vstack([scaled, -samples.mean(0) @ scaled]).astype(np.float16)
