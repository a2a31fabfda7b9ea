"""From guidance to a belief: the shape network closes in, and the outline network sharpens."""

from collections.abc import Callable
from functools import partial

import numpy as np

from divseg_engine.segment.belief import (
    SIDE,
    Belief,
    first_view,
    is_cut_off,
    next_view,
    possible_region,
)
from divseg_engine.segment.cues import Marks, shape_cues
from divseg_engine.segment.guidance import Guidance
from divseg_engine.segment.islands import without_islands
from divseg_engine.segment.outline import outline_cues, outline_view
from divseg_engine.segment.patches import Patches
from divseg_engine.segment.runtime import run_network
from divseg_engine.segment.views import Pyramid, View, area, overlap
from divseg_engine.tasks import CancelToken, check_cancelled, run_all

_LEAST_PASSES, _LEAST_DEEP_PASSES = 2, 3
_MAX_PASSES = 6  # enough to zoom from a whole 200-megapixel photo to a few pixels
_SETTLED = 0.6  # overlap of one view with the next at which another pass gains little
_FEWEST_PATCHES = 3.0  # a side of the view; with fewer the deep head has nothing to go on
_SHARPENED_CELLS = 256 * 256  # at most
_OUTLINE_SAY = 0.6  # share of the outline network's change that is taken: it sees little context

# Gives a view's (2, H, W) logit and doubt from its cues.
Ask = Callable[[View, Marks, np.ndarray], np.ndarray]


def infer(
    pyramid: Pyramid, guidance: Guidance, patches: Patches | None, cancel: CancelToken | None
) -> Belief:
    """The basic model's belief, or the deep model's if given the photo's patches."""

    def ask(view: View, marks: Marks, cues: np.ndarray) -> np.ndarray:
        check_cancelled(cancel)
        if patches is not None and patches.across(view) >= _FEWEST_PATCHES:
            return _both_ways("deep", cues, patches.cues(view, marks))
        if marks.guess.any():
            return _both_ways("basic", cues)
        return run_network("basic", cues[None])[0]

    passes = _LEAST_PASSES if patches is None else _LEAST_DEEP_PASSES
    coarse = without_islands(close_in(pyramid, guidance, ask, passes), guidance)
    check_cancelled(cancel)
    region = possible_region(guidance, coarse)
    cells = _SHARPENED_CELLS * area(region) / area(coarse.view.region)
    belief = coarse.on(outline_view(region, max(cells, SIDE**2)))
    sharp = run_network("outline", outline_cues(pyramid, guidance, belief)[None])[0, 0]
    logit = belief.logit + _OUTLINE_SAY * (sharp - belief.logit)
    # The doubt grows with the logit, or sharpening would draw the proposals together.
    growth = (np.abs(logit) + 1) / (np.abs(belief.logit) + 1)
    return Belief(belief.view, logit, belief.doubt * growth)


def _both_ways(network: str, *inputs: np.ndarray) -> np.ndarray:
    """The mean of the answers for a view and for its mirror image."""

    def answer(order: int) -> np.ndarray:
        batches = (np.ascontiguousarray(planes[None, ..., ::order]) for planes in inputs)
        return run_network(network, *batches)[0, ..., ::order]

    plain, mirrored = run_all([partial(answer, 1), partial(answer, -1)])
    return (plain + mirrored) / 2


def close_in(pyramid: Pyramid, guidance: Guidance, ask: Ask, least: int = _LEAST_PASSES) -> Belief:
    """Look again, each time at the last answer's surroundings, until the view settles."""
    view, belief = first_view(guidance), None
    for done in range(1, _MAX_PASSES + 1):
        marks = Marks.on(view, guidance, belief)
        belief = Belief(view, *ask(view, marks, shape_cues(pyramid, guidance, view, marks)))
        view = next_view(guidance, belief)
        settled = overlap(view.region, belief.view.region) > _SETTLED
        if done >= least and settled and not is_cut_off(guidance, belief):
            break
    assert belief is not None
    return belief
