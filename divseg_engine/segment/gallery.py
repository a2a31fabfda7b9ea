"""Decides which masks the proposals for a prompt are, whichever model made the prediction."""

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
_ALTERNATIVES = 14  # the most that are tried, to limit the time
_RIM_DEPTH = 1.2  # Cells of a mask below this depth have a neighbour outside it.


@dataclass(frozen=True)
class GalleryParameters:
    """The tuned numbers for the masks from which the proposals are chosen."""

    # With this many alternatives no level set is tried, since those seldom follow an edge.
    enough_alternatives: int = 7
    # The Potts terms erode a mask whose area per outline is below this many of their cells. So its
    # logits are raised in proportion.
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
    depth = distance_to(first.logit <= 0)
    thickness = _thickness(depth) * first.view.cell_side
    others = [*level_sets, *_offsets(first, depth, VISIBLE_SHARE * thickness), *others]
    nested = nested_prediction(prompt, first, others)
    if (gain := _PARAMS.min_thickness / max(thickness / nested.view.cell_side, 1)) <= 1:
        return nested
    return replace(nested, logit=gain * nested.logit, logit_spread=gain * nested.logit_spread)


def _thickness(depth: np.ndarray) -> float:
    """Return a mask's area per outline in cells, given each cell's distance to its outside."""
    rim = (depth > 0) & (depth < _RIM_DEPTH)
    return float(np.count_nonzero(depth) / (np.count_nonzero(rim) + 1))


def _offsets(mask: MaskCandidate, depth: np.ndarray, pixels: float) -> list[MaskCandidate]:
    """Return the mask with its outline moved in and out by so many pixels, and by at least one.

    At a sharp edge no level set differs from the default, but people's outlines do.
    """
    signed = np.where(depth > 0, depth - 0.5, 0.5 - distance_to(depth > 0))
    cell_side = mask.view.cell_side
    offset, slope = max(pixels, 1) / cell_side, np.float32(2 * MAX_LOGIT * min(cell_side, 1))
    return [
        MaskCandidate(mask.view, slope * (signed + np.float32(step)), VARIANT_SCORE)
        for step in (-offset, offset)
    ]
