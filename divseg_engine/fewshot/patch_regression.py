"""Kernel ridge regression on patch embeddings, which gives coarse maps of where a class is.

The kernel falls to zero away from the examples, so a thing that is unlike them all is background.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class RegressionParameters:
    """The values gave the best average precision of patches on everyday classes and bags."""

    # The kernel is exp(sharpness * (cosine similarity - 1)).
    sharpness: float = 2.0
    # The penalty on the function's norm, for rows whose weights sum to 1.
    ridge: float = 1.5e-3
    # The function is a sum of at most this many kernels (Nyström's method), which bounds its time.
    max_centres: int = 640


_PARAMS = RegressionParameters()


class PatchRegression(NamedTuple):
    centres: np.ndarray  # (M, C) float16
    coefficients: np.ndarray  # (M, outputs)

    def __call__(self, embeddings: np.ndarray) -> np.ndarray:
        """Map (..., C) embeddings to (..., outputs) values."""
        rows = embeddings.reshape(-1, embeddings.shape[-1])
        return (_kernel(rows, self.centres) @ self.coefficients).reshape(*embeddings.shape[:-1], -1)


def fit_regression(
    rows: np.ndarray, targets: np.ndarray, weights: np.ndarray, folds: np.ndarray
) -> tuple[PatchRegression, np.ndarray]:
    """Fit (N, C) embeddings to (N, outputs) targets, with (N,) weights and fold numbers.

    Also return each row's prediction from a fit without its fold.
    """
    chosen = np.random.default_rng(0).permutation(len(rows))[: _PARAMS.max_centres]
    centres = rows[chosen]
    kernels = _kernel(rows, centres)
    penalty = _PARAMS.ridge * (kernels[chosen] + 1e-3 * np.eye(len(chosen)))
    roots = np.sqrt(weights / weights.sum())[:, None]
    # The normal equations are built once per fold, and subtracted from their sum for each fit.
    in_folds = [folds == fold for fold in np.unique(folds)]
    parts = ((kernels[own] * roots[own], targets[own] * roots[own]) for own in in_folds)
    grams, moments = zip(*((x.T @ x, x.T @ y) for x, y in parts), strict=True)
    gram, moment = sum(grams, penalty), np.sum(moments, 0)
    held_out = np.zeros(targets.shape, np.float32)
    for own, own_gram, own_moment in zip(in_folds, grams, moments, strict=True):
        held_out[own] = kernels[own] @ np.linalg.solve(gram - own_gram, moment - own_moment)
    return PatchRegression(centres, np.linalg.solve(gram, moment).astype(np.float32)), held_out


def _kernel(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    products = np.asarray(rows, np.float32) @ centres.astype(np.float32).T
    return np.exp(_PARAMS.sharpness * (products - 1))
