"""A filter bank: each cell's colour, and its contrast with its surroundings at several scales."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import Region, Shape, crop, fit_shape, grow, relative, whole
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.dinov2.patches import l2_normalise

TILE_SIZE = 192  # Features are computed for square tiles of this many cells per side.
TEXTURE_CHANNELS = 29


@dataclass(frozen=True)
class TextureParameters:
    """The filter bank. Lengths are in cells. The values were chosen on the benchmark sets."""

    # The standard deviations of the blurs.
    sigmas: tuple[float, ...] = (1.0, 2.0, 4.0, 9.0)
    # From this standard deviation on, two box filters stand in for the slower Gaussian.
    box_filter_sigma: float = 4
    # The radii within which lightness is compared with its local minimum and maximum.
    contrast_radii: tuple[int, ...] = (4, 12)
    # The margin that is read around a tile. It must cover the widest filter.
    tile_margin: int = 28
    # This is added to 8-bit levels before the logarithm, which has no value at zero.
    log_offset: float = 8.0
    # This is added to the local range of log lightness, so that noise in flat areas stays small.
    noise: float = 0.06

    # A model without patch embeddings gets this many patches, as DINOv2 has, each the mean of
    # this many cells per side.
    patches: int = 1400
    patch_side: int = 4
    # The length of their embeddings, and the width of the Gaussian kernel that those approximate.
    embedding_size: int = 128
    kernel_width: float = 1.0


_PARAMS = TextureParameters()


def tiles(shape: Shape) -> Iterator[Region]:
    for y in range(0, shape[0], TILE_SIZE):
        for x in range(0, shape[1], TILE_SIZE):
            yield x, y, min(x + TILE_SIZE, shape[1]), min(y + TILE_SIZE, shape[0])


class TextureFeatures:
    """The features of an (H, W, 3) RGB image.

    They are computed from logarithms, so that a darker exposure changes few of the channels.
    """

    def __init__(self, rgb: np.ndarray) -> None:
        self._rgb = rgb
        thumbnail = rgb[:: rgb.shape[0] // 128 + 1, :: rgb.shape[1] // 128 + 1]
        self._medians = [float(np.median(channel)) for channel in opponent_colours(thumbnail)]

    def colour_channels(self, rgb: np.ndarray) -> list[np.ndarray]:
        """Return the opponent colours of any view of the photo, and those less their medians."""
        colours = opponent_colours(rgb)
        return [*colours, *(c - median for c, median in zip(colours, self._medians, strict=True))]

    def channels(self, tile: Region) -> np.ndarray:
        """Return all features of a tile, as float32 (TEXTURE_CHANNELS, height, width)."""
        sigmas = _PARAMS.sigmas
        padded = grow(tile, _PARAMS.tile_margin, _PARAMS.tile_margin, self._rgb.shape)
        channels = self.colour_channels(crop(self._rgb, padded))
        lightness, *chroma = channels[:3]
        blurs = [_blur(lightness, sigma) for sigma in sigmas]
        channels += [lightness - blur for blur in blurs]
        for sigma, blur in zip(sigmas[:3], blurs, strict=False):
            channels += _derivatives(blur, sigma)
        grain = np.abs(lightness - blurs[0])
        channels += [_blur(grain, sigma) for sigma in sigmas[1:3]]
        channels += [colour - _blur(colour, sigma) for colour in chroma for sigma in sigmas[1::2]]
        for radius in _PARAMS.contrast_radii:
            square = np.ones((2 * radius + 1,) * 2, np.uint8)
            low, high = cv2.erode(blurs[0], square), cv2.dilate(blurs[0], square)
            channels += [(2 * lightness - low - high) / (high - low + _PARAMS.noise), high - low]
        inner = relative(tile, padded)
        return np.stack([crop(channel, inner) for channel in channels])


def texture_patches(photo: Pyramid) -> np.ndarray:
    """Return (rows, columns, C) embeddings of unit length, for a model that has none of its own.

    Each is a patch's mean of random Fourier features (Rahimi and Recht 2007) of its cells' texture.
    """
    rows, columns = fit_shape(photo.photo.shape[:2], _PARAMS.patches)
    side, rng = _PARAMS.patch_side, np.random.default_rng(0)
    view = View(whole(photo.photo.shape), (rows * side, columns * side))
    channels = TextureFeatures(photo.sample(view)).channels(whole(view.shape))
    size = TEXTURE_CHANNELS, _PARAMS.embedding_size // 2
    frequencies = rng.standard_normal(size, np.float32) / _PARAMS.kernel_width
    angles = channels.reshape(TEXTURE_CHANNELS, -1).T @ frequencies
    waves = np.hstack([np.cos(angles), np.sin(angles)]).reshape(rows, side, columns, side, -1)
    return l2_normalise(waves.sum((1, 3))).astype(np.float16)


def opponent_colours(rgb: np.ndarray) -> list[np.ndarray]:
    """Return lightness, green minus red, and blue minus yellow, from the logarithms of RGB."""
    levels = np.log(np.arange(256, dtype=np.float32) + _PARAMS.log_offset)
    red, green, blue = cv2.split(cv2.LUT(np.ascontiguousarray(rgb), levels))
    return [(red + green + blue) / 3, green - red, blue - (red + green) / 2]


def _blur(channel: np.ndarray, sigma: float) -> np.ndarray:
    if sigma < _PARAMS.box_filter_sigma:
        return cv2.GaussianBlur(channel, (0, 0), sigma)
    # Two boxes of width √6 σ have the variance of the Gaussian.
    box = (round(2.45 * sigma) | 1,) * 2
    return cv2.blur(cv2.blur(channel, box), box)


def _derivatives(blur: np.ndarray, sigma: float) -> list[np.ndarray]:
    """Return the gradient's magnitude and the Hessian's eigenvalues, normalised for scale.

    The eigenvalues tell a blob from a line. None of the three changes under rotation.
    """
    dx, dy, dxx, dyy, dxy = (
        cv2.Sobel(blur, cv2.CV_32F, *order, scale=sigma ** sum(order) / 4)
        for order in ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    )
    trace, gap = dxx + dyy, cv2.magnitude(dxx - dyy, 2 * dxy)
    return [cv2.magnitude(dx, dy), trace + gap, trace - gap]
