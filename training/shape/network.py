"""The shape network: a U-Net with attention on its coarsest level."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from divseg_engine.models.basic.cues import SHAPE_CUES
from divseg_engine.models.dinov2.patches import GENERIC_FEATURES, MATCH_CUES
from training.common.layers import (
    MAX_LOGIT_SPREAD,
    PrototypeMatching,
    Residual,
    layer,
    pooling_weights,
    spread_unit,
    upsample,
)


class _Attention(nn.Module):
    """Self-attention among all cells of a coarse map."""

    def __init__(self, width: int, heads: int = 4) -> None:
        super().__init__()
        self.heads = heads
        self.norm = nn.LayerNorm(width)
        self.project = nn.Linear(width, 3 * width)
        self.merge = nn.Linear(width, width)

    def forward(self, features: Tensor) -> Tensor:
        cells = features.permute(0, 2, 3, 1)
        tokens = self.project(self.norm(cells)).flatten(1, 2)
        parts = tokens.reshape(len(tokens), tokens.shape[1], 3 * self.heads, -1).transpose(1, 2)
        query, key, value = parts.chunk(3, dim=1)
        attended = (query @ key.transpose(2, 3) / query.shape[-1] ** 0.5).softmax(-1) @ value
        return (cells + self.merge(attended.transpose(1, 2).reshape(cells.shape))).permute(
            0, 3, 1, 2
        )


class _PatchEncoder(nn.Module):
    """Encodes the patch cues as two terms, for the U-Net's encoder and for its decoder."""

    def __init__(self) -> None:
        super().__init__()
        self.matches = layer(MATCH_CUES, 64)
        # Without dropout, the network memorises the few hundred objects by their generic features.
        self.generic = nn.Sequential(nn.Dropout2d(0.25), layer(GENERIC_FEATURES, 64, size=1))
        self.mix = nn.Sequential(layer(64, 64, size=1), nn.Conv2d(64, 128, 1))
        # Zero weights make the deep network start as the basic one.
        nn.init.zeros_(self.mix[1].weight)
        nn.init.zeros_(self.mix[1].bias)

    def forward(self, cues: Tensor) -> tuple[Tensor, ...]:
        encoded = self.matches(cues[:, :MATCH_CUES]) + 0.5 * self.generic(cues[:, MATCH_CUES:])
        return (3 * self.mix(encoded)).chunk(2, 1)


class ShapeNetwork(nn.Module):
    """Maps a view's cues to its logit and logit spread. With `deep`, it also reads patch cues."""

    def __init__(self, deep: bool = False) -> None:
        super().__init__()
        self.down2 = layer(SHAPE_CUES, 32, size=2, stride=2)
        self.detail = Residual(32)
        self.down4 = nn.Sequential(layer(32, 64, stride=2), Residual(64))
        self.match_early = PrototypeMatching(64)
        self.down8 = nn.Sequential(layer(64, 96, stride=2), Residual(96))
        self.down16 = nn.Sequential(
            layer(96, 128, stride=2),
            Residual(128),
            _Attention(128),
            Residual(128),
            _Attention(128),
            Residual(128),
            layer(128, 96, size=1),
        )
        self.up8 = nn.Sequential(Residual(96), Residual(96), layer(96, 64, size=1))
        self.up4 = Residual(64)
        self.match_late = PrototypeMatching(64)
        self.narrow = nn.Sequential(Residual(64), layer(64, 32, size=1))
        self.up2 = nn.Sequential(layer(32, 32), nn.Conv2d(32, 8, 1))
        if deep:
            self.patches = _PatchEncoder()

    def forward(self, cues: Tensor, patch_cues: Tensor | None = None) -> Tensor:
        pools = pooling_weights(cues)
        half = self.detail(self.down2(cues))
        quarter = self.down4(half)
        early, late = (0, 0) if patch_cues is None else self.patches(patch_cues)
        quarter = self.match_early(quarter + early, pools)
        eighth = self.down8(quarter)
        eighth = self.up8(eighth + upsample(self.down16(eighth)))
        quarter = self.up4(quarter + upsample(eighth) + late)
        quarter = self.narrow(self.match_late(quarter, pools))
        output = functional.pixel_shuffle(self.up2(half + upsample(quarter)), 2)
        logit, logit_spread = 2 * output[:, :1], MAX_LOGIT_SPREAD * (output[:, 1:] - 1).sigmoid()
        return torch.cat([logit, logit_spread * spread_unit(logit)], 1)
