"""The networks. Each takes the planes that the engine computes."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from divseg_engine.models.basic.cues import POOLING_CUES, SHAPE_CUES
from divseg_engine.models.basic.outline import LOGIT_CUE, LOGIT_UNIT, OUTLINE_CUES
from divseg_engine.models.dinov2.patches import GENERIC_FEATURES, MATCH_CUES
from training.winograd import Convolution

MAX_LOGIT_SPREAD = 3.0  # in units of a cell's sureness


def layer(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Module:
    if (size, stride) == (3, 1):
        convolution = Convolution(inputs, outputs)
    else:
        convolution = nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def sureness(logit: Tensor) -> Tensor:
    """The unit of logit spread, which grows with the size of the logit."""
    return logit.detach().abs() + 1


def doubled(features: Tensor) -> Tensor:
    return functional.interpolate(features, scale_factor=2.0)


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.layer = layer(width, width)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.layer(features)


class Matching(nn.Module):
    """Tells each cell how much it resembles the strokes, and each side of the estimate."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Linear(width, 32)
        self.tell = nn.Linear(4, width)

    def forward(self, features: Tensor, pools: Tensor) -> Tensor:
        cells = features.permute(0, 2, 3, 1)
        embedded = functional.normalize(self.embed(cells).flatten(1, 2), dim=2, eps=1e-3)
        likeness = embedded @ (pools @ embedded).transpose(1, 2)
        return (cells + self.tell(3 * likeness).reshape(cells.shape)).permute(0, 3, 1, 2)


class _Attention(nn.Module):
    """Lets every coarse cell see every other."""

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
        heeded = (query @ key.transpose(2, 3) / query.shape[-1] ** 0.5).softmax(-1) @ value
        return (cells + self.merge(heeded.transpose(1, 2).reshape(cells.shape))).permute(0, 3, 1, 2)


class _PatchReader(nn.Module):
    """What the deep head adds to the U-Net's way down and to its way up."""

    def __init__(self) -> None:
        super().__init__()
        self.matches = layer(MATCH_CUES, 64)
        # A few hundred objects are soon learned by heart from their generic features.
        self.generic = nn.Sequential(nn.Dropout2d(0.25), layer(GENERIC_FEATURES, 64, size=1))
        self.mix = nn.Sequential(layer(64, 64, size=1), nn.Conv2d(64, 128, 1))
        # The deep head starts out as the basic network.
        nn.init.zeros_(self.mix[1].weight)
        nn.init.zeros_(self.mix[1].bias)

    def forward(self, cues: Tensor) -> tuple[Tensor, ...]:
        read = self.matches(cues[:, :MATCH_CUES]) + 0.5 * self.generic(cues[:, MATCH_CUES:])
        return (3 * self.mix(read)).chunk(2, 1)


class ShapeNetwork(nn.Module):
    """A U-Net from a view's cues to its logit and logit spread."""

    def __init__(self, deep: bool = False) -> None:
        super().__init__()
        self.down2 = layer(SHAPE_CUES, 32, size=2, stride=2)
        self.detail = Residual(32)
        self.down4 = nn.Sequential(layer(32, 64, stride=2), Residual(64))
        self.match_early = Matching(64)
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
        self.match_late = Matching(64)
        self.narrow = nn.Sequential(Residual(64), layer(64, 32, size=1))
        self.up2 = nn.Sequential(layer(32, 32), nn.Conv2d(32, 8, 1))
        if deep:
            self.patches = _PatchReader()

    def forward(self, cues: Tensor, patch_cues: Tensor | None = None) -> Tensor:
        pools = pools_of(cues)
        half = self.detail(self.down2(cues))
        quarter = self.down4(half)
        early, late = (0, 0) if patch_cues is None else self.patches(patch_cues)
        quarter = self.match_early(quarter + early, pools)
        eighth = self.down8(quarter)
        eighth = self.up8(eighth + doubled(self.down16(eighth)))
        quarter = self.up4(quarter + doubled(eighth) + late)
        quarter = self.narrow(self.match_late(quarter, pools))
        output = functional.pixel_shuffle(self.up2(half + doubled(quarter)), 2)
        logit, logit_spread = 2 * output[:, :1], MAX_LOGIT_SPREAD * (output[:, 1:] - 1).sigmoid()
        return torch.cat([logit, logit_spread * sureness(logit)], 1)


class OutlineNetwork(nn.Module):
    """A shallow U-Net that corrects a prediction's logit near its outline."""

    def __init__(self) -> None:
        super().__init__()
        self.down2 = layer(OUTLINE_CUES, 32, size=4, stride=2)
        self.down4 = nn.Sequential(layer(32, 48, stride=2), Residual(48))
        self.down8 = nn.Sequential(layer(48, 64, stride=2), Residual(64), layer(64, 48, size=1))
        self.up4 = nn.Sequential(Residual(48), layer(48, 32, size=1))
        self.up2 = nn.Sequential(layer(32, 32), nn.Conv2d(32, 4, 1))
        nn.init.zeros_(self.up2[1].weight)

    def forward(self, cues: Tensor) -> Tensor:
        half = self.down2(cues)
        quarter = self.down4(half)
        quarter = self.up4(quarter + doubled(self.down8(quarter)))
        change = functional.pixel_shuffle(self.up2(half + doubled(quarter)), 2)
        return LOGIT_UNIT * cues[:, LOGIT_CUE : LOGIT_CUE + 1] + 3 * change


def pools_of(cues: Tensor) -> Tensor:
    """(batch, 4, cells) weights that average over the strokes and the estimate's two sides."""
    objects, backgrounds, estimate = (cues[:, plane, 1::4, 1::4] for plane in POOLING_CUES)
    pools = torch.stack([objects, backgrounds, estimate, -estimate], 1).relu().flatten(2)
    return pools / (pools.sum(2, keepdim=True) + 1e-3)
