"""The architectures of the ranking network and the fusion network."""

import torch
from torch import Tensor, nn

from divseg_engine.models.full.fusion import FUSION_CUES, TERMS
from divseg_engine.models.full.ranking import RANKING_FEATURES
from divseg_engine.models.mask_candidates import MAX_LOGIT
from training.common.layers import (
    MAX_LOGIT_SPREAD,
    PrototypeMatching,
    Residual,
    layer,
    pooling_weights,
    upsample,
)

_ENSEMBLE_SIZE, _HIDDEN_WIDTH = 8, 24


class RankingNetwork(nn.Module):
    """An ensemble of small perceptrons, whose probabilities are averaged."""

    def __init__(self) -> None:
        super().__init__()
        self.direct = nn.Linear(RANKING_FEATURES, _ENSEMBLE_SIZE)
        self.hidden = nn.Linear(RANKING_FEATURES, _ENSEMBLE_SIZE * _HIDDEN_WIDTH)
        self.output_weights = nn.Parameter(0.1 * torch.randn(_ENSEMBLE_SIZE, _HIDDEN_WIDTH))

    def scores(self, features: Tensor) -> Tensor:
        """Return (..., candidates, ensemble) logits for (..., candidates, features) inputs."""
        hidden = self.hidden(features).tanh().reshape(-1, _ENSEMBLE_SIZE, _HIDDEN_WIDTH)
        direct = self.direct(features)
        return direct + (hidden * self.output_weights).sum(-1).reshape_as(direct)

    def forward(self, features: Tensor) -> Tensor:
        return self.scores(features).softmax(-2).mean(-1)


class FusionNetwork(nn.Module):
    """A U-Net that outputs each term's weight, a residual logit and a factor for the spread."""

    def __init__(self) -> None:
        super().__init__()
        self.down2 = layer(FUSION_CUES, 32, size=2, stride=2)
        self.detail = Residual(32)
        self.down4 = nn.Sequential(layer(32, 48, stride=2), Residual(48))
        self.match = PrototypeMatching(48)
        self.down8 = nn.Sequential(layer(48, 64, stride=2), Residual(64))
        self.context = nn.Sequential(Residual(64), Residual(64), layer(64, 48, size=1))
        self.overall = nn.Sequential(nn.Conv2d(64, 64, 1), nn.ReLU(), nn.Conv2d(64, 64, 1))
        self.up4 = nn.Sequential(Residual(48), layer(48, 32, size=1))
        self.up2 = layer(32, 32)
        self.weights = nn.Conv2d(32, TERMS + 1, 1)
        self.residual = nn.Conv2d(32, 4, 1)
        # Zero weights make the network start as the prior.
        for last in (self.weights, self.residual):
            nn.init.zeros_(last.weight)
            nn.init.zeros_(last.bias)

    def forward(self, cues: Tensor) -> Tensor:
        half = self.detail(self.down2(cues))
        quarter = self.match(self.down4(half), pooling_weights(cues[:, TERMS:]))
        eighth = self.down8(quarter)
        eighth = eighth + self.overall(eighth.mean((2, 3), keepdim=True))
        quarter = self.up4(quarter + upsample(self.context(eighth)))
        half = self.up2(half + upsample(quarter))
        smooth = nn.functional.interpolate(self.weights(half), scale_factor=2.0, mode="bilinear")
        residual = 2 * nn.functional.pixel_shuffle(self.residual(half), 2)
        prior, others, logit_spread = smooth.split([1, TERMS - 1, 1], 1)
        return torch.cat(
            [1 + prior / 2, others / 2, residual, MAX_LOGIT_SPREAD * (logit_spread - 1).sigmoid()],
            1,
        )


def fused_logit(cues: Tensor, output: Tensor) -> Tensor:
    return MAX_LOGIT * (cues[:, :TERMS] * output[:, :TERMS]).sum(1) + output[:, TERMS]
