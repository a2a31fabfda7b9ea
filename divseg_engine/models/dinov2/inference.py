"""Inference of the deep model, which zooms in like the basic model but also reads patch cues."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from divseg_engine.core.resources import asset_path
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.cues import PromptMaps
from divseg_engine.models.basic.inference import (
    refine_prediction,
    run_basic,
    run_with_flip,
    zoom_in,
)
from divseg_engine.models.basic.parts import add_part_candidates
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.cache import get_or_compute
from divseg_engine.models.dinov2.backbone import compute_tokens, network_input
from divseg_engine.models.dinov2.model import DINOV2
from divseg_engine.models.dinov2.patches import PatchFeatures
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network

_CACHE_VERSION = 3  # increase it when the cached features change by more than rounding


@dataclass(frozen=True)
class DeepParameters:
    """The tuned numbers for the passes of the deep model.

    Where no reason is given, the value was chosen on the `coco-dev` benchmark set.
    """

    # The fewest passes of the shape network.
    min_passes: int = 3
    # On a view with fewer patches per side they tell nothing, and the basic network runs instead.
    min_patches_across: float = 3.0


_PARAMS = DeepParameters()


def patch_features_of(pyramid: Pyramid, weights: Path, cancel: CancelToken | None) -> PatchFeatures:
    """Return the photo's features, from the cache if possible. `weights` is a verified file."""
    basis = np.load(asset_path("models", "deep-basis.npy"))
    photo, shape = pyramid.overview, (pyramid.photo.shape[0], pyramid.photo.shape[1])

    @one_blas_thread()
    def compute() -> list[np.ndarray]:
        tokens = compute_tokens(network_input(photo), weights, cancel)
        patches = PatchFeatures.of(tokens, basis, shape)
        assert patches.tokens is not None
        return [patches.grid, patches.tokens]

    version = (
        f"dinov2 {_CACHE_VERSION} {DINOV2.sha256} {hashlib.sha256(basis.tobytes()).hexdigest()}"
    )
    grid, tokens = get_or_compute(version, photo, compute)
    return PatchFeatures(grid, shape, tokens)


def infer(
    pyramid: Pyramid, prompt: Prompt, patches: PatchFeatures, cancel: CancelToken | None
) -> Prediction:
    prediction = refine_prediction(
        pyramid, prompt, coarse_prediction(pyramid, prompt, patches, cancel), cancel
    )
    return add_part_candidates(pyramid, prompt, prediction, patches.feature_distance)


def coarse_prediction(
    pyramid: Pyramid,
    prompt: Prompt,
    patches: PatchFeatures,
    cancel: CancelToken | None,
    is_quick: bool = False,
) -> Prediction:
    """Return the result of zooming in with the deep network.

    `is_quick` skips the flip augmentation and one pass, for a mask that is only a candidate.
    """

    def run_shape_network(view: View, marks: PromptMaps, cues: np.ndarray) -> np.ndarray:
        if patches.patches_across(view) < _PARAMS.min_patches_across:
            return run_basic(view, marks, cues)
        if is_quick:
            return run_network("deep", cues[None], patches.cues(view, marks)[None])[0]
        return run_with_flip("deep", cues, patches.cues(view, marks))

    return zoom_in(pyramid, prompt, run_shape_network, _PARAMS.min_passes - is_quick, cancel)
