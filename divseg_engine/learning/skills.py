"""How well each way of outlining does on a class's own examples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from divseg_engine.learning.blend import Answers, Blend, best_blend
from divseg_engine.learning.lesson import Trial

_CLEARLY_BETTER = 0.02  # IoU


class Skills(NamedTuple):
    # For any reading of the model's, and for its first choice, whose outline errs in other ways.
    blend: Blend
    first_blend: Blend
    # Mean IoUs, less that of the best reading: the heat alone; the first choice, plain and blended.
    heat: float
    plain: float
    first: float
    # The same for the heat alone, if no answer had to tell neighbours apart.
    outlining: float

    @property
    def heat_leads(self) -> bool:
        """Whether the heat draws the better outlines."""
        return self.outlining > _CLEARLY_BETTER


def skills_of(trials: Sequence[Trial], heats: Sequence[np.ndarray]) -> Skills:
    """Each trial's heat is from a network that has not seen it."""
    best = _best_answers(trials, heats)
    asked = [trial.first is not None for trial in trials]
    firsts = np.array([trial.first for trial in trials if trial.first is not None])
    first = Answers(firsts, best.heat[asked], best.truth[asked])
    blend, first_blend = best_blend(best), best_blend(first)
    ious = best.blended(blend)
    return Skills(
        blend,
        first_blend,
        float(np.mean(best.ious(best.heat) - ious)),
        float(np.mean(first.ious(firsts) - ious[asked])),
        float(np.mean(first.blended(first_blend) - ious[asked])),
        outlining(trials, heats),
    )


def outlining(trials: Sequence[Trial], heats: Sequence[np.ndarray]) -> float:
    """`Skills.outlining`."""
    best = _best_answers(trials, heats)
    counts = best.truth | np.array([trial.samples.targets[:, 0] == 0 for trial in trials])
    return float(np.mean(best.ious(best.heat * counts) - best.ious(best.logit * counts)))


def _best_answers(trials: Sequence[Trial], heats: Sequence[np.ndarray]) -> Answers:
    truths = np.array([trial.is_own for trial in trials])
    return Answers(np.array([trial.best for trial in trials]), np.array(heats), truths)
