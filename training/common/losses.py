"""The loss of a prediction, and the conversion of arrays to a batch."""

from collections.abc import Sequence

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training.common.layers import spread_unit

PROPOSAL_SHIFTS = (
    0.0,
    -1.0,
    -0.5,
    0.5,
    1.0,
)  # in logit spreads; the default proposal is first


_PROPOSAL_GAIN = 8.0  # the logit that the loss gives a proposal's most confident cells


def prediction_loss(
    logit: Tensor, logit_spread: Tensor, truth: Tensor, weight: Tensor
) -> tuple[Tensor, np.ndarray]:
    """Return the loss, and the mean IoU of the default and of the best proposal.

    All arguments are (batch, H, W). The logit is trained to match the truth. The logit spread is
    trained so that the best of five proposals matches it.
    """
    default_loss = _cross_entropy(logit, truth, weight) - soft_iou(logit.sigmoid(), truth, weight)
    middle, logit_spread, truth, weight = (
        plane[:, ::2, ::2] for plane in (logit.detach(), logit_spread, truth, weight)
    )
    shifted = middle + torch.tensor(PROPOSAL_SHIFTS)[:, None, None, None] * logit_spread
    proposals = shifted * _PROPOSAL_GAIN / spread_unit(middle)
    scores, soft = (
        soft_iou(masks, truth, weight) for masks in ((proposals > 0).float(), proposals.sigmoid())
    )
    each = 0.25 * _cross_entropy(proposals, truth.expand_as(proposals), weight) - soft
    best = each.gather(0, scores.argmax(0)[None])[0]
    loss = default_loss + 1.5 * best - 0.05 * soft.mean(0)
    return loss.mean(), np.array([scores[0].mean(), scores.amax(0).mean()])


def _cross_entropy(logit: Tensor, truth: Tensor, weight: Tensor) -> Tensor:
    """Return each view's loss, scaled so that small objects count almost as much as large ones."""
    entropy = functional.binary_cross_entropy_with_logits(logit, truth, reduction="none")
    return (weight * entropy).mean((-2, -1)) / (truth.mean((-2, -1)) + 0.1)


def soft_iou(mask: Tensor, truth: Tensor, weight: Tensor) -> Tensor:
    wanted = weight * truth
    shared = (mask * wanted).sum((-2, -1))
    return (shared + 1) / ((mask * (weight - wanted)).sum((-2, -1)) + wanted.sum((-2, -1)) + 1)


def as_batch(stacks: Sequence[np.ndarray]) -> Tensor:
    """Stack (C, H, W) arrays in the channels-last layout, which is the fastest on a CPU."""
    cells = [torch.from_numpy(cv2.transpose(stack.reshape(len(stack), -1))) for stack in stacks]
    return torch.stack(cells).unflatten(1, stacks[0].shape[1:]).permute(0, 3, 1, 2)
