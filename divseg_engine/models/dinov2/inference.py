"""The deep model closes in as the basic one does, with a head that also reads DINOv2's patches."""

import hashlib
from itertools import count
from pathlib import Path

import numpy as np

from divseg_engine.images.views import Pyramid, View
from divseg_engine.models.basic.cues import Marks
from divseg_engine.models.basic.inference import ask_basic, both_ways, close_in, sharpened
from divseg_engine.models.basic.parts import with_parts
from divseg_engine.models.cache import remembered
from divseg_engine.models.dinov2.backbone import compute_tokens, network_input
from divseg_engine.models.dinov2.model import DINOV2
from divseg_engine.models.dinov2.patches import Patches
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network
from divseg_engine.resources import asset_path
from divseg_engine.tasks import CancelToken

_VERSION = 2  # of cached patches; a change to more than their rounding needs a new one
_LEAST_PASSES = 3
_FEWEST_PATCHES = 3.0  # a side of the view; with fewer the head has nothing to go on


def patches_of(photo: np.ndarray, weights: Path, cancel: CancelToken | None) -> Patches:
    """Through the cache. `weights` is a checked file."""
    basis = np.load(asset_path("models", "deep-basis.npy"))
    shape = photo.shape[0], photo.shape[1]

    def compute() -> list[np.ndarray]:
        tokens = compute_tokens(network_input(photo), weights, cancel)
        patches = Patches.of(tokens, basis, shape)
        assert patches.tokens is not None
        return [patches.grid, patches.tokens]

    recipe = f"dinov2 {_VERSION} {DINOV2.sha256} {hashlib.sha256(basis.tobytes()).hexdigest()}"
    grid, tokens = remembered(recipe, photo, compute)
    return Patches(grid, shape, tokens)


def infer(
    pyramid: Pyramid, prompt: Prompt, patches: Patches, cancel: CancelToken | None
) -> Prediction:
    prediction = sharpened(pyramid, prompt, look(pyramid, prompt, patches, cancel), cancel)
    return with_parts(pyramid, prompt, prediction, patches.unlikeness)


def look(
    pyramid: Pyramid,
    prompt: Prompt,
    patches: Patches,
    cancel: CancelToken | None,
    is_quick: bool = False,
) -> Prediction:
    """A quick look spares the early mirror images, and a pass where the object's size is known."""
    is_placed = prompt.box is not None or prompt.previous is not None
    least, passes = _LEAST_PASSES - (is_quick and is_placed), count(1)

    def ask(view: View, marks: Marks, cues: np.ndarray) -> np.ndarray:
        is_early = next(passes) < least
        if patches.across(view) < _FEWEST_PATCHES:
            return ask_basic(view, marks, cues)
        if is_quick and is_early:
            return run_network("deep", cues[None], patches.cues(view, marks)[None])[0]
        return both_ways("deep", cues, patches.cues(view, marks))

    return close_in(pyramid, prompt, ask, least, cancel)
