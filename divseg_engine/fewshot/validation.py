"""Cross-validation on a class's own examples, which decides how its outlines are drawn.

A few examples are clicked again. Each is answered by the segmentation model, and by a heatmap that
was trained without it. Their IoUs with the example settle how far outlines follow the heatmap:
much for leaves on soil, and not at all for people.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from divseg_engine.fewshot.training_samples import TrainingSamples, ValidationClick
from divseg_engine.imaging.masks.overlap import row_ious
from divseg_engine.models.mask_candidates import MAX_LOGIT


@dataclass(frozen=True)
class ValidationParameters:
    """The folds and the search for a `Blend`. The values were chosen on the benchmark sets."""

    max_folds: int = 3
    # The heatmap's logits are multiplied by this, since they are smaller than a model's.
    heatmap_gain: float = 2.0
    # The values that are tried for the fields of a `Blend`.
    blend_weights: tuple[float, ...] = (0.0, 0.15, 0.3, 0.45, 0.6, 0.75)
    blend_caps: tuple[float, ...] = (1.5, 3.0, 5.0)
    blend_biases: tuple[float, ...] = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
    # Where the model is sure that the object has ended, a blend must stay below this logit, so
    # that the heatmap cannot add a neighbour.
    max_outside_logit: float = -0.5
    # Below this IoU the model has missed the example, which then tells nothing about outlines.
    min_iou: float = 0.4
    # A blend must gain this much summed IoU per unit of weight, and per `bias_unit` of bias.
    penalty: float = 0.03
    bias_unit: float = 3
    # The heatmap draws the outlines if its mean IoU exceeds the model's by more than this.
    outline_margin: float = 0.02


_PARAMS = ValidationParameters()
HEATMAP_GAIN = _PARAMS.heatmap_gain


class Folds:
    """Assigns cells to folds by photo or, if only one photo has objects, by halves of the photo.

    The photos with objects must come first. The halves meet at the median of the objects' cells,
    along the axis on which those spread most.
    """

    def __init__(self, photos: Sequence[TrainingSamples]) -> None:
        with_objects = sum(bool(samples.objects) for samples in photos)
        self.are_halves = with_objects == 1
        self.count = min(max(with_objects, 2), _PARAMS.max_folds)
        cells = photos[0].cells
        positions = cells.positions[cells.targets[:, 0] > 0]
        self._axis = int(positions.std(0).argmax()) if len(positions) else 0
        self._middle = float(np.median(positions[:, self._axis])) if len(positions) else 0.5

    def assign(self, photo_index: int, positions: np.ndarray) -> np.ndarray:
        """Return the (N,) fold numbers of (N, 2) positions in one photo."""
        if self.are_halves:
            return (positions[:, self._axis] > self._middle).astype(int)
        return np.full(len(positions), photo_index % self.count)


class Blend(NamedTuple):
    """A weighted mean of the segmentation model's logit and the heatmap's, plus a bias."""

    heatmap_weight: float
    # The heatmap's logit is capped, because it is also high on a neighbour of the same class.
    heatmap_cap: float
    bias: float

    def __call__(self, logit: np.ndarray, heatmap: np.ndarray) -> np.ndarray:
        weight = self.heatmap_weight
        scaled = HEATMAP_GAIN * heatmap.clip(-MAX_LOGIT / HEATMAP_GAIN, self.heatmap_cap)
        return (1 - weight) * logit.clip(-MAX_LOGIT, MAX_LOGIT) + weight * scaled + self.bias


class ValidationScores(NamedTuple):
    """How well each way of outlining does on the examples, with the best blends."""

    # The blend for any of the model's masks, and that for its top mask, which errs in other ways.
    blend: Blend
    top_blend: Blend
    # Mean IoUs, minus that of the blended oracle mask: of the heatmap alone, of the model's top
    # mask, and of the blended top mask.
    heatmap_advantage: float
    top_advantage: float
    blended_top_advantage: float
    # The function `outline_advantage` defines this.
    outline_advantage: float

    @property
    def heatmap_outlines_better(self) -> bool:
        return self.outline_advantage > _PARAMS.outline_margin


class _ClickResults(NamedTuple):
    """(clicks, cells) each: the model's logits, the heatmap's logits, and the true masks."""

    logit: np.ndarray
    heatmap: np.ndarray
    truth: np.ndarray

    def ious(self, logits: np.ndarray) -> np.ndarray:
        predicted = logits > 0
        return row_ious(predicted, self.truth)

    def blended_ious(self, blend: Blend) -> np.ndarray:
        return self.ious(blend(self.logit, self.heatmap))


def validate(clicks: Sequence[ValidationClick], heatmaps: Sequence[np.ndarray]) -> ValidationScores:
    """Choose the blends and score them. `heatmaps` has held-out logits for each click's cells."""
    oracle = _oracle_results(clicks, heatmaps)
    has_top = [click.top_logit is not None for click in clicks]
    top_logits = np.array([click.top_logit for click in clicks if click.top_logit is not None])
    top = _ClickResults(top_logits, oracle.heatmap[has_top], oracle.truth[has_top])
    blend, top_blend = _best_blend(oracle), _best_blend(top)
    baseline = oracle.blended_ious(blend)
    return ValidationScores(
        blend,
        top_blend,
        heatmap_advantage=float(np.mean(oracle.ious(oracle.heatmap) - baseline)),
        top_advantage=float(np.mean(top.ious(top_logits) - baseline[has_top])),
        blended_top_advantage=float(np.mean(top.blended_ious(top_blend) - baseline[has_top])),
        outline_advantage=outline_advantage(clicks, heatmaps),
    )


def outline_advantage(clicks: Sequence[ValidationClick], heatmaps: Sequence[np.ndarray]) -> float:
    """Return the heatmap's mean IoU minus the oracle mask's, with other objects' cells ignored.

    This compares the outlines alone, since neither has to tell neighbours apart.
    """
    oracle = _oracle_results(clicks, heatmaps)
    counted = oracle.truth | np.array([click.cells.targets[:, 0] == 0 for click in clicks])
    gains = oracle.ious(oracle.heatmap * counted) - oracle.ious(oracle.logit * counted)
    return float(np.mean(gains))


def _oracle_results(
    clicks: Sequence[ValidationClick], heatmaps: Sequence[np.ndarray]
) -> _ClickResults:
    logits = np.array([click.oracle_logit for click in clicks])
    return _ClickResults(logits, np.array(heatmaps), np.array([click.truth for click in clicks]))


def _best_blend(results: _ClickResults) -> Blend:
    """Search a grid for the highest summed IoU, with a penalty for departing from the model."""
    is_hit = results.ious(results.logit) >= _PARAMS.min_iou
    hits = _ClickResults(*(array[is_hit] for array in results))

    def score(blend: Blend) -> float:
        departure = blend.heatmap_weight + abs(blend.bias) / _PARAMS.bias_unit
        return float(hits.blended_ious(blend).sum()) - _PARAMS.penalty * departure

    def keeps_neighbours_out(blend: Blend) -> bool:
        return bool(blend(np.array(-MAX_LOGIT), np.array(MAX_LOGIT)) < _PARAMS.max_outside_logit)

    grid = product(_PARAMS.blend_weights, _PARAMS.blend_caps, _PARAMS.blend_biases)
    return max(filter(keeps_neighbours_out, map(Blend._make, grid)), key=score)
