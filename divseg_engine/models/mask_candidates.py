"""A mask that a prompt may mean."""

from typing import NamedTuple

import numpy as np

from divseg_engine.core.regions import Region
from divseg_engine.imaging.views import View

MAX_LOGIT = 10.0  # the logits of candidates are clipped to this size


class MaskCandidate(NamedTuple):
    """A mask that a prompt may mean: (H, W) logits on a view, and the model's confidence."""

    view: View
    logit: np.ndarray
    score: float

    def on(self, view: View) -> np.ndarray:
        """Return the clipped logits, resampled to another view."""
        return view.resample(self.logit, self.view, -MAX_LOGIT).clip(-MAX_LOGIT, MAX_LOGIT)

    @property
    def area(self) -> float:
        """The mask's area in photo pixels."""
        return float(np.count_nonzero(self.logit > 0) * np.prod(self.view.cell))

    @property
    def stability_score(self) -> float:
        """The share of the mask that remains when its threshold rises from -1 to 1."""
        return (np.count_nonzero(self.logit > 1) + 1) / (np.count_nonzero(self.logit > -1) + 1)

    @property
    def region(self) -> Region | None:
        return self.view.region_of(self.logit > 0)
