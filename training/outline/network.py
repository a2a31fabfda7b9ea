"""The architecture of the outline network, and of the fusion network."""

from torch import Tensor, nn
from torch.nn import functional

from divseg_engine.models.basic.outline import LOGIT_CUE, LOGIT_UNIT, OUTLINE_CUES
from training.common.layers import Residual, layer, upsample


class OutlineNetwork(nn.Module):
    """A shallow U-Net that corrects a prediction's logit near its outline."""

    def __init__(self, cue_count: int = OUTLINE_CUES) -> None:
        super().__init__()
        self.down2 = layer(cue_count, 32, size=4, stride=2)
        self.down4 = nn.Sequential(layer(32, 48, stride=2), Residual(48))
        self.down8 = nn.Sequential(layer(48, 64, stride=2), Residual(64), layer(64, 48, size=1))
        self.up4 = nn.Sequential(Residual(48), layer(48, 32, size=1))
        self.up2 = nn.Sequential(layer(32, 32), nn.Conv2d(32, 4, 1))
        nn.init.zeros_(self.up2[1].weight)

    def forward(self, cues: Tensor) -> Tensor:
        half = self.down2(cues)
        quarter = self.down4(half)
        quarter = self.up4(quarter + upsample(self.down8(quarter)))
        change = functional.pixel_shuffle(self.up2(half + upsample(quarter)), 2)
        return LOGIT_UNIT * cues[:, LOGIT_CUE : LOGIT_CUE + 1] + 3 * change
