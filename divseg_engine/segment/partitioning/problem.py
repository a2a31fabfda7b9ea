"""The Potts energy over all regions, on the cells of a view, and its minimisation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from divseg_engine.core.regions import Region, Shape, area, crop, fit_shape, region_shape, whole
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.diverse.expansion import FORBIDDEN, PottsGraph, alpha_expansion
from divseg_engine.imaging.masks.kernels import paint
from divseg_engine.imaging.masks.label_maps import filled_from_nearest
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.maxflow.graphs import edge_ends
from divseg_engine.segment.energy import grid_potts_weights
from divseg_engine.segment.partitioning.label_upsampling import LabelUpsampler

_STEPS_PER_LOGIT = 256  # Costs are cut as integers.


@dataclass(frozen=True)
class RegionEnergyParameters:
    """The tuned numbers of the energy. Those with no reason were chosen on the scene sets."""

    # The view has at most this many cells, as many as the finest features of the `full` model.
    cells: int = 256 * 256
    # The cost of a border where the colour does not change, in logits per cell of its length. More
    # would erase poles and roads. A smaller view pays less, so that a photo's size changes nothing.
    smoothness: float = 2.0
    # This share of that cost is added to every edge of the graph, however sharp. It halves the
    # number of specks, and costs 0.003 of mean IoU.
    speck_share: float = 0.15
    # Each region gets this many expansion moves. A second one changed no score by more than 0.001.
    sweeps: int = 1
    # A region may take only the cells this near to one where its score is the highest. Its moves
    # would seldom reach further, and their graphs are much smaller.
    reach: int = 4


_PARAMS = RegionEnergyParameters()


def region_view(region: Region) -> View:
    """Return the cells on which a region of the photo is divided."""
    shape = region_shape(region)
    return View(region, fit_shape(shape, _PARAMS.cells) if area(region) > _PARAMS.cells else shape)


def relative_size(view: View) -> float:
    """Return the length of a view's side, where that of the largest view is 1."""
    return math.sqrt(math.prod(view.shape) / _PARAMS.cells)


class CellGraph:
    """The 8-connected cells of a view, without the edges that leave the pixels `within`.

    If the regions look `alike`, their scores say little. Then moves may reach any cell, and go on
    until none lowers the energy.
    """

    def __init__(self, pyramid: Pyramid, view: View, within: Mask, alike: bool = False) -> None:
        self.pyramid, self.view, self.within, self.alike = pyramid, view, within, alike
        # The (H, W) cells that hold any of the pixels.
        self.inside = view.touched(within)
        nodes = np.arange(math.prod(view.shape)).reshape(view.shape)
        smoothness = _PARAMS.smoothness * relative_size(view) * _STEPS_PER_LOGIT
        planes = grid_potts_weights(pyramid, view, smoothness, True)
        parts = []
        for direction, weights in enumerate(planes):
            tails, heads = edge_ends(direction)
            kept = self.inside[tails] & self.inside[heads]
            capacities = (weights[kept] + _PARAMS.speck_share * smoothness).astype(np.int64)
            parts.append((nodes[tails][kept], nodes[heads][kept], capacities))
        self._graph = PottsGraph.of(nodes.size, *map(np.concatenate, zip(*parts, strict=True)))
        self._upsampler = LabelUpsampler(pyramid, view)
        self._outside = Mask.from_box(view.region, within.shape) - within

    def minimise(self, scores: np.ndarray, allowed: np.ndarray, team: ThreadTeam) -> np.ndarray:
        """Return (H, W) labels with high (L, H, W) `scores` and short borders.

        Each cell gets one of the labels that are `allowed` there.
        """
        scores = np.where(allowed, scores, np.float32(-np.inf))
        top = scores.max(0)
        costs, start = np.full(scores.shape, FORBIDDEN, np.int32), np.empty(top.shape, np.uint8)
        for label, (score, cost) in enumerate(zip(scores, costs, strict=True)):
            start[is_top := score == top] = label
            is_open = (self.alike or dilate(is_top, _PARAMS.reach)) & (score > -np.inf)
            cost[is_open] = (top[is_open] - score[is_open]) * _STEPS_PER_LOGIT
        flat, sweeps = costs.reshape(len(costs), -1), None if self.alike else _PARAMS.sweeps
        labels = alpha_expansion(flat, self._graph, start.ravel(), team, sweeps)
        return filled_from_nearest(labels.reshape(self.view.shape), self.inside)

    def pixels(self, values: np.ndarray, team: ThreadTeam) -> np.ndarray:
        """Return a label map of the whole photo from (H, W) uint8 values, with 0 outside."""
        shape, region = self.within.shape, self.view.region
        pixels = self._upsampler(values, team)
        paint(self._outside, pixels, region, 0)
        if region == whole(shape):
            return pixels
        padded = np.zeros(shape, np.uint8)
        crop(padded, region)[:] = pixels
        return padded


def cell_labels(masks: Mapping[int, Mask], values: list[int], view: View) -> np.ndarray:
    """Return the (H, W) label of the mask that covers most of each cell, or -1 if none does."""
    labels, most = np.full(view.shape, -1, np.int16), np.zeros(view.shape, np.float32)
    for value, mask in masks.items():
        coverage = view.coverage(mask)
        labels[coverage > most] = values.index(value)
        np.maximum(most, coverage, out=most)
    return labels


def painted(masks: Mapping[int, Mask], shape: Shape, onto: np.ndarray | None = None) -> np.ndarray:
    """Return a uint8 label map of the whole photo in which each mask has its value."""
    labels = np.zeros(shape, np.uint8) if onto is None else onto
    for value, mask in masks.items():
        paint(mask, labels, whole(shape), value)
    return labels
