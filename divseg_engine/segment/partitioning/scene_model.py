"""Learns the look of each class from finished scenes, and divides other photos among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from divseg_engine.core.regions import whole
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.imaging.masks.label_maps import split_values
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import View
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.segment.partitioning.classifier import class_logits, fit_softmax, softmax
from divseg_engine.segment.partitioning.features import (
    FeatureGrid,
    Whitening,
    descriptor_grids,
    features_at,
    lightness_grid,
    texture_grid,
)
from divseg_engine.segment.partitioning.problem import CellGraph, cell_labels, region_view
from divseg_engine.segment.partitioning.prompt import MAX_VALUE


@dataclass(frozen=True)
class SceneModelParameters:
    """The values were chosen on the scene sets."""

    # This many cells of each scene are sampled, of each class by the square root of its area.
    samples: int = 3000
    # The L2 penalty. It is lower than for strokes, which show less of each class.
    penalty: float = 3e-4
    # This share of each class's log frequency is taken off its logit, so rare classes are found.
    prior_removed: float = 0.5
    # The logits count this much against the Potts terms. They are too sure on another photo.
    logit_weight: float = 0.5
    # The whitening is estimated from about this many of the samples.
    whitening_samples: int = 3000


_PARAMS = SceneModelParameters()


class SceneSamples(NamedTuple):
    """Some cells of one scene: for each feature grid their (N, C) values, and their class ids."""

    rows: list[np.ndarray]
    class_ids: np.ndarray

    @classmethod
    def of(cls, photo: PreparedPhoto, masks: Mapping[int, Mask]) -> Self:
        """Sample a photo, given the pixels of each class. Some class must have pixels."""
        view, class_ids = region_view(whole(photo.shape)), list(masks)
        labels = cell_labels(masks, class_ids, view).ravel()
        known = np.flatnonzero(labels >= 0)
        weights = np.bincount(labels[known])[labels[known]] ** -0.5
        cells = np.random.default_rng(0).choice(known, _PARAMS.samples, p=weights / weights.sum())
        rows = [features_at([grid], view, cells).astype(np.float16) for grid in _grids(photo, view)]
        return cls(rows, np.array(class_ids)[labels[cells]])


class DraftedRegion(NamedTuple):
    class_id: int
    mask: Mask
    # The (H, W) probability of the class, in the cells of `view`.
    probability: np.ndarray
    view: View

    def confidence(self, part: Mask) -> float:
        """Return the class's mean probability in a part of the mask."""
        return float(np.average(self.probability, weights=self.view.coverage(part)))


@dataclass(frozen=True, eq=False)
class SceneModel:
    """A softmax regression on the features of cells. It holds only arrays, so it can be pickled."""

    class_ids: list[int]
    # One for each feature grid but the lightness bins, which come last.
    whitenings: list[Whitening]
    coefficients: np.ndarray

    @classmethod
    def fit(cls, scenes: Sequence[SceneSamples]) -> Self:
        """Fit the model to the most frequent classes, of which a label map can hold 255."""
        found = np.concatenate([scene.class_ids for scene in scenes])
        class_ids, counts = np.unique(found, return_counts=True)
        frequent = np.sort(np.argsort(-counts, kind="stable")[:MAX_VALUE])
        class_ids, counts = class_ids[frequent], counts[frequent]
        kept = np.isin(found, class_ids)
        by_grid = zip(*(scene.rows for scene in scenes), strict=True)
        *parts, lightness = (np.vstack(rows)[kept].astype(np.float32) for rows in by_grid)
        step = len(lightness) // _PARAMS.whitening_samples or 1
        whitenings = [Whitening.fit(x[::step], is_texture=not n) for n, x in enumerate(parts)]
        rows = np.hstack([*(w.rows(x) for w, x in zip(whitenings, parts, strict=True)), lightness])
        labels = class_ids.searchsorted(found[kept])
        coefficients = fit_softmax(rows, labels, len(class_ids), _PARAMS.penalty)
        coefficients[:, -1] -= _PARAMS.prior_removed * np.log(counts)
        return cls(class_ids.tolist(), whitenings, coefficients)

    @one_blas_thread()
    def divide(self, photo: PreparedPhoto, within: Mask, team: ThreadTeam) -> list[DraftedRegion]:
        """Give each of the pixels `within` to one class, by the same energy as for strokes."""
        view = region_view(whole(photo.shape))
        *grids, lightness = _grids(photo, view)
        grids = [whiten(grid) for whiten, grid in zip(self.whitenings, grids, strict=True)]
        logits = class_logits(self.coefficients, [*grids, lightness], view)
        graph, probabilities = CellGraph(photo.pyramid, view, within), softmax(logits)
        labels = graph.minimise(_PARAMS.logit_weight * logits, np.array(True), team)
        values = graph.pixels(labels + np.uint8(1), team)
        return [
            DraftedRegion(self.class_ids[value - 1], mask, probabilities[value - 1], view)
            for value, mask in split_values(values)
            if value
        ]


def _grids(photo: PreparedPhoto, view: View) -> list[FeatureGrid]:
    return [texture_grid(photo, view), *descriptor_grids(photo), lightness_grid(photo, view)]
