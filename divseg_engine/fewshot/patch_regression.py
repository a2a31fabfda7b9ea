"""A ridge regression on patch embeddings, which gives a coarse map of where a class is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.fewshot.training_samples import TrainingSamples
from divseg_engine.fewshot.validation import Folds


@dataclass(frozen=True)
class RegressionParameters:
    """The values were chosen on the benchmark sets."""

    # The L2 penalty, per unit of the patches' summed weight.
    ridge: float = 1e-3
    # At most about this many patches are used, however many photos there are.
    max_patches: int = 1800
    # At 1 the objects would weigh as much as all the background. At 0 nothing is rebalanced.
    class_balance: float = 0.75


_PARAMS = RegressionParameters()


def coarse_map(patches: np.ndarray | None, coefficients: np.ndarray | None) -> np.ndarray:
    """Return (rows, columns, 1) values of about 1 on the class and about 0 elsewhere.

    A segmentation model without patch embeddings gets a single zero.
    """
    if patches is None or coefficients is None:
        return np.zeros((1, 1, 1), np.float32)
    return (patches.astype(np.float32) @ coefficients[:-1] + coefficients[-1])[..., None]


def fit_regressions(photos: Sequence[TrainingSamples], folds: Folds) -> list[np.ndarray | None]:
    """Return the coefficients fitted to all photos, and then those fitted without each fold.

    Each is (C + 1,), with the intercept last, or None if there are no patch embeddings.
    """
    grids = [samples.patches for samples in photos if samples.patches is not None]
    if not grids:
        return [None] * (folds.count + 1)
    kept, targets, weights = _subsample_patches(photos)
    rows = np.vstack([grid.reshape(-1, grid.shape[2]) for grid in grids])[kept].astype(np.float32)
    row_folds = np.concatenate([folds.assign(i, _centres(g)) for i, g in enumerate(grids)])[kept]
    # With centred rows, the intercept can be one more feature that the penalty hardly affects.
    centre = rows.mean(0) if len(rows) else np.zeros(rows.shape[1], np.float32)
    roots = np.sqrt(weights).astype(np.float32)
    rows = np.column_stack([rows - centre, np.ones(len(rows), np.float32)]) * roots[:, None]
    targets = targets * roots
    # The normal equations are built once per fold, and summed for each fit.
    parts = [(rows[row_folds == fold], targets[row_folds == fold]) for fold in range(folds.count)]
    grams = np.array([x.T @ x for x, _ in parts])
    moments = np.array([x.T @ y for x, y in parts])
    totals = np.bincount(row_folds, weights, folds.count)

    def solve(used_folds: np.ndarray) -> np.ndarray:
        gram = grams[used_folds].sum(0)
        gram[np.diag_indices_from(gram)] += _PARAMS.ridge * totals[used_folds].sum() + 1e-6
        coefficients = np.linalg.solve(gram, moments[used_folds].sum(0))
        coefficients[-1] -= centre @ coefficients[:-1]
        return coefficients

    return [solve(np.arange(folds.count) != held_out) for held_out in range(-1, folds.count)]


def _subsample_patches(
    photos: Sequence[TrainingSamples],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the indices, targets and weights of a class-balanced importance sample.

    All heavy patches are kept. Of the light ones, a reweighted sample stands for the rest.
    """
    targets = np.concatenate([samples.patch_targets.ravel() for samples in photos])
    weights = np.concatenate([samples.patch_weights.ravel() for samples in photos])
    sides = weights * targets, weights * (1 - targets)
    weights = np.add(*(x / max(float(x.sum()), 1e-3) ** _PARAMS.class_balance for x in sides))
    probabilities = np.minimum(weights * (_PARAMS.max_patches / max(float(weights.sum()), 1e-9)), 1)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(probabilities)) < probabilities)
    return kept, targets[kept], weights[kept] / probabilities[kept]


def _centres(grid: np.ndarray) -> np.ndarray:
    """Return the (rows * columns, 2) positions of a grid's patches, from 0 to 1."""
    return (np.indices(grid.shape[:2]).reshape(2, -1).T + 0.5) / grid.shape[:2]
