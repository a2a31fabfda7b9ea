"""All that has been learned about one class, fitted afresh to its lessons.

A ridge regression on the patches says roughly where the class is. A small network then reads that
with each cell's texture and details. Each stage is fed with answers for photos that the stage
before it has not seen, or it would trust them too far.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.learning.folds import Folds
from divseg_engine.learning.grids import at_places
from divseg_engine.learning.lesson import Lesson, Samples, Trial
from divseg_engine.learning.perceptron import Perceptron, train
from divseg_engine.learning.regression import regressions, rough_heat
from divseg_engine.learning.skills import Skills, outlining, skills_of
from divseg_engine.learning.texture import COLOUR_PLANES, PLANES
from divseg_engine.learning.traits import Traits
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.tasks import CancelToken, check_cancelled

_DETAIL_SAY, _ROUGH_SAY = 0.3, 2.0
_MOST_TRAITS = 96
_NEARLY_AS_GOOD = 0.06  # IoU


@dataclass(frozen=True, eq=False)
class Kind:
    # How fine a grid the network was trained on.
    cells: float
    # The regression's weights and then its constant, for a model that has patches.
    direction: np.ndarray | None
    # Its inputs are the texture, the details, and last the regression's answer.
    network: Perceptron
    # Reads a cell's colour alone, if that is enough to outline the class.
    by_colour: Perceptron | None
    skills: Skills
    objects: Traits[np.ndarray]
    rejected: np.ndarray


@one_blas_thread()
def fit(lessons: Sequence[Lesson], cancel: CancelToken | None = None) -> Kind | None:
    """None if no lesson has an object."""
    lessons = sorted(lessons, key=lambda lesson: not lesson.objects)
    shown = sum(bool(lesson.objects) for lesson in lessons)
    if not shown:
        return None
    folds = Folds(lessons)
    direction, *directions = regressions(lessons, folds)
    check_cancelled(cancel)
    # Half of an object would teach the network to expect too little of the regression.
    blind = [direction] * folds.count if folds.are_halves else directions
    row_folds = [folds.of(index, x.samples.places) for index, x in enumerate(lessons)]
    inputs = np.vstack(
        [_inputs(x, x.samples, at, blind) for x, at in zip(lessons, row_folds, strict=True)]
    )
    if not len(inputs):
        return None
    # An object unlike any example gets a fainter answer, and its look must then count.
    inputs[:, -1] *= np.random.default_rng(0).uniform(0.5 if shown == 1 else 0.8, 1.1, len(inputs))
    subsets = [np.flatnonzero(np.concatenate(row_folds) != i) for i in range(-1, folds.count)]
    subsets = [subset if len(subset) else subsets[0] for subset in subsets]
    targets = np.vstack([lesson.samples.targets for lesson in lessons])
    network, *others = train(inputs, targets, subsets, _says(inputs.shape[1]), cancel)
    heats = []
    for index, lesson in enumerate(lessons):
        for samples, *_ in lesson.trials:
            at = folds.of(index, samples.places)
            rows = _inputs(lesson, samples, at, directions)
            heats.append(np.choose(at, [other(rows)[:, 0] for other in others]))
    objects = _stacked([traits for lesson in lessons for traits in lesson.objects])
    rejected = [traits.look for lesson in lessons for traits in lesson.rejected]
    trials = [trial for lesson in lessons for trial in lesson.trials]
    skills = skills_of(trials, heats)
    return Kind(
        float(np.median([lesson.cells for lesson in lessons[:shown]])),
        direction,
        network,
        _by_colour(inputs, targets, trials, skills, cancel) if skills.heat_leads else None,
        skills,
        objects,
        np.reshape(rejected[:_MOST_TRAITS], (len(rejected[:_MOST_TRAITS]), objects.look.shape[1])),
    )


def _by_colour(
    inputs: np.ndarray,
    targets: np.ndarray,
    trials: Sequence[Trial],
    skills: Skills,
    cancel: CancelToken | None,
) -> Perceptron | None:
    """It may fit the examples a little worse, since it cannot learn their blunt outlines."""
    rows, says = [np.arange(len(inputs))], np.ones(COLOUR_PLANES)
    (network,) = train(inputs[:, :COLOUR_PLANES], targets, rows, says, cancel)
    heats = [network(trial.samples.features[:, :COLOUR_PLANES])[:, 0] for trial in trials]
    return network if outlining(trials, heats) > skills.outlining - _NEARLY_AS_GOOD else None


def _inputs(
    lesson: Lesson, samples: Samples, folds: np.ndarray, directions: list[np.ndarray | None]
) -> np.ndarray:
    """Each sample's features, and the answer of its own fold's regression."""
    rough = np.zeros((len(folds), 1), np.float32)
    for fold in np.unique(folds):
        grid = rough_heat(lesson.patches, directions[fold])
        rough[folds == fold] = at_places(grid, samples.places[folds == fold])
    return np.hstack([samples.features, rough], dtype=np.float32)


def _says(count: int) -> np.ndarray:
    says = np.full(count, _DETAIL_SAY)
    says[:PLANES], says[-1] = 1, _ROUGH_SAY
    return says


def _stacked(traits: list[Traits[float]]) -> Traits[np.ndarray]:
    some = traits[:: len(traits) // _MOST_TRAITS + 1]
    return Traits(*(np.array(part, np.float32) for part in zip(*some, strict=True)))
