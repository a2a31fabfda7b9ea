"""The fusion network, which draws one outline from the candidates that show the likeliest object.

SAM's masks have 256 cells per side for the whole photo, so they blunt thin parts and fill gaps.
The network is a shallow U-Net on a closer view. It reads the masks and the photo's colours.

The shipped weights were trained on exactly these cues, so a change to any number in this module
needs a new training.
"""

import math

import numpy as np

from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.outline import LOGIT_UNIT, local_colour_scores
from divseg_engine.models.full.candidates import DEEP
from divseg_engine.models.full.ranking import Ranking
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Prompt

# The candidates are averaged with their probability times this power of their IoU with the
# likeliest. So only masks of the same object are mixed.
_AGREEMENT_POWER = 4
_MIN_WEIGHT = 0.02  # of the highest; lighter candidates are left out to save time
_SURROUNDINGS = 12  # the width of the cells around the mask that give the colours their scale


def fusion_cues(
    pyramid: Pyramid, prompt: Prompt, view: View, candidates: list[MaskCandidate], ranking: Ranking
) -> np.ndarray:
    """Return the (cues, H, W) input. As for the outline network, colours and logit come first."""
    weights = ranking.probabilities * ranking.iou_matrix[ranking.first] ** _AGREEMENT_POWER
    mixed = np.flatnonzero(weights >= _MIN_WEIGHT * weights.max())
    weights = (weights[mixed] / weights[mixed].sum()).astype(np.float32)
    logits = np.array([candidates[index].on(view) for index in mixed])
    mean = np.einsum("c,chw->hw", weights, logits)
    soft_mask, (objects, backgrounds) = np.tanh(mean / 3), prompt.strokes.on(view)
    inside, outside = soft_mask.clip(0, 1) ** 2, soft_mask.clip(-1, 0) ** 2
    colours, mask = LabColours(pyramid.sample(view)), mean >= min(mean.max(), 0)
    relative, _ = colours.stretched(mask, dilate(mask, _SURROUNDINGS))
    cell_area, sam_cell_area = math.prod(view.cell), math.prod(candidates[0].view.cell)
    cues = [
        *np.tanh(relative / 2) * 2,
        mean / LOGIT_UNIT,
        soft_mask,
        candidates[DEEP].on(view) / LOGIT_UNIT,
        2 * np.einsum("c,chw->hw", weights, np.abs(logits - mean)) / LOGIT_UNIT,
        objects.astype(np.float32) - backgrounds,
        colours.log_ratio(inside, outside),
        *local_colour_scores(relative, inside, outside),
        *(np.full_like(mean, math.log(x) / 4) for x in (cell_area, sam_cell_area / cell_area)),
    ]
    return np.stack(cues, dtype=np.float32)
