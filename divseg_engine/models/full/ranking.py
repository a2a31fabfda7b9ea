"""Which hypothesis the person means: a small network weighs a few facts about each."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.images.views import Pyramid, View
from divseg_engine.masks.morphology import distance_to
from divseg_engine.models.full.candidates import DEEP, Hypotheses
from divseg_engine.models.prompt import Prompt, marked_cells
from divseg_engine.models.runtime import run_network
from divseg_engine.regions import Region, area, bounding_box, grow, overlap, region_shape, whole

FACTS = 46

_SHARE_FACT = 13  # the fact that holds a hypothesis's share of the photo
_WHOLE_FAVOUR = 0.7  # log odds: people mean the whole more often than a part
_DEEP_FAVOUR = 1.5  # odds: given little, SAM repeats one part, and would outvote it
_SINGLE_FAVOUR = 2.5  # odds: SAM's first mask is the one that it learned for boxes
_GROUND_DOUBT = 4.0  # log odds against a hypothesis that covers all of the photo
_SIDE = 56  # cells of the view on which a hypothesis is judged
_MARGIN = 0.15  # around it, as a share of its size
_RING = np.ones((7, 7), np.uint8)
_EDGE = np.ones((3, 3), np.uint8)
_COLOUR_NOISE = 1.0  # Lab units


class Ranking(NamedTuple):
    chances: np.ndarray
    # The IoU of each hypothesis with each.
    agreement: np.ndarray

    @property
    def first(self) -> int:
        """The hypothesis of the highest expected IoU."""
        return int((self.agreement**2 @ self.chances).argmax())


def rank(pyramid: Pyramid, prompt: Prompt, found: Hypotheses) -> Ranking:
    facts, agreement = describe(pyramid, prompt, found)
    return ranking_of(run_network("ranking", facts), facts, agreement, prompt)


def ranking_of(
    learned: np.ndarray, facts: np.ndarray, agreement: np.ndarray, prompt: Prompt
) -> Ranking:
    """The network's chances, with what its training photos, full of small things, cannot teach."""
    chances = learned.copy()
    if prompt.previous is not None:
        return Ranking(chances, agreement)
    if prompt.limiting_box is not None:
        chances[0] *= _SINGLE_FAVOUR
        return Ranking(chances / chances.sum(), agreement)
    log_shares = 4 * (facts[:, _SHARE_FACT] - 1)
    larger = np.tanh(log_shares - learned @ log_shares)
    chances *= np.exp(_WHOLE_FAVOUR * larger - _GROUND_DOUBT * np.exp(3 * log_shares))
    if not prompt.has_background:
        chances[DEEP] *= _DEEP_FAVOUR
    return Ranking(chances / chances.sum(), agreement)


def describe(pyramid: Pyramid, prompt: Prompt, found: Hypotheses) -> tuple[np.ndarray, np.ndarray]:
    """(hypotheses, FACTS) numbers of about unit size, and the hypotheses' IoUs with each other."""
    count = len(found.candidates)
    areas, shared, own_facts = np.zeros(count), np.zeros((count, count)), []
    for index, region in enumerate(found.regions):
        view = _view_of(region or prompt.extent or whole(prompt.shape), prompt)
        logits = np.array([candidate.on(view) for candidate in found.candidates])
        inside = logits[index] > 0
        shared[index] = (logits[:, inside] > 0).sum(1) * math.prod(view.cell)
        areas[index] = shared[index, index] + 1
        own_facts.append(_own_facts(pyramid, prompt, view, logits, index))
    # The smaller of two hypotheses has the finer view.
    shared = np.where(areas[:, None] <= areas, shared, shared.T)
    agreement = (shared / (areas[:, None] + areas - shared).clip(1)).clip(0, 1)
    scores = np.append(found.sam_scores, 0)
    is_deep = np.arange(count) == DEEP
    support = (agreement - np.eye(count)) * scores
    fits = _fits(prompt, found, areas)
    facts = np.column_stack(
        [
            np.eye(count),
            scores,
            scores - scores.max() * ~is_deep,
            agreement[DEEP] * ~is_deep,
            (agreement[DEEP] - agreement[DEEP, :DEEP].max()) * ~is_deep,
            shared[DEEP] / areas,
            shared[DEEP] / areas[DEEP],
            support.max(1),
            support.sum(1) / 2,
            np.log(areas / math.prod(prompt.shape)) / 4 + 1,
            np.log(areas) / 4 - 2,
            np.tanh(np.log(areas / areas[DEEP]) / 2),
            np.tanh(np.log(areas / areas[scores.argmax()]) / 2),
            own_facts,
            fits,
            np.tile([*_kind(prompt), scores.max(), agreement[DEEP, :DEEP].max()], (count, 1)),
        ]
    )
    return facts.astype(np.float32), agreement


def _view_of(region: Region, prompt: Prompt) -> View:
    height, width = region_shape(region)
    wider = grow(region, _MARGIN * width + 2, _MARGIN * height + 2, prompt.shape)
    return View(wider, (_SIDE, _SIDE))


def _own_facts(
    pyramid: Pyramid, prompt: Prompt, view: View, logits: np.ndarray, index: int
) -> list[float]:
    """How sure and how whole a mask is, and how well it stands out in the photo."""
    logit, deep = logits[index], logits[DEEP]
    mask = (logit > 0).view(np.uint8)
    size = int(mask.sum())
    ring, edge = cv2.dilate(mask, _RING) - mask, cv2.morphologyEx(mask, cv2.MORPH_GRADIENT, _EDGE)
    if not (size and ring.any()):
        return [0.0] * 16
    lab = cv2.cvtColor(pyramid.sample(view), cv2.COLOR_RGB2Lab)
    (inner, inner_spread), (outer, outer_spread) = (
        cv2.meanStdDev(lab, mask=cells) for cells in (mask, ring)
    )
    spreads = [np.linalg.norm(spread) + _COLOUR_NOISE for spread in (inner_spread, outer_spread)]
    change = cv2.morphologyEx(lab, cv2.MORPH_GRADIENT, _EDGE)
    on_edge, within = (sum(cv2.mean(change, cells)) + _COLOUR_NOISE for cells in (edge, mask))
    parts = cv2.connectedComponentsWithStats(mask)[2][1:, cv2.CC_STAT_AREA]
    beyond = cv2.subtract(ring, cv2.dilate(mask, _EDGE))
    is_like_inside = (((lab - inner.T) / (inner_spread.T + 2 * _COLOUR_NOISE)) ** 2).sum(2) < 4
    faintest = float(np.quantile(change[edge > 0].sum(1), 0.2))
    sides = mask[:, 0], mask[0], mask[:, -1], mask[-1]
    at_photo_edge = np.equal(view.region, whole(prompt.shape))
    return [
        np.count_nonzero(logit > 1) / np.count_nonzero(logit > -1),
        np.count_nonzero(logit > 3) / np.count_nonzero(logit > -3),
        cv2.mean(logit, mask)[0] / 5,
        cv2.mean(deep, mask)[0] / 5,
        cv2.mean(deep, ring)[0] / 5,
        math.log1p(np.linalg.norm(inner - outer) / sum(spreads)),
        math.log(spreads[0] / spreads[1]),
        math.log(on_edge / within),
        math.log(on_edge / (sum(cv2.mean(change)) + _COLOUR_NOISE)),
        math.log(edge.sum() / size**0.5 + 1) - 2,
        # A part has more of the object beside it: in other hypotheses, or by its colour.
        cv2.mean((logits[:DEEP].max(0) > 0).view(np.uint8), beyond)[0],
        cv2.mean((deep > 0).view(np.uint8), beyond)[0],
        cv2.mean(is_like_inside.view(np.uint8), beyond)[0] * 2,
        math.log((faintest + _COLOUR_NOISE) / within),
        parts.max() / size,
        float(np.dot([side.mean() for side in sides], at_photo_edge)),
    ]


def _fits(prompt: Prompt, found: Hypotheses, areas: np.ndarray) -> np.ndarray:
    """(hypotheses, 7): how each obeys the strokes, fills the box and keeps the previous mask."""
    fits = np.zeros((len(areas), 7))
    if prompt.scribbles is not None and (marked := bounding_box(prompt.scribbles)):
        view = _view_of(marked, prompt)
        sides = marked_cells(view, prompt.scribbles)
        for row, candidate in zip(fits, found.candidates, strict=True):
            inside = candidate.on(view) > 0
            wrong = ~inside[sides[0]], inside[sides[1]]
            row[:2] = [math.sqrt(cells.sum() / max(cells.size, 1)) for cells in wrong]
            if sides[1].any() and inside.any():
                # People draw background strokes around what they mean, and near it.
                gap = np.median(distance_to(inside)[sides[1]]) / math.sqrt(inside.sum())
                row[5:] = math.log(gap + 0.1), 2 * overlap(view.region_of(inside) or marked, marked)
    if (pointed := prompt.limiting_box or prompt.stroke_box) is not None:
        fits[:, 2] = [overlap(region, pointed) if region else 0 for region in found.regions]
        fits[:, 3] = np.tanh(np.log(areas / area(pointed)) / 4)
    if prompt.previous is not None and prompt.extent is not None:
        view = _view_of(prompt.extent, prompt)
        previous, cell = view.coverage(prompt.previous) > 0.5, math.prod(view.cell)
        shared = cell * np.array([(r.on(view)[previous] > 0).sum() for r in found.candidates])
        fits[:, 4] = shared / (areas + cell * previous.sum() - shared).clip(1)
    return fits


def _kind(prompt: Prompt) -> list[float]:
    is_boxed, is_refining = prompt.limiting_box is not None, prompt.previous is not None
    return [prompt.is_click, is_boxed, is_refining, prompt.has_background]
