"""Decides which masks the proposals for a prompt are, whichever model made the prediction."""

import math
from dataclasses import dataclass, replace

import numpy as np

from divseg_engine.core.regions import union
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.corrections import corrected_prediction, previous_logit
from divseg_engine.segment.nesting import VARIANT_SCORE, VISIBLE_SHARE, nested_prediction

_SHIFTS = -1, -0.5, 0.5, 1  # of the level sets that are tried as proposals
_ALTERNATIVES = 13  # the most that are tried, to limit the time


@dataclass(frozen=True)
class GalleryParameters:
    """The tuned numbers for the masks from which the proposals are chosen."""

    # With this many alternatives no level set is tried, since those seldom follow an edge.
    enough_alternatives: int = 7
    # The Potts terms erode a mask whose area per outline is below this many pixels. So its logits
    # are raised in proportion.
    min_thickness: float = 12.0


_PARAMS = GalleryParameters()


def gallery_prediction(pyramid: Pyramid, prompt: Prompt, prediction: Prediction) -> Prediction:
    """Return a prediction whose shifts of 0, ±1/2 and ±1 are masks that the prompt may mean."""
    if prompt.is_correction:
        return corrected_prediction(pyramid, prompt, prediction)
    others = prediction.likeliest(_ALTERNATIVES)
    shifts = _SHIFTS if len(others) < _PARAMS.enough_alternatives else ()
    level_sets = [prediction.level_set(shift, VARIANT_SCORE) for shift in shifts]
    first = prediction.level_set()
    if prompt.previous is not None:
        # Nothing contradicts the previous mask, so it stays the default.
        others.append(first._replace(score=VARIANT_SCORE))
        view = View.working(union(first.view.region, prompt.extent) or first.view.region)
        first = MaskCandidate(view, previous_logit(prompt, view), first.score)
    offsets, thickness = _offsets(first)
    nested = nested_prediction(prompt, first, [*level_sets, *offsets, *others])
    if (gain := _PARAMS.min_thickness / thickness) <= 1:
        return nested
    return replace(nested, logit=gain * nested.logit, logit_spread=gain * nested.logit_spread)


def _offsets(mask: MaskCandidate) -> tuple[list[MaskCandidate], float]:
    """Return the mask with its outline moved in and out, and its area per outline in pixels.

    At a sharp edge no level set differs from the default, but people's outlines do. The outline
    moves just visibly, and by at least a pixel.
    """
    inside = mask.logit > 0
    depth = distance_to(~inside)
    signed = np.where(inside, depth - 0.5, 0.5 - distance_to(inside))
    pixel = 1 / math.sqrt(math.prod(mask.view.cell))
    rim = np.count_nonzero(inside & (depth < 1.2)) + 1
    thickness = (int(np.count_nonzero(inside)) + 1) / int(rim)
    offset = max(VISIBLE_SHARE * thickness, pixel)
    slope = np.float32(2 * MAX_LOGIT / max(pixel, 1))
    moved = [
        MaskCandidate(mask.view, slope * (signed + np.float32(step)), VARIANT_SCORE)
        for step in (-offset, offset)
    ]
    return moved, max(thickness / pixel, 1)
