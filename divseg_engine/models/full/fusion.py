"""Fuses the candidates that agree with the top-ranked one, on a view that fits them.

A small U-Net gives each cell a weight for each of four logit maps, a residual and the logit spread.
The weights are smooth, so the sum keeps the detail of its terms.
"""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from divseg_engine.core.regions import grow, region_shape, union
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.basic.cues import SHAPE_CUES, PromptMaps, shape_cues
from divseg_engine.models.basic.outline import local_colour_scores
from divseg_engine.models.basic.zoom import square_view
from divseg_engine.models.full.candidates import DEEP, CandidateSet
from divseg_engine.models.full.ranking import Ranking
from divseg_engine.models.mask_candidates import MAX_LOGIT
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network

SIDE = 96  # the side of the network's input, in cells
TERMS = 4  # the first input channels: the logit maps, divided by MAX_LOGIT
FUSION_CUES = TERMS + SHAPE_CUES + 14


@dataclass(frozen=True)
class FusionParameters:
    """The tuned numbers for fusing candidates.

    Where no reason is given, the value was chosen on the benchmark sets.
    """

    # The margin around the relevant candidates, as a share of their size.
    margin: float = 0.14
    # A candidate with this fusion weight must fit in the view.
    min_share: float = 0.12
    # The share of the network's change that is applied. It is low, because the network has learned
    # COCO's coarse outlines too well.
    network_weight: float = 0.2
    # The same when there is a previous mask.
    correction_network_weight: float = 0.4
    # This is added because both networks draw slightly inside the outlines that people draw.
    logit_bias: float = 0.3
    # The most cells of the fused prediction.
    max_cells: int = 256 * 256


_PARAMS = FusionParameters()


def fuse(
    pyramid: Pyramid, prompt: Prompt, candidate_set: CandidateSet, ranking: Ranking
) -> Prediction:
    shares = fusion_weights(ranking, ranking.first)
    view = fusion_view(prompt, candidate_set, shares)
    cues = fusion_cues(pyramid, prompt, candidate_set, shares, view)
    output = run_network("fusion", cues[None])[0]
    fine = outline_view(view.region, _PARAMS.max_cells)
    *weights, residual, logit_spread = (resize(plane, fine.shape) for plane in output)
    terms = _terms(prompt, candidate_set, shares, fine)
    learned = residual + sum(weight * term for weight, term in zip(weights, terms, strict=True))
    share = _PARAMS.network_weight if prompt.previous is None else _PARAMS.correction_network_weight
    logit = terms[0] + share * (learned - terms[0]) + _PARAMS.logit_bias
    return Prediction(fine, logit, logit_spread * (np.abs(logit) + 1))


def fusion_weights(ranking: Ranking, chosen: int) -> np.ndarray:
    """Return each candidate's weight in the prior. It falls with its IoU with the chosen one."""
    shares = (ranking.probabilities + 0.02) * ranking.iou_matrix[chosen] ** 3
    shares[chosen] += 0.05
    return (shares / shares.sum()).astype(np.float32)


def fusion_view(prompt: Prompt, candidate_set: CandidateSet, shares: np.ndarray) -> View:
    relevant = compress(candidate_set.regions, shares >= _PARAMS.min_share)
    region = union(*relevant, prompt.extent)
    assert region is not None
    height, width = region_shape(region)
    wider = grow(region, _PARAMS.margin * width + 3, _PARAMS.margin * height + 3, prompt.shape)
    return View(square_view(wider, prompt.shape).region, (SIDE, SIDE))


def fusion_cues(
    pyramid: Pyramid, prompt: Prompt, candidate_set: CandidateSet, shares: np.ndarray, view: View
) -> np.ndarray:
    """Return the network's (FUSION_CUES, H, W) float32 input."""
    terms = _terms(prompt, candidate_set, shares, view)
    prior, sam, deep, _ = terms
    marks = PromptMaps.on(view, prompt, Prediction(view, prior, prior))
    cues = shape_cues(pyramid, prompt, view, marks)
    # The contrast is normalised, so that a faint object shows as well as a clear one.
    colours = cues[:3] - cues[:3].mean((1, 2), keepdims=True)
    colours /= colours.std() * 2 + 0.02
    inside, outside = np.maximum(marks.last_pass, 0) ** 2, np.maximum(-marks.last_pass, 0) ** 2
    sams = np.array([candidate.on(view) for candidate in candidate_set.candidates[:DEEP]])
    constants = (
        shares[DEEP],
        candidate_set.sam_scores[shares[:DEEP].argmax()],
        math.log(math.prod(candidate_set.sam_view.cell) / math.prod(view.cell)) / 4,
        math.log(math.prod(view.cell)) / 4,
    )
    planes = [
        *(term / MAX_LOGIT for term in terms),
        *cues,
        *colours,
        *local_colour_scores(colours, inside, outside),
        *(np.tanh(logit / 2) for logit in (sam, deep, sams.min(0), sams.max(0))),
        view.resample(candidate_set.deep.logit_spread, candidate_set.deep.view, 0.0) / MAX_LOGIT,
        *(np.full(view.shape, value, np.float32) for value in constants),
    ]
    return np.stack(planes, dtype=np.float32).clip(-3, 3)


def _terms(
    prompt: Prompt, candidate_set: CandidateSet, shares: np.ndarray, view: View
) -> list[np.ndarray]:
    """Return the logit maps of the prior (a weighted mean), SAM, deep and the previous mask."""
    sam_shares = (shares[:DEEP] + 1e-6) / (shares[:DEEP] + 1e-6).sum()
    blend = sum(s * logit for s, logit in zip(sam_shares, candidate_set.sam_logits, strict=True))
    sam = view.resample(np.asarray(blend), candidate_set.sam_view).clip(-MAX_LOGIT, MAX_LOGIT)
    deep = candidate_set.candidates[DEEP].on(view)
    previous = np.zeros(view.shape, np.float32)
    if prompt.previous is not None:
        previous = MAX_LOGIT * (view.coverage(prompt.previous) - np.float32(0.5))
    return [sam + shares[DEEP] * (deep - sam), sam, deep, previous]
