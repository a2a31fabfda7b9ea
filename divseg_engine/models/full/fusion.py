"""Fusing the hypotheses that agree with one reading, on a view that fits it.

A small U-Net looks at the photo there, and says for each cell how far each hypothesis counts, and
what all of them miss. The weights are smooth, so the sum keeps the detail of its terms.
"""

import math

import numpy as np

from divseg_engine.images.views import Pyramid, View, resize
from divseg_engine.models.basic.cues import SHAPE_CUES, Marks, shape_cues
from divseg_engine.models.basic.outline import local_sides
from divseg_engine.models.basic.zoom import framed
from divseg_engine.models.full.candidates import DEEP, Hypotheses
from divseg_engine.models.full.ranking import Ranking
from divseg_engine.models.mask_candidates import MAX_LOGIT
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network
from divseg_engine.regions import grow, region_shape, union

SIDE = 96  # cells
TERMS = 4  # the first cues, in units of SURE
FUSION_CUES = TERMS + SHAPE_CUES + 14

_MARGIN = 0.14  # around the hypotheses that count, as a share of their size
_LEAST_SAY = 0.12  # share of the prior that makes a hypothesis count for the view
# Shares of the network's change that are taken. It has learned COCO's coarse outlines too well.
_OPENING_SAY, _CORRECTING_SAY = 0.2, 0.4
_GENEROSITY = 0.3  # logits: both networks draw a little within the outlines that people draw
_CELLS = 256 * 256  # at most, of the fused prediction


def fuse(pyramid: Pyramid, prompt: Prompt, found: Hypotheses, ranking: Ranking) -> Prediction:
    says = says_of(ranking, ranking.first)
    view = fusion_view(prompt, found, says)
    answer = run_network("fusion", fusion_cues(pyramid, prompt, found, says, view)[None])[0]
    fine = outline_view(view.region, _CELLS)
    *weights, rest, logit_spread = (resize(plane, fine.shape) for plane in answer)
    terms = _terms(prompt, found, says, fine)
    learned = rest + sum(weight * term for weight, term in zip(weights, terms, strict=True))
    say = _OPENING_SAY if prompt.previous is None else _CORRECTING_SAY
    logit = terms[0] + say * (learned - terms[0]) + _GENEROSITY
    return Prediction(fine, logit, logit_spread * (np.abs(logit) + 1))


def says_of(ranking: Ranking, chosen: int) -> np.ndarray:
    """Each hypothesis's share of the prior. One that reads the prompt otherwise has little."""
    says = (ranking.chances + 0.02) * ranking.agreement[chosen] ** 3
    says[chosen] += 0.05
    return (says / says.sum()).astype(np.float32)


def fusion_view(prompt: Prompt, found: Hypotheses, says: np.ndarray) -> View:
    counting = (r for r, say in zip(found.regions, says, strict=True) if say >= _LEAST_SAY)
    region = union(*counting, prompt.extent)
    assert region is not None
    height, width = region_shape(region)
    wider = grow(region, _MARGIN * width + 3, _MARGIN * height + 3, prompt.shape)
    return View(framed(wider, prompt.shape).region, (SIDE, SIDE))


def fusion_cues(
    pyramid: Pyramid, prompt: Prompt, found: Hypotheses, says: np.ndarray, view: View
) -> np.ndarray:
    """(FUSION_CUES, H, W) float32."""
    terms = _terms(prompt, found, says, view)
    prior, sam, deep, _ = terms
    marks = Marks.on(view, prompt, Prediction(view, prior, prior))
    cues = shape_cues(pyramid, prompt, view, marks)
    # Stretched, so that a faint thing shows as well as a bold one.
    colours = cues[:3] - cues[:3].mean((1, 2), keepdims=True)
    colours /= colours.std() * 2 + 0.02
    inside, outside = np.maximum(marks.guess, 0) ** 2, np.maximum(-marks.guess, 0) ** 2
    sams = np.array([candidate.on(view) for candidate in found.candidates[:DEEP]])
    constants = (
        says[DEEP],
        found.sam_scores[says[:DEEP].argmax()],
        math.log(math.prod(found.sam_view.cell) / math.prod(view.cell)) / 4,
        math.log(math.prod(view.cell)) / 4,
    )
    planes = [
        *(term / MAX_LOGIT for term in terms),
        *cues,
        *colours,
        *local_sides(colours, inside, outside),
        *(np.tanh(logit / 2) for logit in (sam, deep, sams.min(0), sams.max(0))),
        view.resample(found.deep.logit_spread, found.deep.view, 0.0) / MAX_LOGIT,
        *(np.full(view.shape, value, np.float32) for value in constants),
    ]
    return np.stack(planes, dtype=np.float32).clip(-3, 3)


def _terms(prompt: Prompt, found: Hypotheses, says: np.ndarray, view: View) -> list[np.ndarray]:
    """The logits that are weighed: the prior, SAM's, the deep model's and the previous mask's."""
    shares = (says[:DEEP] + 1e-6) / (says[:DEEP] + 1e-6).sum()
    blend = sum(s * logit for s, logit in zip(shares, found.sam_logits, strict=True))
    sam = view.resample(np.asarray(blend), found.sam_view).clip(-MAX_LOGIT, MAX_LOGIT)
    deep = found.candidates[DEEP].on(view)
    previous = np.zeros(view.shape, np.float32)
    if prompt.previous is not None:
        previous = MAX_LOGIT * (view.coverage(prompt.previous) - np.float32(0.5))
    return [sam + says[DEEP] * (deep - sam), sam, deep, previous]
