"""Alpha matting: cut-outs with a soft edge that follows the photo."""

from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.imaging.masks.morphology import dilate

MAX_BAND = 6  # pixels on each side of the outline in which alpha may be fractional
CONTEXT = 4 * MAX_BAND  # pixels around a mask that its matte depends on

_TILE = 512  # pixels; only the tiles that the outline crosses are worked on


@dataclass(frozen=True)
class MattingParameters:
    """The tuned numbers of alpha matting.

    Where no reason is given, the value was set by hand.
    """

    # The half-width of the trimap's unknown band, as a fraction of the object's side.
    band_fraction: float = 1 / 150
    # Below this RGB distance, in 0..1, between foreground and background, the mask counts more than
    # colour.
    low_contrast: float = 0.12
    # The weight of a colour sample inside the band. One outside it has the weight 1.
    band_sample_weight: float = 0.02


_PARAMS = MattingParameters()


def cutout(photo: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return (H, W, 4) RGBA: opaque inside the mask, matted along its outline, else empty."""
    band = int(np.clip(np.sqrt(np.count_nonzero(mask)) * _PARAMS.band_fraction, 2, MAX_BAND))
    margin = 4 * band
    result = np.zeros((*mask.shape, 4), np.uint8)
    for top in range(0, mask.shape[0], _TILE):
        for left in range(0, mask.shape[1], _TILE):
            y0, x0 = max(0, top - margin), max(0, left - margin)
            around = np.s_[y0 : top + _TILE + margin, x0 : left + _TILE + margin]
            if mask[around].any():
                tile = _matte(photo[around], np.ascontiguousarray(mask[around]), band)
                tile = tile[top - y0 :, left - x0 :][:_TILE, :_TILE]
                result[top : top + _TILE, left : left + _TILE] = tile
    return result


def _matte(photo: np.ndarray, mask: np.ndarray, band: int) -> np.ndarray:
    """Return RGBA for one tile, with alpha estimated within `band` pixels of the outline.

    Each pixel's colour is projected onto the line between the local mean colours of the foreground
    and the background. A blurred copy of the mask is the prior, and decides where those are alike.
    """
    if mask.all():
        return cv2.cvtColor(photo, cv2.COLOR_RGB2RGBA)
    colours = photo.astype(np.float32) / 255
    inside, outside = ~dilate(~mask, band), ~dilate(mask, band)
    foreground = _local_mean_colour(colours, inside, mask, band)
    background = _local_mean_colour(colours, outside, ~mask, band)
    axis = foreground - background
    hard = mask.astype(np.float32)
    # The floor keeps parts thinner than the blur visible.
    prior = np.maximum(cv2.GaussianBlur(hard, (0, 0), 0.4 * band), 0.6 * hard)
    prior_weight = _PARAMS.low_contrast**2
    mixed = (((colours - background) * axis).sum(2) + prior_weight * prior) / (
        (axis * axis).sum(2) + prior_weight
    )
    # Colour may move the edge, but less and less with the distance from the outline.
    limit = 4 * cv2.GaussianBlur(hard, (0, 0), 0.6 * band)
    alpha = mixed.clip(limit - 3, limit).clip(0, 1)
    alpha = (alpha + cv2.GaussianBlur(alpha, (0, 0), 0.7)) / 2
    alpha[inside], alpha[outside] = 1, 0
    # Remove the background's colour from mixed pixels, or it would show as a fringe.
    share = alpha[..., None]
    pure = foreground + share * (colours - share * foreground - (1 - share) * background)
    pure[inside] = colours[inside]
    rgba = np.rint(np.dstack([pure.clip(0, 1), alpha]) * 255).astype(np.uint8)
    rgba[rgba[..., 3] == 0] = 0
    return rgba


def _local_mean_colour(
    colours: np.ndarray, sure: np.ndarray, likely: np.ndarray, band: int
) -> np.ndarray:
    weight = (sure + _PARAMS.band_sample_weight * likely + 1e-6).astype(np.float32)
    window = (4 * band + 3,) * 2
    return cv2.blur(colours * weight[..., None], window) / cv2.blur(weight, window)[..., None]
