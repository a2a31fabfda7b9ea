"""A ridge regression on the patches, which says roughly where a class is."""

from collections.abc import Sequence

import numpy as np

from divseg_engine.learning.folds import Folds
from divseg_engine.learning.lesson import Lesson

_RIDGE = 1e-3
_PATCHES = 1800  # that it is fitted to
_BALANCE = 0.75  # 1 would give the objects as much weight as all the background


def rough_heat(patches: np.ndarray | None, direction: np.ndarray | None) -> np.ndarray:
    """(rows, columns, 1): about 1 on the class, and 0 off it."""
    if patches is None or direction is None:
        return np.zeros((1, 1, 1), np.float32)
    return (patches.astype(np.float32) @ direction[:-1] + direction[-1])[..., None]


def regressions(lessons: Sequence[Lesson], folds: Folds) -> list[np.ndarray | None]:
    """The regression on all lessons, and then those that leave out each fold."""
    count = folds.count
    grids = [lesson.patches for lesson in lessons if lesson.patches is not None]
    if not grids:
        return [None] * (count + 1)
    shares = np.concatenate([lesson.patch_shares.ravel() for lesson in lessons])
    weights = np.concatenate([lesson.patch_weights.ravel() for lesson in lessons])
    sides = weights * shares, weights * (1 - shares)
    weights = np.add(*(side / max(float(side.sum()), 1e-3) ** _BALANCE for side in sides))
    # Heavy patches are all kept. Of the light ones, a sample stands for the rest.
    chances = np.minimum(weights * (_PATCHES / max(float(weights.sum()), 1e-9)), 1)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
    rows = np.vstack([grid.reshape(-1, grid.shape[2]) for grid in grids])[kept].astype(np.float32)
    shares, weights = shares[kept], weights[kept] / chances[kept]
    row_folds = np.concatenate([folds.of(i, _centres(grid)) for i, grid in enumerate(grids)])[kept]
    # The constant is a feature that is hardly held back.
    rows -= (centre := rows.mean(0) if len(rows) else np.zeros(rows.shape[1], np.float32))
    roots = np.sqrt(weights).astype(np.float32)[:, None]
    rows, aims = (
        np.column_stack([rows, np.ones(len(rows), np.float32)]) * roots,
        shares * roots[:, 0],
    )
    parts = [(rows[row_folds == fold], aims[row_folds == fold]) for fold in range(count)]
    grams = np.array([part.T @ part for part, _ in parts])
    moments = np.array([part.T @ aim for part, aim in parts])
    totals = np.bincount(row_folds, weights, count)

    def solved(used: np.ndarray) -> np.ndarray:
        gram = grams[used].sum(0)
        gram[np.diag_indices_from(gram)] += _RIDGE * totals[used].sum() + 1e-6
        direction = np.linalg.solve(gram, moments[used].sum(0))
        direction[-1] -= centre @ direction[:-1]
        return direction

    return [solved(np.arange(count) != fold) for fold in (-1, *range(count))]


def _centres(grid: np.ndarray) -> np.ndarray:
    return (np.indices(grid.shape[:2]).reshape(2, -1).T + 0.5) / grid.shape[:2]
