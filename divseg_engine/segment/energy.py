"""Builds the energy of a prediction and a prompt. With label 1 for the object, it is

    E(y) = -sum over cells v of logit_v y_v + contrast-sensitive Potts terms between neighbours

up to a constant. The strokes, the box and the constraints are hard constraints. Each cell's logit
spread is its weight in the diversity measure, so the proposals differ where the model is unsure.
The Potts terms move every proposal's outline onto the photo's edges.
"""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.core.compiled import kernel, read_only
from divseg_engine.diverse.energy import Energy, potts_grid
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.maxflow.graphs import GRID_STEPS
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.superpixels import Superpixels

LOGIT_SPREAD_UNIT = 4.0  # the logit spread that gives a diversity weight of 1

# With these weights for 8 neighbours, a straight or diagonal outline costs its Euclidean length.
_STRAIGHT_SHARE = math.sqrt(2) - 1
_DIAGONAL_SHARE = 1 - math.sqrt(0.5)


@dataclass(frozen=True)
class PottsParameters:
    """The tuned numbers of the Potts terms. The values were chosen on the benchmark sets."""

    # The cost of an outline where the colour does not change, in logits per cell of its length.
    smoothness: float = 5.0
    # This share of that cost remains even at the sharpest edge.
    edge_share: float = 0.05
    # The least mean squared colour difference, in 8-bit units, so that a flat photo has no edges.
    min_contrast: float = 4.0


_PARAMS = PottsParameters()


@dataclass(frozen=True, eq=False)
class SegmentationProblem:
    """An energy and its diversity weights, with what is needed to map labelings to the photo."""

    # Its nodes are the cells of the prediction's view, or superpixels.
    energy: Energy
    # Each node's diversity weight.
    weights: np.ndarray
    prompt: Prompt
    prediction: Prediction
    # The (H, W) cells that may differ from the previous mask, or None if all may.
    changeable: np.ndarray | None
    # If the nodes are superpixels: the (H, W) node of each cell.
    nodes: np.ndarray | None = None
    # If the nodes are cells: the hard constraints that `hard_constraints` returns.
    fixed: np.ndarray | None = None

    def cells(self, values: np.ndarray) -> np.ndarray:
        """Return one value per cell, given one per node."""
        return values if self.nodes is None else values.take(self.nodes)


def pixel_problem(
    pyramid: Pyramid,
    prompt: Prompt,
    prediction: Prediction,
    smoothness: float = _PARAMS.smoothness,
    diagonals: bool = False,
) -> SegmentationProblem:
    """Return the energy on a grid over the prediction's region, at the working size."""
    view = View.working(prediction.view.region)
    prediction = prediction.on(view)
    changeable = _changeable_cells(prediction, prompt)
    potts = pyramid.cached(grid_potts_weights, view, smoothness, diagonals)
    fixed = hard_constraints(view, prompt, changeable)
    energy = potts_grid(_unaries(prediction.logit), potts, fixed)
    weights = prediction.logit_spread / np.float32(LOGIT_SPREAD_UNIT)
    return SegmentationProblem(energy, weights, prompt, prediction, changeable, fixed=fixed)


def superpixel_problem(
    superpixels: Superpixels, prompt: Prompt, prediction: Prediction
) -> SegmentationProblem:
    """Return the energy on superpixels, as in section 5.1 of Kirillov et al. (2016).

    The terms of `pixel_problem` are summed over each superpixel, and divided by the mean size.
    """
    prediction = prediction.on(superpixels.view)
    changeable = _changeable_cells(prediction, prompt)
    size, differences = superpixels.nodes.size / superpixels.count, superpixels.differences
    potts = potts_weights(differences, contrast_beta([differences]), _PARAMS.smoothness)
    energy = Energy.from_edges(
        _unaries(superpixels.total(prediction.logit) / size),
        superpixels.edges,
        potts * superpixels.border_lengths / size,
    )
    # A superpixel that holds both kinds of stroke stays free. Their pixels are set afterwards.
    fixed = hard_constraints(superpixels.view, prompt)
    ones, zeros = (superpixels.total(fixed == sign) > 0 for sign in (1, -1))
    energy = energy.with_constraints(ones=ones & ~zeros, zeros=zeros & ~ones)
    weights = superpixels.total(prediction.logit_spread) / (size * LOGIT_SPREAD_UNIT)
    return SegmentationProblem(energy, weights, prompt, prediction, changeable, superpixels.nodes)


def contrast_beta(differences: list[np.ndarray]) -> float:
    """Return GrabCut's β for these squared colour differences: one over twice their mean."""
    count = sum(part.size for part in differences)
    mean = sum(float(part.sum()) for part in differences) / max(1, count)
    return 0.5 / max(mean, _PARAMS.min_contrast)


def potts_weights(differences: np.ndarray, beta: float, smoothness: float) -> np.ndarray:
    """Return `smoothness * (exp(-β d) + edge_share)` for each squared colour difference d."""
    weights = differences * np.float32(-beta)
    np.exp(weights, out=weights)
    weights += np.float32(_PARAMS.edge_share)
    weights *= np.float32(smoothness)
    return weights


def grid_potts_weights(
    pyramid: Pyramid, view: View, smoothness: float, diagonals: bool
) -> list[np.ndarray]:
    """Return the Potts weights to the right and down, and optionally along both diagonals.

    With diagonals, an outline costs its length to within 8% in any direction. Without them the cut
    is faster, but a slanted outline costs up to 41% more than one along a row.
    """
    shares = [_STRAIGHT_SHARE] * 2 + [_DIAGONAL_SHARE] * 2 if diagonals else [1.0] * 2
    rgb = read_only(pyramid.cached(Pyramid.sample, view))
    differences = [_colour_differences(rgb, *offset) for offset in GRID_STEPS[: len(shares)]]
    beta = contrast_beta(differences)
    return [
        potts_weights(plane, beta, smoothness * share)
        for plane, share in zip(differences, shares, strict=True)
    ]


@kernel
def _colour_differences(rgb: np.ndarray, down: int, across: int) -> np.ndarray:
    """Return the squared colour difference of each pair of cells at this offset."""
    height, width = rgb.shape[0] - down, rgb.shape[1] - abs(across)
    differences, squares = np.empty((height, width), np.float32), np.empty(3 * width, np.float32)
    for y in range(height):
        tails = rgb[y].reshape(-1)[3 * max(-across, 0) :]
        heads, row = rgb[y + down].reshape(-1)[3 * max(across, 0) :], differences[y]
        for index in range(3 * width):
            change = np.float32(tails[index]) - np.float32(heads[index])
            squares[index] = change * change
        for x in range(width):
            row[x] = squares[3 * x] + squares[3 * x + 1] + squares[3 * x + 2]
    return differences


def _unaries(logit: np.ndarray) -> np.ndarray:
    """Return (..., 2) costs of background and object."""
    costs = np.zeros((*logit.shape, 2), np.float32)
    costs[..., 0] = logit
    return costs


def _changeable_cells(prediction: Prediction, prompt: Prompt) -> np.ndarray | None:
    """Return the (H, W) cells that a correction changes in any proposal, or None."""
    if prompt.previous is None or not prompt.is_correction:
        return None
    previous = prompt.previous_on(prediction.view)
    against = np.where(previous, -prediction.logit, prediction.logit)
    return against + prediction.logit_spread > 0


def hard_constraints(
    view: View, prompt: Prompt, changeable: np.ndarray | None = None
) -> np.ndarray:
    """Return (H, W) hard constraints: 1 for object, -1 for background and 0 for a free cell.

    Each rule overrides those before it.
    """
    fixed = np.zeros(view.shape, np.int8)
    if prompt.previous is not None and changeable is not None:
        previous = prompt.previous_on(view)
        fixed = (2 * previous.view(np.int8) - 1) * ~changeable
    if prompt.limiting_box is not None:
        fixed[~view.box_mask(prompt.limiting_box)] = -1
    for mask, sign in zip(prompt.constraints, (1, -1), strict=True):
        if mask:
            fixed[view.coverage(mask) > 0.5] = sign
    # A cell that holds both kinds of stroke is free.
    objects, backgrounds = prompt.strokes.on(view)
    np.copyto(fixed, objects.view(np.int8) - backgrounds, where=objects | backgrounds)
    return fixed
