"""A softmax regression from the features of cells to their labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.imaging.views import View
from divseg_engine.segment.partitioning.features import FeatureGrid


@dataclass(frozen=True)
class SoftmaxParameters:
    """The values were chosen on the scene sets."""

    # The L2 penalty, beside the mean cross-entropy.
    penalty: float = 1e-3
    # More steps changed no result that was measured.
    steps: int = 20


_PARAMS = SoftmaxParameters()


def fit_softmax(
    rows: np.ndarray, labels: np.ndarray, count: int, penalty: float = _PARAMS.penalty
) -> np.ndarray:
    """Return (count, C + 1) coefficients for (N, C) features, with the intercepts last.

    The steps are Nesterov's, preconditioned by a fixed bound on the Hessian (Böhning 1992).
    """
    rows = np.column_stack([rows, np.ones(len(rows), np.float32)])
    if not len(rows):
        return np.zeros((count, rows.shape[1]), np.float32)
    targets = np.arange(count)[:, None] == labels
    bound = rows.T @ rows / (4 * len(rows)) + penalty * np.eye(rows.shape[1], dtype=np.float32)
    inverse = np.linalg.inv(bound)
    coefficients = ahead = np.zeros((count, rows.shape[1]), np.float32)
    for step in range(_PARAMS.steps):
        gradient = (softmax(ahead @ rows.T) - targets) @ rows / len(rows) + penalty * ahead
        moved = ahead - gradient @ inverse
        coefficients, ahead = moved, moved + step / (step + 3) * (moved - coefficients)
    return coefficients


def class_logits(coefficients: np.ndarray, grids: Sequence[FeatureGrid], view: View) -> np.ndarray:
    """Return (L, H, W) logits on a view. Each grid's share is computed at its own resolution."""
    logits = np.empty((len(coefficients), *view.shape), np.float32)
    logits[:] = coefficients[:, -1, None, None]
    ends = np.cumsum([grid.values.shape[2] for grid in grids])
    for grid, weights in zip(grids, np.split(coefficients, ends, axis=1), strict=False):
        shares = weights @ grid.values.reshape(-1, weights.shape[1]).T
        for logit, share in zip(logits, shares.reshape(-1, *grid.view.shape), strict=True):
            logit += view.resample(share, grid.view)
    return logits


def softmax(logits: np.ndarray) -> np.ndarray:
    """Return the probabilities for (L, ...) logits."""
    odds = np.exp(logits - logits.max(0))
    return odds / odds.sum(0)
