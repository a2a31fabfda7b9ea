"""Redrawing a segmentation model's mask as the person outlines the class.

The model tells an object from its neighbours, but blunts thin parts and fills gaps. The heatmap
has learnt the person's outlines. A logistic regression on clicked examples weighs the two: it
follows the heatmap for leaves on soil, and the model for people.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.probabilities import sigmoid
from divseg_engine.models.mask_candidates import MAX_LOGIT


@dataclass(frozen=True)
class OutlineParameters:
    # The learnt logits are calibrated, and smaller than a model's. Without this factor the Potts
    # terms would smooth thin parts away.
    logit_gain: float = 3.0
    # Without evidence the model's logit counts alone, with this weight.
    prior_model_weight: float = 0.6
    # The L2 penalty for departing from that, in units of one cell's loss.
    ridge: float = 20.0
    # An outline may move outwards by this share of the square root of the area, plus one cell.
    # Beyond that, the heatmap shows other objects.
    rim_share: float = 0.05


_PARAMS = OutlineParameters()
LOGIT_GAIN = _PARAMS.logit_gain
_NEWTON_STEPS = 12


class OutlineBlend(NamedTuple):
    """The coefficients that give a cell's logit of belonging to one object."""

    model: float
    heatmap: float
    bias: float

    def __call__(self, logit: np.ndarray, heatmap: np.ndarray) -> np.ndarray:
        """Return the same object's logit, given the model's and the heatmap's on one view."""
        blended = (
            self.model * logit.clip(-MAX_LOGIT, MAX_LOGIT) + self.heatmap * heatmap + self.bias
        )
        rim = 1 + int(_PARAMS.rim_share * np.count_nonzero(logit > 0) ** 0.5)
        blended = np.where(dilate(logit > 0, rim), blended, -np.abs(blended))
        return (LOGIT_GAIN * blended).clip(-MAX_LOGIT, MAX_LOGIT)


def fit_blend(logits: np.ndarray, heatmap: np.ndarray, truth: np.ndarray) -> OutlineBlend:
    """Fit the blend to N cells around clicked objects. The heatmap's logits must be held out."""
    rows = np.column_stack([logits, heatmap, np.ones(len(logits))])
    prior = np.array([_PARAMS.prior_model_weight, 0, 0])
    return OutlineBlend(
        *fit_logistic(rows, truth, np.ones(len(rows)), _PARAMS.ridge, prior).tolist()
    )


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
