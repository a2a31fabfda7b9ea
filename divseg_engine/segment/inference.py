"""From guidance to a belief: the shape network closes in, and the outline network sharpens."""

from collections.abc import Callable

import numpy as np

from divseg_engine.segment.belief import Belief, first_view, next_view
from divseg_engine.segment.cues import Marks, shape_cues
from divseg_engine.segment.guidance import Guidance
from divseg_engine.segment.outline import outline_cues, outline_view
from divseg_engine.segment.patches import Patches
from divseg_engine.segment.runtime import run_network
from divseg_engine.segment.views import Pyramid, View, overlap
from divseg_engine.tasks import CancelToken, check_cancelled

_MAX_PASSES = 6  # enough to zoom from a whole 200-megapixel photo to a few pixels
_SETTLED = 0.6  # overlap of one view with the next at which another pass gains little
_FEWEST_PATCHES = 3.0  # a side of the view; with fewer the deep head has nothing to go on

# Gives a view's (2, H, W) logit and doubt from its cues.
Ask = Callable[[View, Marks, np.ndarray], np.ndarray]


def infer(
    pyramid: Pyramid, guidance: Guidance, patches: Patches | None, cancel: CancelToken | None
) -> Belief:
    """The basic model's belief, or the deep model's if given the photo's patches."""

    def ask(view: View, marks: Marks, cues: np.ndarray) -> np.ndarray:
        check_cancelled(cancel)
        if patches is None or patches.across(view) < _FEWEST_PATCHES:
            return run_network("basic", cues[None])[0]
        return run_network("deep", cues[None], patches.cues(view, marks)[None])[0]

    coarse = close_in(pyramid, guidance, ask)
    check_cancelled(cancel)
    belief = coarse.on(outline_view(coarse.view.region))
    logit = run_network("outline", outline_cues(pyramid, guidance, belief)[None])[0, 0]
    return Belief(belief.view, logit, belief.doubt)


def close_in(pyramid: Pyramid, guidance: Guidance, ask: Ask) -> Belief:
    """Look again, each time at the last answer's surroundings, until the view settles."""
    view, belief = first_view(guidance), None
    for done in range(1, _MAX_PASSES + 1):
        marks = Marks.on(view, guidance, belief)
        belief = Belief(view, *ask(view, marks, shape_cues(pyramid, guidance, view, marks)))
        view = next_view(guidance, belief)
        if done > 1 and overlap(view.region, belief.view.region) > _SETTLED:
            break
    assert belief is not None
    return belief
