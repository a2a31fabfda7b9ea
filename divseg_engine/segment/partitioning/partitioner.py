"""Scores the regions of one photo from their strokes, and divides the photo among them."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from divseg_engine.core.regions import area, grow, region_shape, whole
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.imaging.masks.kernels import encode
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import connected_to, dilate
from divseg_engine.imaging.views import View
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.segment.partitioning.classifier import class_logits, fit_softmax
from divseg_engine.segment.partitioning.features import (
    FeatureGrid,
    descriptor_grids,
    features_at,
    lightness_grid,
    texture_grid,
    whitened,
)
from divseg_engine.segment.partitioning.nearness import Nearness
from divseg_engine.segment.partitioning.partition import CellSolution, Partition
from divseg_engine.segment.partitioning.problem import (
    CellGraph,
    cell_labels,
    painted,
    region_view,
)
from divseg_engine.segment.partitioning.prompt import RegionPrompt
from divseg_engine.segment.partitioning.votes import StrokeVotes


@dataclass(frozen=True)
class RegionScoreParameters:
    """The tuned numbers of the scores. Those with no reason were chosen on the scene sets."""

    # The regression is fitted to about this many stroked cells, and as many cells of examples.
    samples: int = 800
    # A region gives at least this many, however short its strokes are.
    min_samples: int = 32
    # A full vote of the model adds this to a region's score.
    vote_weight: float = 4.0
    # The same for regions that look alike, chosen on pairs of touching nuclei and plants.
    alike_vote_weight: float = 0.1
    # A cell's previous region gets this bonus, so that a correction leaves doubtful cells alone.
    previous_bonus: float = 1.0


_PARAMS = RegionScoreParameters()


class Partitioner:
    """Divides one photo, and keeps what the next request can use again. Threads may share it."""

    def __init__(self, photo: PreparedPhoto, model: str) -> None:
        self._photo, self._model = photo, model
        self._scorer: _RegionScorer | None = None
        self._nearness: Nearness | None = None

    @one_blas_thread()
    def solve(self, prompt: RegionPrompt, team: ThreadTeam) -> Partition:
        view, scorer, nearness = self._view_for(prompt.within), self._scorer, self._nearness
        if scorer is None or scorer.view != view:
            scorer = self._scorer = _RegionScorer(self._photo, view, self._descriptors)
        pixels_and_kind = prompt.within, prompt.alike
        if nearness is None or (nearness.graph.within, nearness.graph.alike) != pixels_and_kind:
            graph = CellGraph(self._photo.pyramid, view, *pixels_and_kind)
            nearness = self._nearness = Nearness(graph)
        graph, values, shape = nearness.graph, prompt.values, self._photo.shape
        seeds, previous = (cell_labels(x, values, view) for x in (prompt.strokes, prompt.previous))
        scores = scorer.scores(prompt, seeds, team)
        for score, value in zip(scores, values, strict=True):
            score += nearness.of(prompt.strokes.get(value, Mask(shape)))
        labels = np.arange(len(values))[:, None, None]
        allowed = (seeds < 0) | (seeds == labels)
        if prompt.previous:
            previous = np.where(seeds < 0, previous, seeds)
            scores += np.float32(_PARAMS.previous_bonus) * (previous == labels)
            may_grow = np.isin(values, list(prompt.corrections))[:, None, None]
            allowed &= may_grow | (previous < 0) | (previous == labels)
        cells = graph.minimise(scores, allowed, team)
        changed = None
        if prompt.previous:
            cells, changed = _near_corrections(cells, previous, prompt, view)
            changed &= graph.inside
        pixels = graph.pixels(np.array(values, np.uint8)[cells], team)
        if changed is not None:
            pixels = _corrected(pixels, view.mask_of(dilate(changed, 1), shape), prompt)
        solution = CellSolution(graph, scores, cells, changed)
        return Partition(painted(prompt.strokes, shape, pixels), self._model, prompt, solution)

    @cached_property
    def _descriptors(self) -> list[FeatureGrid]:
        return [whitened(grid) for grid in descriptor_grids(self._photo)]

    def _view_for(self, within: Mask) -> View:
        """Return a view around the pixels, or of the whole photo if they span half of it."""
        shape, margin = self._photo.shape, max(region_shape(within.box)) / 8
        box = grow(within.box, margin, margin, shape)
        return region_view(box if 2 * area(box) < area(whole(shape)) else whole(shape))


class _RegionScorer:
    """Holds the features of one view, and turns stroked cells into each region's scores."""

    def __init__(self, photo: PreparedPhoto, view: View, descriptors: list[FeatureGrid]) -> None:
        self.view = view
        texture = whitened(texture_grid(photo, view), is_texture=True)
        self._grids = [texture, *descriptors, lightness_grid(photo, view)]
        self._votes = StrokeVotes(photo, view)
        # Cells are sampled in a fixed order, so that a further stroke changes few of the samples.
        self._order = np.random.default_rng(0).permutation(view.shape[0] * view.shape[1])

    def scores(self, prompt: RegionPrompt, seeds: np.ndarray, team: ThreadTeam) -> np.ndarray:
        """Return (L, H, W) scores by the regions' looks, given each cell's stroked label or -1."""
        count = len(prompt.values)
        if count == 1:
            return np.zeros((1, *self.view.shape), np.float32)
        vote = partial(self._votes, seeds, count, team.cancel)
        if prompt.alike:
            return _PARAMS.alike_vote_weight * vote()
        votes, logits = team.run([vote, partial(self._regression, prompt, seeds)])
        return _PARAMS.vote_weight * votes + logits

    def _regression(self, prompt: RegionPrompt, seeds: np.ndarray) -> np.ndarray:
        """Return (L, H, W) logits, fitted to the cells of the strokes and of the examples."""
        examples = np.where(seeds < 0, cell_labels(prompt.examples, prompt.values, self.view), -1)
        cells = np.concatenate([self._sample(seeds), self._sample(examples)])
        rows, labels = features_at(self._grids, self.view, cells), np.maximum(seeds, examples)
        coefficients = fit_softmax(rows, labels.flat[cells], len(prompt.values))
        return class_logits(coefficients, self._grids, self.view)

    def _sample(self, labels: np.ndarray) -> np.ndarray:
        """Return flat indices of labelled cells, of each label in proportion to its cells."""
        cells = self._order[labels.ravel()[self._order] >= 0]
        found, share = labels.flat[cells], _PARAMS.samples / max(len(cells), 1)
        parts = (cells[found == label] for label in np.unique(found))
        kept = (part[: max(round(share * len(part)), _PARAMS.min_samples)] for part in parts)
        return np.concatenate([cells[:0], *kept])


def _near_corrections(
    cells: np.ndarray, previous: np.ndarray, prompt: RegionPrompt, view: View
) -> tuple[np.ndarray, np.ndarray]:
    """Take back the changes that are not connected to a correction. Those of a new region stay.

    Returns the (H, W) labels, and the cells that have changed or hold a correction.
    """
    changed = previous < 0
    for value, mask in prompt.corrections.items():
        marks = view.touched(mask)
        gained = (cells == prompt.values.index(value)) & (cells != previous) | marks
        changed |= connected_to(gained, marks) if value in prompt.previous else gained
    return np.where(changed, cells, previous).astype(np.uint8), changed


def _corrected(pixels: np.ndarray, near: Mask, prompt: RegionPrompt) -> np.ndarray:
    """Return the previous map with its gaps filled from `pixels`, and its corrections made.

    Outside the pixels `near` the changes, it stays the same to the pixel.
    """
    gained = Mask.union((encode(pixels == v) & near for v in prompt.corrections), near.shape)
    kept = {value: mask - gained for value, mask in prompt.previous.items()}
    return painted(kept, near.shape, pixels)
