"""What a model makes of a prompt."""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.images.views import View
from divseg_engine.regions import Region, fit_shape, region_shape

OUTSIDE_LOGIT = -12.0  # logit of what lies beyond a view
OUTLINE_CELLS = 320 * 320  # at most

_LEAST_OUTLINE_CELLS = 128 * 128
_STRIDE = 8  # of the coarsest layer of the networks that read an `outline_view`


@dataclass(frozen=True, eq=False)
class Prediction:
    """Each cell's logit of being object, and by how much the outer proposals may shift it."""

    view: View
    logit: np.ndarray
    logit_spread: np.ndarray
    # Whether shifts of a half and a whole logit spread are mask candidates.
    has_candidates: bool = False

    def on(self, view: View) -> "Prediction":
        return Prediction(
            view,
            view.resample(self.logit, self.view, OUTSIDE_LOGIT),
            view.resample(self.logit_spread, self.view, 0.0),
            self.has_candidates,
        )


def outline_view(region: Region, most: float = OUTLINE_CELLS) -> View:
    """The photo's own pixels, but no more than `most` nor fewer than the shape network saw."""
    shape = region_shape(region)
    height, width = fit_shape(shape, np.clip(math.prod(shape), _LEAST_OUTLINE_CELLS, most))
    return View(region, (height + -height % _STRIDE, width + -width % _STRIDE))
