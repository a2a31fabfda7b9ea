"""From the beliefs about several objects on one frame to masks that do not overlap."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from divseg_engine.images.views import Pyramid, View
from divseg_engine.masks.mask import Mask
from divseg_engine.models.belief import UNSEEN, Belief
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.tracker import Spotting, coverage
from divseg_engine.regions import overlap
from divseg_engine.segment.energy import pixel_problem
from divseg_engine.segment.options import DEFAULT_POWER, Diversity
from divseg_engine.segment.proposals import propose
from divseg_engine.tasks import CancelToken, run_all

# The draft, and the tighter and the looser mask that its disagreement is measured on.
_THREE = Diversity(3, "hamming", DEFAULT_POWER, None, 1.0)
_SMOOTHNESS = 3.0
_LEAST_SHARE = 0.15  # of a spotting that must be its own, or it has only strayed onto another


@dataclass(frozen=True)
class Outline:
    mask: Mask
    score: float
    disagreement: float


def outlines(
    photo: Pyramid, spottings: Mapping[int, Spotting], taken: Mask, cancel: CancelToken | None
) -> dict[int, Outline]:
    """None is empty, and none has a pixel of another or of `taken`."""
    ranked = sorted(spottings, key=lambda track: -spottings[track].score)

    def outline(track: int) -> Outline | None:
        rivals = [spottings[other].belief for other in ranked if other != track]
        belief = _contested(spottings[track].belief, rivals, ranked.index(track), taken)
        return None if belief is None else _cut(photo, belief, spottings[track].score, cancel)

    found = {}
    for track, cut in zip(ranked, run_all([partial(outline, t) for t in ranked]), strict=True):
        if cut is not None and (mask := cut.mask - taken):
            found[track] = replace(cut, mask=mask)
            taken |= mask
    return found


def _contested(belief: Belief, rivals: list[Belief], surer: int, taken: Mask) -> Belief | None:
    """Each cell goes to whoever believes in it most. The first `surer` rivals score higher."""
    view, logit = belief.view, belief.logit
    own = float(np.count_nonzero(logit > 0))
    for rank, rival in enumerate(rivals):
        if overlap(view.region, rival.view.region):
            theirs = view.resample(rival.logit, rival.view, UNSEEN)
            shared = np.count_nonzero((theirs > 0) & (belief.logit > 0))
            if shared <= (1 - _LEAST_SHARE) * max(own, _cells_of(rival, view)):
                logit = np.minimum(logit, belief.logit - theirs.clip(0))
            elif rank < surer:  # both mean the same object, which is not to be torn in two
                return None
    if taken:
        logit = np.where(coverage(taken, view) > 0.5, np.float32(UNSEEN), logit)
    if np.count_nonzero(logit > 0) <= _LEAST_SHARE * own:
        return None
    return replace(belief, logit=logit)


def _cells_of(belief: Belief, view: View) -> float:
    """The believed object's area, in the cells of another view."""
    return float((belief.logit > 0).sum() * np.prod(belief.view.cell) / np.prod(view.cell))


def _cut(photo: Pyramid, belief: Belief, score: float, cancel: CancelToken | None) -> Outline:
    shape = photo.photo.shape[0], photo.photo.shape[1]
    problem = pixel_problem(photo, Prompt(shape), belief, _SMOOTHNESS)
    proposals = propose(problem, _THREE, photo, "track", None, cancel)
    mask = Mask.from_crop(proposals.levels <= proposals.default, *proposals.region[:2], shape)
    return Outline(mask, score, 1 - proposals.areas[0] / max(proposals.areas[-1], 1))
