"""Finding all objects of a class in a photo, from examples and without a prompt."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.fewshot.scoring import candidate_scores
from divseg_engine.fewshot.search import search_candidates
from divseg_engine.fewshot.suppression import non_max_suppression
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import View
from divseg_engine.models.mask_candidates import MAX_LOGIT
from divseg_engine.models.prediction import Prediction
from divseg_engine.segment.proposals import Proposals


@dataclass(frozen=True, eq=False, repr=False)
class Found:
    """An object that is like the examples.

    Attributes
    ----------
    mask : bool (H, W) array
        It is decoded each time that it is read.
    score : float
        From 0 to 1. A mask with a higher score is more likely to be right.
    """

    runs: Mask
    score: float
    # One minus the IoU of the innermost and the outermost of its nested proposals.
    disagreement: float

    @classmethod
    def of(cls, proposals: Proposals, score: float) -> "Found":
        """Return the default proposal as a found object."""
        inside, (x0, y0, _, _) = proposals.levels <= proposals.default, proposals.region
        disagreement = 1 - proposals.areas[0] / max(proposals.areas[-1], 1)
        return cls(Mask.from_crop(inside, x0, y0, proposals.shape), score, disagreement)

    @property
    def mask(self) -> np.ndarray:
        return self.runs.to_array()

    def __repr__(self) -> str:
        return f"<Found: {self.runs.area} pixels in {self.runs.box}, score {self.score:.2f}>"


def find_objects(
    heatmap: ClassHeatmap,
    area: np.ndarray,
    taken: Iterable[Mask],
    solve: Callable[[Prediction], Proposals],
    cancel: CancelToken | None,
) -> list[Found]:
    """Return the class's objects, highest score first. None overlaps another, or a taken mask.

    1. `search_candidates` gives overlapping masks for the patches in `area`, which are scored.
    2. `non_max_suppression` keeps a set of separate candidates.
    3. Each becomes a prediction, in which earlier objects are background.
    4. `solve` minimises its energy, as for any prompt. The default proposal is the object's mask.
    """
    covered = Mask.union(taken, heatmap.photo.shape)
    candidates = search_candidates(heatmap, area, covered, cancel)
    masks = [one.grid_mask for one in candidates]
    scores = candidate_scores(candidates)
    objects = []
    # A photo that already has objects is searched for more, so the usual count does not apply.
    usual = math.inf if covered else heatmap.class_model.objects_per_photo
    for index in non_max_suppression(masks, scores, covered.resized(heatmap.grid.shape), usual):
        check_cancelled(cancel)
        view = View.working(candidates[index].view.region)
        prediction = candidates[index].prediction(view)
        prediction.logit[view.coverage(covered) > 0.5] = -MAX_LOGIT
        found = Found.of(solve(prediction), scores[index])
        if runs := found.runs - covered:
            objects.append(replace(found, runs=runs))
            covered |= runs
    return objects
