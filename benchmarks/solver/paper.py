"""What the paper's two experiments share: scoring labelings, and cross-validating λ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import cv2
import numpy as np

from benchmarks.timing import side_by_side
from divseg_engine import Energy, Hamming, solve_diverse
from divseg_engine.core.regions import crop, region_shape
from divseg_engine.imaging.masks.overlap import iou_from_areas
from divseg_engine.segment.energy import SegmentationProblem
from evaluation.public_sets import Case

FOLDS = 5
# The candidates are for the tightest labeling's γ, which is λ (M - 1), so that they suit any M.
OUTER_GAMMAS = 2.0 ** np.arange(-4, 5)
# The greedy method's λ is the push of one labeling on the next, whatever M is.
GREEDY_LAMBDAS = 2.0 ** np.arange(-5, 4)


@dataclass(frozen=True, eq=False)
class Instance:
    """An energy, and the true object and background pixels in each node and outside all."""

    energy: Energy
    inside: np.ndarray  # (nodes, 2): background, object
    totals: np.ndarray  # (2,)

    @classmethod
    def of(cls, energy: Energy, nodes: np.ndarray, truth: np.ndarray, decided: np.ndarray) -> Self:
        """`nodes` holds each pixel's node, or -1 where the pixel is always background."""
        size = np.prod(energy.shape) + 1
        sides = [np.bincount(nodes[decided & (truth == t)] + 1, minlength=size) for t in (0, 1)]
        counts = np.transpose(sides).astype(np.float32)
        return cls(energy, counts[1:], counts.sum(axis=0))

    @classmethod
    def of_case(cls, case: Case, problem: SegmentationProblem) -> Self:
        shape, region = problem.energy.shape, problem.prediction.view.region
        cells = problem.cells(np.arange(np.prod(shape), dtype=np.int32).reshape(shape))
        nodes = np.full(case.truth.shape, -1)
        size = region_shape(region)[::-1]
        crop(nodes, region)[:] = cv2.resize(cells, size, interpolation=cv2.INTER_NEAREST_EXACT)
        return cls.of(problem.energy, nodes, case.truth, case.decided)

    def accuracy(self, labelings: np.ndarray) -> np.ndarray:
        wrong, right = self._taken(labelings)
        return (right + self.totals[0] - wrong) / self.totals.sum()

    def iou(self, labelings: np.ndarray) -> np.ndarray:
        wrong, right = self._taken(labelings)
        return iou_from_areas(right, right + wrong, self.totals[1])

    def _taken(self, labelings: np.ndarray) -> np.ndarray:
        return (labelings.reshape(len(labelings), -1) @ self.inside).T


Score = Callable[[Instance, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Tuned:
    """For each instance, the λ that the other folds chose, and the best score of M with it."""

    lams: np.ndarray
    scores: np.ndarray


def tune(
    instances: Sequence[Instance], counts: Sequence[int], score: Score
) -> tuple[dict[int, Tuned], dict[int, Tuned]]:
    """For each M, the exact methods, which all give the same labelings, and DivMBest."""
    exact, greedy = zip(*(_candidates(each, counts, score) for each in instances), strict=True)
    return (
        {m: _cross_validated(_exact_lambdas(m), [each[m] for each in exact]) for m in counts},
        {m: _cross_validated(GREEDY_LAMBDAS, [each[m] for each in greedy]) for m in counts},
    )


def mean_times(
    instances: Sequence[Instance], m: int, lams: dict[str, np.ndarray], repeats: int
) -> dict[str, float]:
    """Each method's mean seconds from an energy to its labelings, given its λ for each."""

    def labelings(index: int, method: str) -> np.ndarray:
        measure = Hamming(lams[method][index])
        return solve_diverse(instances[index].energy, m, measure, method).labelings

    for method in lams:  # Compile before timing.
        labelings(0, method)
    times = [
        side_by_side({method: partial(labelings, index, method) for method in lams}, repeats)
        for index in range(len(instances))
    ]
    return {method: float(np.mean([each[method] for each in times])) for method in lams}


def _exact_lambdas(m: int) -> np.ndarray:
    return OUTER_GAMMAS / max(m - 1, 1)


def _candidates(instance: Instance, counts: Sequence[int], score: Score) -> tuple[dict, dict]:
    """For each M, the best score at each candidate λ."""
    exact = {
        m: [
            score(instance, solve_diverse(instance.energy, m, Hamming(lam)).labelings).max()
            for lam in _exact_lambdas(m)
        ]
        for m in counts
    }
    # A greedy run for the largest M begins with the runs for all smaller ones.
    runs = [
        solve_diverse(instance.energy, max(counts), Hamming(lam), "divmbest")
        for lam in GREEDY_LAMBDAS
    ]
    scores = np.array([score(instance, run.labelings) for run in runs])
    return exact, {m: scores[:, :m].max(axis=1) for m in counts}


def _cross_validated(candidates: np.ndarray, scores: Sequence[Sequence[float]]) -> Tuned:
    """A lone instance has no other fold, and so gets its own best λ."""
    table, indices = np.array(scores), np.arange(len(scores))
    folds = indices % FOLDS
    others = [folds != fold if len(table) > 1 else folds == fold for fold in folds]
    chosen = np.array([table[rows].mean(axis=0).argmax() for rows in others])
    return Tuned(candidates[chosen], table[indices, chosen])
