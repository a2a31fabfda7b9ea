"""The energy: the prediction as unaries, contrast as Potts terms, strokes as constraints."""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.core.compiled import kernel, read_only
from divseg_engine.diverse.energy import Energy, potts_grid
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.maxflow.graphs import GRID_STEPS
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.keeping import kept
from divseg_engine.segment.superpixels import Superpixels

LOGIT_SPREAD_UNIT = 4.0  # logits of logit spread that give a diversity weight of 1
SMOOTHNESS = 5.0  # logits that an outline costs for each cell of its length, where nothing changes

_STRAIGHT_SHARE = math.sqrt(2) - 1
_DIAGONAL_SHARE = 1 - math.sqrt(0.5)
_EDGE_SHARE = 0.05  # of that cost that even the sharpest edge leaves
_LEAST_CONTRAST = 4.0  # mean squared step, in 8-bit units, so that a flat photo has no edges


@dataclass(frozen=True, eq=False)
class PromptEnergy:
    """An energy, with what is needed to carry its labelings back to the photo.

    Attributes
    ----------
    energy : Energy
        On the cells of the prediction's view, or on superpixels.
    weights : array of the energy's shape
        Each node's diversity weight.
    """

    energy: Energy
    weights: np.ndarray
    prompt: Prompt
    prediction: Prediction
    # The cells that may differ from the previous mask, if not all may.
    changeable: np.ndarray | None
    # Each cell's node, if the nodes are superpixels.
    nodes: np.ndarray | None = None
    # 1 at each cell that must be object and -1 at each that must not, if the nodes are cells.
    fixed: np.ndarray | None = None

    def cells(self, values: np.ndarray) -> np.ndarray:
        """One value for each node, as one for each cell."""
        return values if self.nodes is None else values.take(self.nodes)


def contrast_rate(steps: list[np.ndarray]) -> float:
    """From squared colour steps: an outline is cheap where the step is large for this photo."""
    mean = sum(float(step.sum()) for step in steps) / max(1, sum(step.size for step in steps))
    return -0.5 / max(mean, _LEAST_CONTRAST)


def potts_of(steps: np.ndarray, rate: float, smoothness: float) -> np.ndarray:
    weights = steps * np.float32(rate)
    np.exp(weights, out=weights)
    weights += np.float32(_EDGE_SHARE)
    weights *= np.float32(smoothness)
    return weights


def grid_weights(
    pyramid: Pyramid, view: View, smoothness: float, diagonals: bool
) -> list[np.ndarray]:
    """Potts weights to the right and down, and perhaps along both diagonals.

    With those an outline costs its length to within 8%, whatever its direction. With four
    neighbours, a slanted one costs 41% more than one along a row.
    """
    shares = [_STRAIGHT_SHARE] * 2 + [_DIAGONAL_SHARE] * 2 if diagonals else [1.0] * 2
    rgb = read_only(pyramid.cached(Pyramid.sample, view))
    steps = [_colour_steps(rgb, *offset) for offset in GRID_STEPS[: len(shares)]]
    rate = contrast_rate(steps)
    return [potts_of(plane, rate, smoothness * s) for plane, s in zip(steps, shares, strict=True)]


@kernel
def _colour_steps(rgb: np.ndarray, down: int, across: int) -> np.ndarray:
    height, width = rgb.shape[0] - down, rgb.shape[1] - abs(across)
    steps, squares = np.empty((height, width), np.float32), np.empty(3 * width, np.float32)
    for y in range(height):
        tails = rgb[y].reshape(-1)[3 * max(-across, 0) :]
        heads, row = rgb[y + down].reshape(-1)[3 * max(across, 0) :], steps[y]
        for index in range(3 * width):
            change = np.float32(tails[index]) - np.float32(heads[index])
            squares[index] = change * change
        for x in range(width):
            row[x] = squares[3 * x] + squares[3 * x + 1] + squares[3 * x + 2]
    return steps


def unaries(logit: np.ndarray) -> np.ndarray:
    costs = np.zeros((*logit.shape, 2), np.float32)
    costs[..., 0] = logit
    return costs


def pixel_problem(
    pyramid: Pyramid,
    prompt: Prompt,
    prediction: Prediction,
    smoothness: float = SMOOTHNESS,
    diagonals: bool = False,
) -> PromptEnergy:
    view = View.working(prediction.view.region)
    prediction, changeable = kept(prediction.on(view), prompt)
    weights = pyramid.cached(grid_weights, view, smoothness, diagonals)
    fixed, logit_spread = (
        _fixed_cells(view, prompt, changeable),
        prediction.logit_spread / np.float32(LOGIT_SPREAD_UNIT),
    )
    energy = potts_grid(unaries(prediction.logit), weights, fixed)
    return PromptEnergy(energy, logit_spread, prompt, prediction, changeable, fixed=fixed)


def superpixel_problem(parts: Superpixels, prompt: Prompt, prediction: Prediction) -> PromptEnergy:
    """The same terms, summed over each superpixel and divided by the mean size."""
    prediction, changeable = kept(prediction.on(parts.view), prompt)
    size = parts.nodes.size / parts.count
    contrast = potts_of(parts.steps, contrast_rate([parts.steps]), SMOOTHNESS)
    energy = Energy.from_edges(
        unaries(parts.total(prediction.logit) / size), parts.edges, contrast * parts.borders / size
    )
    # A superpixel that holds both kinds of stroke stays free. Their pixels are set afterwards.
    fixed = _fixed_cells(parts.view, prompt, None)
    ones, zeros = (parts.total(fixed == sign) > 0 for sign in (1, -1))
    energy = energy.with_constraints(ones=ones & ~zeros, zeros=zeros & ~ones)
    weights = parts.total(prediction.logit_spread) / (size * LOGIT_SPREAD_UNIT)
    return PromptEnergy(energy, weights, prompt, prediction, changeable, parts.nodes)


def _fixed_cells(view: View, prompt: Prompt, changeable: np.ndarray | None) -> np.ndarray:
    """1 where a cell must be object, and -1 background. Each rule overrides those before it."""
    fixed = np.zeros(view.shape, np.int8)
    if changeable is not None:
        previous = view.coverage(prompt.previous_runs) >= 0.5
        fixed = (2 * previous.view(np.int8) - 1) * ~changeable
    if prompt.limiting_box is not None:
        fixed[~view.box_mask(prompt.limiting_box)] = -1
    if prompt.constraints is not None:
        for runs, sign in zip(prompt.constraint_runs, (1, -1), strict=True):
            fixed[view.coverage(runs) > 0.5] = sign
    # A cell that holds both kinds of stroke is free.
    objects, backgrounds = prompt.strokes.on(view)
    np.copyto(fixed, objects.view(np.int8) - backgrounds, where=objects | backgrounds)
    return fixed
