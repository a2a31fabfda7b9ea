"""Cut-outs with a soft edge that follows the photo."""

import cv2
import numpy as np

from divseg_engine.imaging.masks.morphology import dilate

MAX_BAND = 6  # pixels on each side of the outline in which alpha may be fractional
CONTEXT = 4 * MAX_BAND  # pixels around a mask that its matte depends on

_BAND_SHARE = 1 / 150  # of the object's side
_TILE = 512  # pixels; only the tiles that the outline crosses are worked on
_FAINT_CONTRAST = 0.12  # RGB distance in 0..1 below which the outline counts more than colour
_UNSURE_WEIGHT = 0.02  # of a colour sample inside the band, against one beyond it


def cutout(photo: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The photo as RGBA: opaque inside the mask, matted along its outline, empty elsewhere."""
    band = int(np.clip(np.sqrt(np.count_nonzero(mask)) * _BAND_SHARE, 2, MAX_BAND))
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
    """Explain each pixel near the outline as a mix of the object's and the surround's colours."""
    if mask.all():
        return cv2.cvtColor(photo, cv2.COLOR_RGB2RGBA)
    colours = photo.astype(np.float32) / 255
    inside, outside = ~dilate(~mask, band), ~dilate(mask, band)
    front = _local_colour(colours, inside, mask, band)
    back = _local_colour(colours, outside, ~mask, band)
    axis = front - back
    hard = mask.astype(np.float32)
    # The floor keeps parts thinner than the blur visible.
    prior = np.maximum(cv2.GaussianBlur(hard, (0, 0), 0.4 * band), 0.6 * hard)
    pull = _FAINT_CONTRAST**2
    mixed = (((colours - back) * axis).sum(2) + pull * prior) / ((axis * axis).sum(2) + pull)
    # Colour may move the edge, but less and less with the distance from the outline.
    freedom = 4 * cv2.GaussianBlur(hard, (0, 0), 0.6 * band)
    alpha = mixed.clip(freedom - 3, freedom).clip(0, 1)
    alpha = (alpha + cv2.GaussianBlur(alpha, (0, 0), 0.7)) / 2
    alpha[inside], alpha[outside] = 1, 0
    # Take the surround's share out of mixed pixels, or it would show as a fringe.
    share = alpha[..., None]
    pure = front + share * (colours - share * front - (1 - share) * back)
    pure[inside] = colours[inside]
    rgba = np.rint(np.dstack([pure.clip(0, 1), alpha]) * 255).astype(np.uint8)
    rgba[rgba[..., 3] == 0] = 0
    return rgba


def _local_colour(
    colours: np.ndarray, sure: np.ndarray, likely: np.ndarray, band: int
) -> np.ndarray:
    weight = (sure + _UNSURE_WEIGHT * likely + 1e-6).astype(np.float32)
    window = (4 * band + 3,) * 2
    return cv2.blur(colours * weight[..., None], window) / cv2.blur(weight, window)[..., None]
