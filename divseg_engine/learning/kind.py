"""All that has been learned about one class, fitted afresh to its lessons.

A ridge regression on the patches says roughly where the class is. A small network then reads that
with each cell's texture and details. Each stage is fed with answers for photos that the stage
before it has not seen, or it would trust them too far.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.learning.blend import Blend, best_blend
from divseg_engine.learning.grids import at_places
from divseg_engine.learning.lesson import Lesson, Samples
from divseg_engine.learning.perceptron import Perceptron, train
from divseg_engine.learning.traits import Traits
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.tasks import CancelToken, check_cancelled

_FOLDS = 3
_RIDGE = 1e-3
_PATCHES = 1800  # that the regression is fitted to
_BALANCE = 0.75  # 1 would give the objects as much weight as all the background
_DETAIL_SAY, _ROUGH_SAY = 0.3, 2.0
_MOST_TRAITS = 96


@dataclass(frozen=True, eq=False)
class Kind:
    # How fine a grid the network was trained on.
    cells: float
    # The regression's weights and then its constant, for a model that has patches.
    direction: np.ndarray | None
    # Its inputs are the texture, the details, and last the regression's answer.
    network: Perceptron
    blend: Blend
    objects: Traits
    rejected: np.ndarray


@one_blas_thread()
def fit(lessons: Sequence[Lesson], cancel: CancelToken | None = None) -> Kind | None:
    """None if no lesson has an object."""
    lessons = sorted(lessons, key=lambda lesson: not lesson.objects)
    shown = sum(bool(lesson.objects) for lesson in lessons)
    if not shown:
        return None
    folds = np.arange(len(lessons)) % min(shown, _FOLDS)
    direction, *directions = _regressions(lessons, folds)
    check_cancelled(cancel)
    roughs = [
        rough_heat(lesson.patches, directions[fold])
        for lesson, fold in zip(lessons, folds, strict=True)
    ]
    inputs = np.vstack(
        [_inputs(x.samples, rough) for x, rough in zip(lessons, roughs, strict=True)]
    )
    if not len(inputs):
        return None
    # An object unlike any example gets a fainter answer, and its look must then count.
    inputs[:, -1] *= np.random.default_rng(0).uniform(0.5 if shown == 1 else 0.8, 1.1, len(inputs))
    row_folds = np.repeat(folds, [len(lesson.samples.places) for lesson in lessons])
    subsets = [np.arange(len(inputs))]
    subsets += [np.flatnonzero(row_folds != fold) for fold in np.unique(folds)]
    subsets = [subset if len(subset) else subsets[0] for subset in subsets]
    targets = np.vstack([lesson.samples.targets for lesson in lessons])
    network, *others = train(inputs, targets, subsets, _says(inputs.shape[1]), cancel)
    trials = [
        (
            trial.logit,
            others[fold](_inputs(trial.samples, rough))[:, 0],
            trial.samples.targets[:, 0],
        )
        for lesson, fold, rough in zip(lessons, folds, roughs, strict=True)
        for trial in lesson.trials
    ]
    objects = _stacked([traits for lesson in lessons for traits in lesson.objects])
    rejected = [traits.look for lesson in lessons for traits in lesson.rejected]
    return Kind(
        float(np.median([lesson.cells for lesson in lessons[:shown]])),
        direction,
        network,
        best_blend(trials),
        objects,
        np.reshape(rejected[:_MOST_TRAITS], (len(rejected[:_MOST_TRAITS]), objects.look.shape[1])),
    )


def rough_heat(patches: np.ndarray | None, direction: np.ndarray | None) -> np.ndarray:
    """(rows, columns, 1): about 1 on the class, and 0 off it."""
    if patches is None or direction is None:
        return np.zeros((1, 1, 1), np.float32)
    return (patches.astype(np.float32) @ direction[:-1] + direction[-1])[..., None]


def _inputs(samples: Samples, rough: np.ndarray) -> np.ndarray:
    return np.hstack([samples.features, at_places(rough, samples.places)], dtype=np.float32)


def _says(count: int) -> np.ndarray:
    says = np.full(count, _DETAIL_SAY)
    says[:29], says[-1] = 1, _ROUGH_SAY
    return says


def _stacked(traits: list[Traits]) -> Traits:
    some = traits[:: len(traits) // _MOST_TRAITS + 1]
    return Traits(*(np.array(part, np.float32) for part in zip(*some, strict=True)))


def _regressions(lessons: Sequence[Lesson], folds: np.ndarray) -> list[np.ndarray | None]:
    """The regression on all lessons, and then those that leave out each fold."""
    count = int(folds.max()) + 1
    grids = [lesson.patches for lesson in lessons if lesson.patches is not None]
    if not grids:
        return [None] * (count + 1)
    shares = np.concatenate([lesson.patch_shares.ravel() for lesson in lessons])
    weights = np.concatenate([lesson.patch_weights.ravel() for lesson in lessons])
    sides = weights * shares, weights * (1 - shares)
    weights = sum(side / max(float(side.sum()), 1e-3) ** _BALANCE for side in sides)
    # Heavy patches are all kept. Of the light ones, a sample stands for the rest.
    chances = np.minimum(weights * (_PATCHES / max(float(weights.sum()), 1e-9)), 1)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
    rows = np.vstack([grid.reshape(-1, grid.shape[2]) for grid in grids])[kept].astype(np.float32)
    shares, weights = shares[kept], weights[kept] / chances[kept]
    row_folds = np.repeat(folds, [lesson.patch_shares.size for lesson in lessons])[kept]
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

    whole = solved(np.ones(count, bool))
    return [
        whole,
        *(solved(np.arange(count) != fold) if count > 1 else whole for fold in range(count)),
    ]
