"""Masks that no stroke asked for: the objects of a class in a photo."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from divseg_engine.images.views import View
from divseg_engine.learning.choosing import chosen
from divseg_engine.learning.heat import Heat
from divseg_engine.learning.liking import prediction_of
from divseg_engine.learning.search import candidates
from divseg_engine.learning.traits import cells_of
from divseg_engine.learning.weighing import worth
from divseg_engine.masks.mask import Mask
from divseg_engine.models.mask_candidates import MAX_LOGIT
from divseg_engine.models.prediction import Prediction
from divseg_engine.segment.proposals import Proposals
from divseg_engine.tasks import CancelToken, check_cancelled


@dataclass(frozen=True, eq=False, repr=False)
class Found:
    """An object that is like the examples.

    Attributes
    ----------
    mask : bool (H, W) array
        It is made when it is asked for.
    score : float
        From 0 to 1. The higher, the likelier that the mask is right.
    """

    runs: Mask
    score: float
    # One less the IoU of the innermost and the outermost of its nested proposals.
    disagreement: float

    @classmethod
    def of(cls, proposals: Proposals, score: float) -> "Found":
        inside, (x0, y0, _, _) = proposals.levels <= proposals.default, proposals.region
        disagreement = 1 - proposals.areas[0] / max(proposals.areas[-1], 1)
        return cls(Mask.from_crop(inside, x0, y0, proposals.shape), score, disagreement)

    @property
    def mask(self) -> np.ndarray:
        return self.runs.to_array()

    def __repr__(self) -> str:
        return f"<Found: {self.runs.area} pixels in {self.runs.box}, score {self.score:.2f}>"


def find(
    heat: Heat,
    taken: Iterable[Mask],
    cut: Callable[[Prediction], Proposals],
    cancel: CancelToken | None,
) -> list[Found]:
    """Surest first. No two overlap, nor does any overlap what is taken."""
    covered = Mask.union(taken, heat.scene.shape)
    offered = list(candidates(heat, covered, cancel))
    scores, found = [worth(one) for one in offered], []
    for index in chosen([one.cells for one in offered], scores, covered.resized(heat.grid.shape)):
        check_cancelled(cancel)
        candidate, score = offered[index], scores[index]
        view = View.working(candidate.view.region)
        prediction = prediction_of(candidate, view, is_covered := cells_of(covered, view) > 0.5)
        prediction.logit[is_covered] = -MAX_LOGIT
        one = Found.of(cut(prediction), score)
        if runs := one.runs - covered:
            found.append(Found(runs, score, one.disagreement))
            covered |= runs
    return found
