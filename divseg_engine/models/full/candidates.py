"""The full model's mask candidates for a prompt: eight from SAM, and one from the deep model."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import cv2
import numpy as np

from divseg_engine.core.tasks import CancelToken, run_all
from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.basic.islands import suppress_islands
from divseg_engine.models.dinov2.inference import coarse_prediction
from divseg_engine.models.dinov2.patches import PatchFeatures
from divseg_engine.models.full.sam_prompt import (
    group_arguments,
    mask_view,
    sparse_arguments,
    stroke_arguments,
)
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.sam.decoder import MASKS, Decoder
from divseg_engine.models.sam.encoder import Embedding

DEEP = 2 * MASKS  # the index of the deep model's candidate, which follows SAM's


@dataclass(frozen=True)
class CandidateParameters:
    """The tuned numbers for cleaning SAM's masks. They were chosen on the benchmark sets."""

    # An unmarked component is removed below this share of the largest one.
    min_component_share: float = 0.04
    # The logit of removed cells, and the highest outside the box.
    removed_logit: float = -2.0


_PARAMS = CandidateParameters()


class PhotoFeatures(NamedTuple):
    patches: PatchFeatures
    decoder: Decoder
    embedding: Embedding


def predict_candidates(
    pyramid: Pyramid, features: PhotoFeatures, prompt: Prompt, cancel: CancelToken | None
) -> list[MaskCandidate]:
    """Return SAM's masks for two readings of the prompt, and then the deep model's mask.

    SAM's masks are scored by their predicted IoU. The deep model predicts none, and gets 0.
    """

    def run_deep() -> list[MaskCandidate]:
        coarse = coarse_prediction(pyramid, prompt, features.patches, cancel, is_quick=True)
        return [MaskCandidate(coarse.view, suppress_islands(coarse, prompt).logit, 0.0)]

    run_sam = partial(_run_sam, features.decoder, prompt)
    tasks = run_deep, partial(run_sam, sparse_arguments(prompt))
    if prompt.is_click:
        deep, sparse = run_all(tasks)
        return sparse + run_sam(group_arguments(prompt, deep[0].region)) + deep
    deep, sparse, stroke = run_all((*tasks, partial(run_sam, stroke_arguments(prompt))))
    return sparse + stroke + deep


def _run_sam(decoder: Decoder, prompt: Prompt, arguments: dict[str, Any]) -> list[MaskCandidate]:
    decoded, view = decoder.decode(**arguments), mask_view(prompt)
    logits = decoded.logits
    if prompt.limiting_box is not None:
        outside = ~view.box_mask(prompt.limiting_box)
        np.minimum(logits, _PARAMS.removed_logit, out=logits, where=outside)
    stroked = view.touched(prompt.strokes.objects)
    for logit in logits:
        remove_small_components(logit, stroked)
    return [MaskCandidate(view, *pair) for pair in zip(logits, decoded.ious.tolist(), strict=True)]


def remove_small_components(logit: np.ndarray, stroked: np.ndarray) -> None:
    """Remove small unmarked components in place, since a distant one would widen every view."""
    count, parts, stats, _ = cv2.connectedComponentsWithStats((logit > 0).view(np.uint8))
    if count > 2:
        areas = stats[:, cv2.CC_STAT_AREA]
        is_small = areas < _PARAMS.min_component_share * areas[1:].max()
        is_small[0] = is_small[parts[stroked]] = False
        logit[is_small[parts]] = _PARAMS.removed_logit
