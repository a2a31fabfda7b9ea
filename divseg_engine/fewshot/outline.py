"""Redrawing a segmentation model's mask as the person outlines the class.

The model tells an object from its neighbours, but blunts thin parts and fills gaps. The heatmap
has learnt the person's outlines. A logistic regression on clicked examples weighs the two: it
follows the heatmap for leaves on soil, and the model for people.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.imaging.probabilities import sigmoid
from divseg_engine.models.mask_candidates import MAX_LOGIT


@dataclass(frozen=True)
class OutlineParameters:
    # The learnt logits are calibrated, and smaller than a model's. Without this factor the Potts
    # terms would smooth thin parts away.
    logit_gain: float = 3.0
    # The heatmap alone draws the outlines if its IoU exceeds the model's by more than this.
    outline_margin: float = 0.02
    # Without evidence the model's logit counts alone, with this weight.
    prior_model_weight: float = 0.6
    # The L2 penalty for departing from that, in units of one cell's loss.
    ridge: float = 20.0
    # An outline may move outwards by this share of the square root of the area, plus one cell.
    # Beyond that, the heatmap shows other objects.
    rim_share: float = 0.05
    # The heatmap alone draws no mask of which it takes this share or less, since it does not know
    # that thing. Its soft edge is taken as this many cells wide.
    min_foreground_share: float = 0.6
    soft_edge: int = 2
    # A fragment of its foreground that touches a mask joins it, if it is below this share of it.
    max_fragment_share: float = 0.12


_PARAMS = OutlineParameters()
LOGIT_GAIN = _PARAMS.logit_gain
_NEWTON_STEPS = 12


class OutlineBlend(NamedTuple):
    """The coefficients that give a cell's logit of belonging to one object."""

    model: float
    heatmap: float
    bias: float
    # Whether the heatmap outlines better than the model, once neighbours are told apart for it.
    heatmap_outlines_better: bool

    @property
    def heatmap_share(self) -> float:
        """About how much of an outline the heatmap decides. Its logits are half the model's."""
        return self.heatmap / (abs(self.heatmap) + 2 * abs(self.model) + 1e-6)

    def __call__(self, logit: np.ndarray, heatmap: np.ndarray) -> np.ndarray:
        """Return the same object's logit, given the model's and the heatmap's on one view."""
        blended = (
            self.model * logit.clip(-MAX_LOGIT, MAX_LOGIT) + self.heatmap * heatmap + self.bias
        )
        rim = 1 + int(_PARAMS.rim_share * np.count_nonzero(logit > 0) ** 0.5)
        blended = np.where(dilate(logit > 0, rim), blended, -np.abs(blended))
        return (LOGIT_GAIN * blended).clip(-MAX_LOGIT, MAX_LOGIT)


def redrawn_by_heatmap(logit: np.ndarray, heatmap: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """Return the same object's logit with the heatmap's outline and its missing thin parts.

    The model's logit only decides which of the free foreground cells belong to this object.
    """
    inside, foreground = logit > 0, (heatmap > 0) & is_free
    if (heatmap[inside] > 0).sum() <= _PARAMS.min_foreground_share * inside.sum():
        return logit
    own = inside & foreground
    count, labels, stats, _ = cv2.connectedComponentsWithStats((foreground & ~own).view(np.uint8))
    joins = np.bincount(labels[dilate(own, 1)], minlength=count) > 0
    joins &= stats[:, cv2.CC_STAT_AREA] < _PARAMS.max_fragment_share * np.count_nonzero(own)
    own |= joins[labels] & (labels > 0)
    allowed = own | (dilate(own, _PARAMS.soft_edge) & (heatmap <= 0))
    return np.where(allowed, LOGIT_GAIN * heatmap, -MAX_LOGIT).clip(-MAX_LOGIT, MAX_LOGIT)


def fit_blend(
    logits: np.ndarray, heatmap: np.ndarray, truth: np.ndarray, is_neighbour: np.ndarray
) -> OutlineBlend:
    """Fit the blend to N cells around clicked objects. The heatmap's logits must be held out."""
    rows = np.column_stack([logits, heatmap, np.ones(len(logits))])
    prior = np.array([_PARAMS.prior_model_weight, 0, 0])
    model, weight, bias = fit_logistic(
        rows, truth, np.ones(len(rows)), _PARAMS.ridge, prior
    ).tolist()
    own, other = (array_iou((x > 0) & ~is_neighbour, truth) for x in (heatmap, logits))
    return OutlineBlend(model, weight, bias, own > other + _PARAMS.outline_margin)


def fit_logistic(
    rows: np.ndarray, targets: np.ndarray, weights: np.ndarray, ridge: float, prior: np.ndarray
) -> np.ndarray:
    """Return the coefficients of a weighted logistic regression with a Gaussian prior."""
    coefficients = np.zeros(rows.shape[1])
    for _ in range(_NEWTON_STEPS):
        predicted = sigmoid(rows @ coefficients)
        gradient = (weights * (predicted - targets)) @ rows + ridge * (coefficients - prior)
        hessian = (rows.T * (weights * predicted * (1 - predicted))) @ rows
        coefficients -= np.linalg.solve(hessian + ridge * np.eye(len(prior)), gradient)
    return coefficients
