"""The full model's mask candidates for a prompt: twelve from SAM, and one from the deep model.

SAM gets three prompts: a few points of the strokes, their whole path, and the box around the deep
model's mask. Its masks for points are often ragged or partial, and those for a box are whole and
clean. After a click it also gets a wider box, whose mask is offered but not ranked.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import crop, grow, region_shape
from divseg_engine.core.tasks import CancelToken, run_all
from divseg_engine.imaging.masks.morphology import box_of
from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.basic.islands import suppress_islands
from divseg_engine.models.dinov2.inference import coarse_prediction
from divseg_engine.models.dinov2.patches import PatchFeatures
from divseg_engine.models.full.sam_prompt import SamPrompt
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.sam.decoder import MASKS, Decoder
from divseg_engine.models.sam.encoder import Embedding

DEEP = 3 * MASKS  # the index of the deep model's candidate, which follows SAM's


@dataclass(frozen=True)
class CandidateParameters:
    """The tuned numbers for SAM's masks. They were chosen on the benchmark sets."""

    # An unmarked component is removed below this share of the largest one.
    min_component_share: float = 0.04
    # The logit of removed cells, and the highest outside the box.
    removed_logit: float = -2.0
    # The margin of the box that asks for a group, as a share of the object's size.
    group_margin: float = 0.4


_PARAMS = CandidateParameters()


class PhotoFeatures(NamedTuple):
    patches: PatchFeatures
    decoder: Decoder
    embedding: Embedding


def predict_candidates(
    pyramid: Pyramid, features: PhotoFeatures, prompt: Prompt, cancel: CancelToken | None
) -> list[MaskCandidate]:
    """Return SAM's masks for the points, the path and the box, and then the deep model's mask.

    SAM's masks are scored by their predicted IoU. The deep model predicts none, and gets 0.
    """
    sam = SamPrompt(prompt)

    def from_strokes() -> list[MaskCandidate]:
        sparse = _run_sam(features.decoder, sam, sam.point_inputs())
        if not prompt.strokes.objects:
            return sparse + sparse
        return sparse + _run_sam(features.decoder, sam, sam.path_inputs())

    def from_deep_model() -> list[MaskCandidate]:
        coarse = coarse_prediction(pyramid, prompt, features.patches, cancel, is_quick=True)
        deep = suppress_islands(coarse, prompt).level_set()
        return [*_run_sam(features.decoder, sam, sam.box_inputs(deep.region)), deep]

    # A check for cancelling may pause, so the task that makes one runs on this thread.
    last, first = run_all((from_deep_model, from_strokes))
    return first + last


def group_candidates(
    features: PhotoFeatures, prompt: Prompt, around: MaskCandidate
) -> list[MaskCandidate]:
    """Return SAM's mask for a wider box after a click, which may mean a cup with its saucer."""
    if not prompt.is_click or (region := around.region) is None:
        return []
    sam, (down, across) = SamPrompt(prompt), _PARAMS.group_margin * np.array(region_shape(region))
    inputs = sam.box_inputs(grow(region, across, down, prompt.shape))
    wider = [x for x in _run_sam(features.decoder, sam, inputs) if x.area > around.area]
    return sorted(wider, key=lambda each: each.stability_score)[-1:]


def correction_candidates(features: PhotoFeatures, prompt: Prompt) -> list[MaskCandidate]:
    """Return SAM's masks for the marks and the previous mask, its single mask first."""
    sam = SamPrompt(prompt)
    return _run_sam(features.decoder, sam, sam.point_inputs())


def _run_sam(decoder: Decoder, sam: SamPrompt, inputs: dict[str, Any]) -> list[MaskCandidate]:
    logits, ious, *_ = decoder.decode(**inputs)
    if (box := sam.prompt.limiting_box) is not None:
        np.minimum(logits, _PARAMS.removed_logit, out=logits, where=~sam.view.box_mask(box))
    for logit in logits:
        remove_small_components(logit, sam.stroked)
    return [MaskCandidate(sam.view, *pair) for pair in zip(logits, ious.tolist(), strict=True)]


def remove_small_components(logit: np.ndarray, stroked: np.ndarray) -> None:
    """Remove small unmarked components in place, since a distant one would widen every view."""
    inside = logit > 0
    if (box := box_of(inside, 1, 1)) is None:
        return
    count, parts = cv2.connectedComponents(crop(inside, box).view(np.uint8))
    if count > 2:
        areas = np.bincount(parts.ravel())
        is_small = areas < _PARAMS.min_component_share * areas[1:].max()
        is_small[0] = is_small[parts[crop(stroked, box)]] = False
        crop(logit, box)[is_small.take(parts)] = _PARAMS.removed_logit
