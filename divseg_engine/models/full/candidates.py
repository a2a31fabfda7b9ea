"""The full model's mask candidates for a prompt: twelve from SAM, and one from the deep model.

SAM first gets the strokes, in two readings. Its masks for points are often ragged or partial, and
those for a box are whole and clean. So it then gets two boxes around what has been found.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import Region
from divseg_engine.core.tasks import CancelToken, check_cancelled, run_all
from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.basic.islands import suppress_islands
from divseg_engine.models.dinov2.inference import coarse_prediction
from divseg_engine.models.dinov2.patches import PatchFeatures
from divseg_engine.models.full.sam_prompt import (
    box_arguments,
    group_box,
    mask_view,
    sparse_arguments,
    stroke_arguments,
)
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.sam.decoder import MASKS, Decoder
from divseg_engine.models.sam.encoder import Embedding

_BOX_MASKS = 2  # For a box, SAM's further masks are only parts.
DEEP = 2 * MASKS + 2 * _BOX_MASKS  # the index of the deep model's candidate, which follows SAM's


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
    """Return SAM's masks, and then the deep model's mask.

    SAM's masks are scored by their predicted IoU. The deep model predicts none, and gets 0.
    """

    def run_deep() -> list[MaskCandidate]:
        coarse = coarse_prediction(pyramid, prompt, features.patches, cancel, is_quick=True)
        return [MaskCandidate(coarse.view, suppress_islands(coarse, prompt).logit, 0.0)]

    def run_sam(arguments: Callable[[Prompt], dict[str, Any]]) -> list[MaskCandidate]:
        return _run_sam(features.decoder, prompt, arguments(prompt))

    def run_in_box(box: Region | None) -> list[MaskCandidate]:
        return _run_sam(features.decoder, prompt, box_arguments(prompt, box), _BOX_MASKS)

    readings = partial(run_sam, stroke_arguments), partial(run_sam, sparse_arguments)
    deep, stroke, sparse = run_all((run_deep, *readings))
    check_cancelled(cancel)
    found = deep[0].region
    other = group_box(prompt, found) if prompt.is_click else _median_box(sparse + stroke)
    in_found, in_other = run_all([partial(run_in_box, found), partial(run_in_box, other)])
    return sparse + stroke + in_found + in_other + deep


def correction_candidates(features: PhotoFeatures, prompt: Prompt) -> list[MaskCandidate]:
    """Return SAM's masks for the marks and the previous mask, its single mask first."""
    return _run_sam(features.decoder, prompt, sparse_arguments(prompt))


def _median_box(candidates: list[MaskCandidate]) -> Region | None:
    if not (boxes := [box for each in candidates if (box := each.region)]):
        return None
    x0, y0, x1, y1 = np.median(boxes, axis=0).astype(int).tolist()
    return x0, y0, x1, y1


def _run_sam(
    decoder: Decoder, prompt: Prompt, arguments: dict[str, Any], count: int = MASKS
) -> list[MaskCandidate]:
    decoded, view = decoder.decode(**arguments), mask_view(prompt)
    logits = decoded.logits[:count]
    if prompt.limiting_box is not None:
        outside = ~view.box_mask(prompt.limiting_box)
        np.minimum(logits, _PARAMS.removed_logit, out=logits, where=outside)
    stroked = view.touched(prompt.strokes.objects)
    for logit in logits:
        remove_small_components(logit, stroked)
    return [MaskCandidate(view, *pair) for pair in zip(logits, decoded.ious.tolist(), strict=False)]


def remove_small_components(logit: np.ndarray, stroked: np.ndarray) -> None:
    """Remove small unmarked components in place, since a distant one would widen every view."""
    count, parts, stats, _ = cv2.connectedComponentsWithStats((logit > 0).view(np.uint8))
    if count > 2:
        areas = stats[:, cv2.CC_STAT_AREA]
        is_small = areas < _PARAMS.min_component_share * areas[1:].max()
        is_small[0] = is_small[parts[stroked]] = False
        logit[is_small[parts]] = _PARAMS.removed_logit
