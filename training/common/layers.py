"""The building blocks of the U-Nets."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from divseg_engine.models.basic.cues import POOLING_CUES
from training.common.winograd import Convolution

MAX_LOGIT_SPREAD = 3.0  # in units of `spread_unit`


def layer(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Module:
    """Return a convolution with batch normalisation and ReLU."""
    if (size, stride) == (3, 1):
        convolution = Convolution(inputs, outputs)
    else:
        convolution = nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def spread_unit(logit: Tensor) -> Tensor:
    """Return the unit of the logit spread. It grows with the logit, so any cell can flip."""
    return logit.detach().abs() + 1


def upsample(features: Tensor) -> Tensor:
    return functional.interpolate(features, scale_factor=2.0)


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.layer = layer(width, width)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.layer(features)


class PrototypeMatching(nn.Module):
    """Adds each cell's similarity to the mean features of the strokes and of the estimate."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Linear(width, 32)
        self.project = nn.Linear(4, width)

    def forward(self, features: Tensor, pools: Tensor) -> Tensor:
        cells = features.permute(0, 2, 3, 1)
        embedded = functional.normalize(self.embed(cells).flatten(1, 2), dim=2, eps=1e-3)
        similarity = embedded @ (pools @ embedded).transpose(1, 2)
        return (cells + self.project(3 * similarity).reshape(cells.shape)).permute(0, 3, 1, 2)


def pooling_weights(cues: Tensor) -> Tensor:
    """Return (batch, 4, cells) weights that average over each stroke type and estimate side."""
    objects, backgrounds, estimate = (cues[:, plane, 1::4, 1::4] for plane in POOLING_CUES)
    pools = torch.stack([objects, backgrounds, estimate, -estimate], 1).relu().flatten(2)
    return pools / (pools.sum(2, keepdim=True) + 1e-3)
