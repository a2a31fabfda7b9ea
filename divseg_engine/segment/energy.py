"""A request's energy: the belief as unaries, contrast as Potts terms, strokes as constraints."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.diverse.energy import Energy
from divseg_engine.images.geodesic import squared_steps
from divseg_engine.images.views import Pyramid, View
from divseg_engine.models.belief import Belief
from divseg_engine.models.prompt import Prompt, marked_cells
from divseg_engine.regions import Region, region_shape
from divseg_engine.scribbles import BACKGROUND, OBJECT
from divseg_engine.segment.keeping import kept
from divseg_engine.segment.superpixels import Superpixels

DOUBT_UNIT = 4.0  # logits of doubt that give a diversity weight of 1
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
        On the cells of the belief's view, or on superpixels.
    weights : array of the energy's shape
        Each node's diversity weight.
    """

    energy: Energy
    weights: np.ndarray
    prompt: Prompt
    belief: Belief
    # The cells that may differ from the previous mask, if not all may.
    changeable: np.ndarray | None
    # Each cell's node, if the nodes are superpixels.
    nodes: np.ndarray | None = None

    def cells(self, values: np.ndarray) -> np.ndarray:
        """One value for each node, as one for each cell."""
        return values if self.nodes is None else values.take(self.nodes)


def enlarged(cells: np.ndarray, region: Region) -> np.ndarray:
    """A bool plane that covers the region, as its pixels."""
    size = region_shape(region)[::-1]
    return cv2.resize(cells.view(np.uint8), size, interpolation=cv2.INTER_NEAREST_EXACT).view(bool)


def potts_weights(steps: list[np.ndarray], smoothness: float) -> list[np.ndarray]:
    """From squared colour steps: an outline is cheap where the step is large for this photo."""
    mean = sum(float(step.sum()) for step in steps) / max(1, sum(step.size for step in steps))
    rate = np.float32(-0.5 / max(mean, _LEAST_CONTRAST))
    return [np.float32(smoothness) * (np.exp(rate * step) + _EDGE_SHARE) for step in steps]


def eight_weights(colours: np.ndarray, smoothness: float) -> list[np.ndarray]:
    """Potts weights to the right, down and along both diagonals, from (C, H, W) colours.

    With these shares an outline costs its length to within 8%, whatever its direction. With four
    neighbours, a slanted one would cost 41% more than one along a row.
    """
    ends = (np.s_[:, 1:, 1:], np.s_[:, :-1, :-1]), (np.s_[:, 1:, :-1], np.s_[:, :-1, 1:])
    slants = (colours[lower] - colours[upper] for lower, upper in ends)
    steps = [*squared_steps(colours), *(np.einsum("chw,chw->hw", s, s) for s in slants)]
    shares = _STRAIGHT_SHARE, _STRAIGHT_SHARE, _DIAGONAL_SHARE, _DIAGONAL_SHARE
    weights = potts_weights(steps, smoothness)
    return [np.float32(share) * plane for share, plane in zip(shares, weights, strict=True)]


def unaries(logit: np.ndarray) -> np.ndarray:
    costs = np.zeros((*logit.shape, 2), np.float32)
    costs[..., 0] = logit
    return costs


def pixel_problem(
    pyramid: Pyramid,
    prompt: Prompt,
    belief: Belief,
    smoothness: float = SMOOTHNESS,
    diagonals: bool = False,
) -> PromptEnergy:
    view = View.working(belief.view.region)
    belief, changeable = kept(belief.on(view), prompt)
    colours = np.array(cv2.split(pyramid.sample(view)), np.float32)
    ones, zeros = _fixed_cells(view, prompt, changeable)
    costs = unaries(belief.logit)
    if diagonals:
        right, down, falling, rising = eight_weights(colours, smoothness)
        energy = Energy.from_grid(costs, right, down, down_right=falling, down_left=rising)
    else:
        right, down = potts_weights(list(squared_steps(colours)), smoothness)
        energy = Energy.from_grid(costs, right, down)
    energy = energy.with_constraints(ones=ones, zeros=zeros)
    return PromptEnergy(energy, belief.doubt / np.float32(DOUBT_UNIT), prompt, belief, changeable)


def superpixel_problem(parts: Superpixels, prompt: Prompt, belief: Belief) -> PromptEnergy:
    """The same terms, summed over each superpixel and divided by the mean size."""
    belief, changeable = kept(belief.on(parts.view), prompt)
    size = parts.nodes.size / parts.count
    (contrast,) = potts_weights([parts.steps], SMOOTHNESS)
    energy = Energy.from_edges(
        unaries(parts.total(belief.logit) / size), parts.edges, contrast * parts.borders / size
    )
    # A superpixel that holds both kinds of stroke stays free. Their pixels are set afterwards.
    ones, zeros = (parts.total(cells) > 0 for cells in _fixed_cells(parts.view, prompt, None))
    energy = energy.with_constraints(ones=ones & ~zeros, zeros=zeros & ~ones)
    weights = parts.total(belief.doubt) / (size * DOUBT_UNIT)
    return PromptEnergy(energy, weights, prompt, belief, changeable, parts.nodes)


def _fixed_cells(
    view: View, prompt: Prompt, changeable: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The cells that must be object, and background. Each rule overrides those before it."""
    codes = np.zeros(view.shape, np.uint8)
    if changeable is not None and prompt.previous is not None:
        previous = view.coverage(prompt.previous) >= 0.5
        np.copyto(codes, np.uint8(BACKGROUND) - previous, where=~changeable)
    if prompt.fence is not None:
        codes[~view.box_mask(prompt.fence)] = BACKGROUND
    if prompt.constraints is not None:
        for code in (OBJECT, BACKGROUND):
            codes[view.coverage(prompt.constraints, code) > 0.5] = code
    objects, backgrounds = marked_cells(view, prompt.scribbles)
    codes[objects], codes[backgrounds], codes[objects & backgrounds] = OBJECT, BACKGROUND, 0
    return codes == OBJECT, codes == BACKGROUND
