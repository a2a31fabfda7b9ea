"""A training example, and the target for a view of it."""

from dataclasses import dataclass

import numpy as np

from divseg_engine.core.regions import whole
from divseg_engine.imaging.masks.morphology import near_outline
from divseg_engine.imaging.views import View
from divseg_engine.models.dinov2.patches import PatchFeatures

_POLYGON_ERROR = 2.0  # pixels to either side of a polygon that may be labelled wrongly
_POLYGON_WEIGHT = 0.3  # the loss weight of those pixels


@dataclass(frozen=True, eq=False)
class Example:
    """One object in one photo. Only the outline of a composite is `exact`."""

    photo: np.ndarray
    truth: np.ndarray
    patches: PatchFeatures | None = None
    exact: bool = False

    def target(self, view: View) -> np.ndarray:
        """Return (2, H, W): the share of each cell that is object, and its weight in the loss."""
        if min(view.cell) < 2:
            full = View(whole(self.truth.shape), self.truth.shape)
            truth = view.resample(self.truth.astype(np.float32), full)
        else:
            truth = view.coverage(self.truth)
        weight = np.ones(view.shape, np.float32)
        if not self.exact:
            weight[near_outline(truth > 0.5, round(_POLYGON_ERROR / view.cell[0]))] = (
                _POLYGON_WEIGHT
            )
        return np.stack([truth, weight])
