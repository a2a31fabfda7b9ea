"""An example, and what a network should answer on a view of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
import torch
from torch import Tensor

from divseg_engine.core.regions import whole
from divseg_engine.imaging.masks.morphology import near_outline
from divseg_engine.imaging.views import View
from divseg_engine.models.dinov2.patches import PatchFeatures

_POLYGON_ERROR = 2.0  # pixels either side of a polygon
_POLYGON_TRUST = 0.3  # weight of the cells within that error


@dataclass(frozen=True, eq=False)
class Example:
    """One object in one photo. Only the outline of a composite is `exact`."""

    photo: np.ndarray
    truth: np.ndarray
    patches: PatchFeatures | None = None
    exact: bool = False

    def target(self, view: View) -> np.ndarray:
        """(2, H, W): each cell's share of object, and the weight of that in the loss."""
        if min(view.cell) < 2:
            full = View(whole(self.truth.shape), self.truth.shape)
            truth = view.resample(self.truth.astype(np.float32), full)
        else:
            truth = view.coverage(self.truth)
        weight = np.ones(view.shape, np.float32)
        if not self.exact:
            weight[near_outline(truth > 0.5, round(_POLYGON_ERROR / view.cell[0]))] = _POLYGON_TRUST
        return np.stack([truth, weight])


def soft_iou(mask: Tensor, truth: Tensor, weight: Tensor) -> Tensor:
    wanted = weight * truth
    shared = (mask * wanted).sum((-2, -1))
    return (shared + 1) / ((mask * (weight - wanted)).sum((-2, -1)) + wanted.sum((-2, -1)) + 1)


def as_batch(stacks: Sequence[np.ndarray]) -> Tensor:
    """(C, H, W) arrays as one batch with the channels last in memory, where the CPU is fastest."""
    cells = [torch.from_numpy(cv2.transpose(stack.reshape(len(stack), -1))) for stack in stacks]
    return torch.stack(cells).unflatten(1, stacks[0].shape[1:]).permute(0, 3, 1, 2)
