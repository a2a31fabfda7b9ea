"""Logistic regressions on the records. Every family of episodes has the same total weight."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.fewshot.grids import sigmoid
from divseg_engine.fewshot.scoring import BIAS, FeatureValues, FeatureWeights
from training.fewshot.records import EpisodeRecord


@dataclass(frozen=True)
class FittingParameters:
    """The values were chosen on the benchmark sets."""

    # A draft's target rises from 0 to 1 as its IoU crosses this range.
    target_ious: tuple[float, float] = (0.4, 0.85)
    # A click's targets are the softmax of its candidates' IoUs times this.
    iou_sharpness: float = 12.0
    # The L2 penalties on the weights of the standardised features.
    detection_ridge: float = 5e-3
    prompt_ridge: float = 1e-2
    # This is added to each feature's standard deviation, since some features never vary.
    std_offset: float = 0.05
    steps: int = 500
    learning_rate: float = 0.1
    momentum: float = 0.9


_PARAMS = FittingParameters()


def weighted_sums(features: Sequence[FeatureValues], weights: FeatureWeights) -> np.ndarray:
    return _feature_matrix(features, list(weights)) @ list(weights.values())


def fit_detection_weights(records: Sequence[EpisodeRecord], names: Sequence[str]) -> FeatureWeights:
    """Fit a logistic regression that tells whether a search's candidate matches any object."""
    searches = [(r.family, search) for r in records for search in r.searches if search.features]
    # A photo's weight is the square root of its number of candidates.
    totals: Counter[str] = Counter()
    for family, search in searches:
        totals[family] += round(len(search.features) ** 0.5)
    row_weights = np.concatenate(
        [[len(s.features) ** -0.5 / totals[family]] * len(s.features) for family, s in searches]
    )
    row_weights /= row_weights.sum()
    ious = np.concatenate([search.ious.max(1, initial=0) for _, search in searches])
    targets = np.interp(ious, _PARAMS.target_ious, (0, 1))
    rows = _feature_matrix([one for _, search in searches for one in search.features], names)
    return _minimise(
        names, rows, lambda z: row_weights * (sigmoid(z) - targets), _PARAMS.detection_ridge
    )


def fit_prompt_weights(records: Sequence[EpisodeRecord], names: Sequence[str]) -> FeatureWeights:
    """Fit a softmax over each click's candidates that prefers those with a high IoU."""
    clicks = [(record.family, click) for record in records for click in record.clicks]
    totals, sizes = Counter(family for family, _ in clicks), [len(c.ious) for _, c in clicks]
    row_weights = np.repeat([1 / totals[family] / len(totals) for family, _ in clicks], sizes)
    row_clicks = np.repeat(np.arange(len(clicks)), sizes)

    def softmax(logits: np.ndarray) -> np.ndarray:
        odds = np.exp(logits - logits.max())
        return odds / np.bincount(row_clicks, odds)[row_clicks]

    targets = softmax(_PARAMS.iou_sharpness * np.concatenate([click.ious for _, click in clicks]))
    rows = _feature_matrix([one for _, click in clicks for one in click.features], names)
    return _minimise(
        names, rows, lambda z: row_weights * (softmax(z) - targets), _PARAMS.prompt_ridge
    )


def _feature_matrix(features: Sequence[FeatureValues], names: Sequence[str]) -> np.ndarray:
    rows = [[1.0 if name == BIAS else one[name] for name in names] for one in features]
    return np.reshape(rows, (len(features), len(names)))


def _minimise(
    names: Sequence[str],
    rows: np.ndarray,
    logit_gradients: Callable[[np.ndarray], np.ndarray],
    ridge: float,
) -> FeatureWeights:
    """Run Nesterov's gradient descent on standardised features, and return unstandardised weights.

    `logit_gradients` maps the rows' logits to the gradient of the loss for each of them.
    """
    is_bias = np.equal(names, BIAS)
    mean = rows.mean(0) * ~is_bias
    std = np.where(is_bias, 1, rows.std(0) + _PARAMS.std_offset)
    rows, weights, velocity = (rows - mean) / std, np.zeros(len(names)), np.zeros(len(names))
    for _ in range(_PARAMS.steps):
        ahead = weights + _PARAMS.momentum * velocity
        gradient = logit_gradients(rows @ ahead) @ rows + ridge * ahead * ~is_bias
        velocity = _PARAMS.momentum * velocity - _PARAMS.learning_rate * gradient
        weights += velocity
    weights /= std
    weights[is_bias] -= weights @ mean
    return dict(zip(names, weights.round(2).tolist(), strict=True))
