"""A model's output for one prompt, from which the energy is built."""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.core.regions import Region, fit_shape, region_shape
from divseg_engine.imaging.views import View

OUTSIDE_LOGIT = -12.0  # the logit of pixels outside a prediction's view
OUTLINE_CELLS = 320 * 320  # the default limit on the cells of an `outline_view`

_MIN_OUTLINE_CELLS = 128 * 128  # as many as the shape network sees
_STRIDE = 8  # the total stride of the networks that read an `outline_view`


@dataclass(frozen=True, eq=False)
class Prediction:
    """The (H, W) foreground logit of each cell of a view, and its uncertainty.

    The proposals are cuts of `logit + shift * logit_spread`, for shifts from about -1 to 1. So the
    positive (H, W) `logit_spread` says how far the tightest and the loosest proposal move a cell's
    logit. It becomes the cell's weight in the diversity measure.
    """

    view: View
    logit: np.ndarray
    logit_spread: np.ndarray
    # Whether shifts of exactly ±1/2 and ±1 give mask candidates, which the proposals must hit.
    has_candidates: bool = False

    def on(self, view: View) -> "Prediction":
        """Return the prediction resampled to another view."""
        return Prediction(
            view,
            view.resample(self.logit, self.view, OUTSIDE_LOGIT),
            view.resample(self.logit_spread, self.view, 0.0),
            self.has_candidates,
        )


def outline_view(region: Region, max_cells: float = OUTLINE_CELLS) -> View:
    """Return a view for refining an outline, as near to the photo's resolution as allowed."""
    shape = region_shape(region)
    height, width = fit_shape(shape, np.clip(math.prod(shape), _MIN_OUTLINE_CELLS, max_cells))
    return View(region, (height + -height % _STRIDE, width + -width % _STRIDE))
