"""A model's output for one prompt, from which the energy is built."""

import math
from dataclasses import dataclass, replace

import numpy as np

from divseg_engine.core.regions import Region, fit_shape, region_shape
from divseg_engine.imaging.views import View
from divseg_engine.models.mask_candidates import MaskCandidate

OUTSIDE_LOGIT = -12.0  # the logit of pixels outside a prediction's view
OUTLINE_CELLS = 320 * 320  # the default limit on the cells of an `outline_view`

_MIN_OUTLINE_CELLS = 128 * 128  # as many as the shape network sees
_STRIDE = 8  # the total stride of the networks that read an `outline_view`
# (Shift, score) of a prediction's level sets. The scores stand in for predicted IoUs.
_LEVEL_SETS = ((0.0, 0.85), (-1.0, 0.7), (-0.5, 0.75), (0.5, 0.75), (1.0, 0.7))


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
    # Other masks that the prompt may mean, each scored by the probability that it does.
    alternatives: tuple[MaskCandidate, ...] = ()

    def on(self, view: View) -> "Prediction":
        """Return the prediction resampled to another view."""
        return replace(
            self,
            view=view,
            logit=view.resample(self.logit, self.view, OUTSIDE_LOGIT),
            logit_spread=view.resample(self.logit_spread, self.view, 0.0),
        )

    def level_set(self, shift: float = 0.0, score: float = 0.0) -> MaskCandidate:
        """Return the mask of one shift as a candidate. A shift of 0 gives the default mask."""
        return MaskCandidate(self.view, self.logit + np.float32(shift) * self.logit_spread, score)

    def likeliest(self, count: int) -> list[MaskCandidate]:
        """Return up to this many alternatives, the highest score first."""
        return sorted(self.alternatives, key=lambda each: -each.score)[:count]


def candidates_from_spread(prediction: Prediction) -> list[MaskCandidate]:
    """Return five level sets of a prediction as candidates, the default mask first."""
    return [prediction.level_set(shift, score) for shift, score in _LEVEL_SETS]


def outline_view(region: Region, max_cells: float = OUTLINE_CELLS) -> View:
    """Return a view for refining an outline, as near to the photo's resolution as allowed."""
    shape = region_shape(region)
    height, width = fit_shape(shape, np.clip(math.prod(shape), _MIN_OUTLINE_CELLS, max_cells))
    return View(region, (height + -height % _STRIDE, width + -width % _STRIDE))
