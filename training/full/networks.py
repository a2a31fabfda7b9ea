"""The architectures of the ranking network and the correction network."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from divseg_engine.models.correction import MARK_CUE, TERM_CUES
from training.common.layers import Residual, layer, upsample

ENSEMBLE_SIZE = 8
_RANKING_WIDTH = 24
_RESIDUAL_UNIT = 3  # logits; the untrained residual is minus this, since few cells change


class Standardise(nn.Module):
    """Gives each feature the zero mean and unit variance that it has in (..., features) samples."""

    def __init__(self, samples: Tensor) -> None:
        super().__init__()
        rows = samples.flatten(0, -2)
        self.mean, self.scale = nn.Buffer(rows.mean(0)), nn.Buffer(1 / (rows.std(0) + 1e-3))

    def forward(self, features: Tensor) -> Tensor:
        return ((features - self.mean) * self.scale).clamp(-4, 4)


class RankingNetwork(nn.Module):
    """An ensemble of small perceptrons, which predict each candidate's IoU and its probability.

    Each sees a candidate's features, and their mean over all candidates.
    """

    def __init__(self, samples: Tensor) -> None:
        super().__init__()
        self.standardise, count = Standardise(samples), samples.shape[-1]
        self.direct = nn.Linear(count, ENSEMBLE_SIZE * 2)
        self.hidden = nn.Linear(count, ENSEMBLE_SIZE * _RANKING_WIDTH)
        self.context = nn.Linear(count, ENSEMBLE_SIZE * _RANKING_WIDTH, bias=False)
        self.output = nn.Parameter(0.1 * torch.randn(ENSEMBLE_SIZE * _RANKING_WIDTH, 2))
        # This connects each member's hidden units to its own outputs.
        self.members = nn.Buffer(torch.eye(ENSEMBLE_SIZE).repeat_interleave(_RANKING_WIDTH, 0))

    def logits(self, standardised: Tensor) -> tuple[Tensor, ...]:
        """Return two (..., candidates, ensemble) logits for (..., candidates, features) inputs."""
        hidden = self.hidden(standardised) + self.context(standardised.mean(-2, keepdim=True))
        output = torch.cat([self.members * column for column in self.output.split(1, 1)], 1)
        return (hidden.relu() @ output + self.direct(standardised)).split(ENSEMBLE_SIZE, -1)

    def forward(self, features: Tensor) -> Tensor:
        ious, odds = self.logits(self.standardise(features))
        return torch.stack([ious.mean(-1).sigmoid(), odds.softmax(-2).mean(-1)])


class CorrectionNetwork(nn.Module):
    """A U-Net that returns a gain for each of the model's logit maps, and then a residual."""

    def __init__(self, map_count: int, shared_count: int) -> None:
        super().__init__()
        self.shared = nn.Sequential(nn.Linear(shared_count, 48), nn.ReLU())
        self.down2 = nn.Sequential(layer(map_count, 32, size=2, stride=2), Residual(32))
        self.down4 = layer(32, 48, stride=2)
        self.at_marks = nn.Linear(2 * 48, 48)
        self.down8 = nn.Sequential(Residual(48), layer(48, 64, stride=2))
        self.down16 = nn.Sequential(layer(64, 64, stride=2), Residual(64))
        self.overall = nn.Linear(2 * 64, 64)
        self.up16 = Residual(64)
        self.up8 = nn.Sequential(Residual(64), layer(64, 48, size=1))
        self.up4 = nn.Sequential(Residual(48), layer(48, 32, size=1))
        self.up2 = layer(32, 32)
        self.gains, self.residual = nn.Conv2d(32, TERM_CUES.stop, 1), nn.Conv2d(32, 4, 1)

    def forward(self, maps: Tensor, shared: Tensor) -> Tensor:
        """Return (batch, terms + 1, H, W), for (batch, cues, H, W) and (batch, cues) inputs."""
        marks = maps[:, MARK_CUE : MARK_CUE + 1]
        half = self.down2(maps)
        quarter = self.down4(half)
        context = torch.cat([_mean_at(marks, quarter, 4), self.shared(shared)], 1)
        quarter = quarter + self.at_marks(context)[..., None, None]
        eighth = self.down8(quarter)
        top = self.down16(eighth)
        context = torch.cat([_mean_at(marks, top, 16), top.mean((2, 3))], 1)
        top = self.up16(top + self.overall(context)[..., None, None])
        quarter = self.up4(quarter + upsample(self.up8(eighth + upsample(top))))
        half = self.up2(half + upsample(quarter))
        residual = _RESIDUAL_UNIT * (functional.pixel_shuffle(self.residual(half), 2) - 1)
        return torch.cat([upsample(self.gains(half)), residual], 1)


def _mean_at(marks: Tensor, features: Tensor, stride: int) -> Tensor:
    weights = functional.avg_pool2d(marks, stride)
    return (features * weights).sum((2, 3)) / weights.sum((2, 3))
