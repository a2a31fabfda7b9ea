"""Each cell's colour, and how it differs from its surroundings at several scales."""

from collections.abc import Iterator

import cv2
import numpy as np

from divseg_engine.regions import Region, Shape, crop, grow, relative

TILE = 192  # cells a side that are worked out at a time
PLANES = 29
COLOUR_PLANES = 6  # the first, which read no other cell

_MARGIN = 28  # cells around a tile that its filters read
_SCALES = (1.0, 2.0, 4.0, 9.0)  # cells
_REACHES = (4, 12)  # cells, within which a cell is placed between the darkest and the lightest
_DARK = 8.0  # added to 8-bit levels before their logarithm is taken
_NOISE = 0.06  # of that logarithm


def tiles(shape: Shape) -> Iterator[Region]:
    for y in range(0, shape[0], TILE):
        for x in range(0, shape[1], TILE):
            yield x, y, min(x + TILE, shape[1]), min(y + TILE, shape[0])


class Texture:
    """Lightness is taken as a logarithm, so that a darker exposure changes few of the planes."""

    def __init__(self, rgb: np.ndarray) -> None:
        self._rgb = rgb
        sample = rgb[:: rgb.shape[0] // 128 + 1, :: rgb.shape[1] // 128 + 1]
        self._usual = [float(np.median(plane)) for plane in colours(sample)]

    def colour_planes(self, rgb: np.ndarray) -> list[np.ndarray]:
        """For any view of the photo."""
        own = colours(rgb)
        return [*own, *(c - usual for c, usual in zip(own, self._usual, strict=True))]

    def planes(self, tile: Region) -> np.ndarray:
        """(planes, H, W) float32."""
        seen = grow(tile, _MARGIN, _MARGIN, self._rgb.shape)
        planes = self.colour_planes(crop(self._rgb, seen))
        light, *hues = planes[:3]
        blurs = [_blurred(light, scale) for scale in _SCALES]
        planes += [light - blur for blur in blurs]
        for scale, blur in zip(_SCALES[:3], blurs, strict=False):
            planes += _form(blur, scale)
        grain = np.abs(light - blurs[0])
        planes += [_blurred(grain, scale) for scale in _SCALES[1:3]]
        planes += [hue - _blurred(hue, scale) for hue in hues for scale in _SCALES[1::2]]
        for reach in _REACHES:
            square = np.ones((2 * reach + 1,) * 2, np.uint8)
            least, most = cv2.erode(blurs[0], square), cv2.dilate(blurs[0], square)
            planes += [(2 * light - least - most) / (most - least + _NOISE), most - least]
        inner = relative(tile, seen)
        return np.stack([crop(plane, inner) for plane in planes])


def colours(rgb: np.ndarray) -> list[np.ndarray]:
    levels = np.log(np.arange(256, dtype=np.float32) + _DARK)
    red, green, blue = cv2.split(cv2.LUT(np.ascontiguousarray(rgb), levels))
    return [(red + green + blue) / 3, green - red, blue - (red + green) / 2]


def _blurred(plane: np.ndarray, scale: float) -> np.ndarray:
    if scale < 4:
        return cv2.GaussianBlur(plane, (0, 0), scale)
    box = (round(2.45 * scale) | 1,) * 2
    return cv2.blur(cv2.blur(plane, box), box)


def _form(blur: np.ndarray, scale: float) -> list[np.ndarray]:
    """The slope, and the two curvatures that tell a spot from a line. None has a direction."""
    across, down, xx, yy, xy = (
        cv2.Sobel(blur, cv2.CV_32F, *order, scale=scale ** sum(order) / 4)
        for order in ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    )
    mean, gap = xx + yy, cv2.magnitude(xx - yy, 2 * xy)
    return [cv2.magnitude(across, down), mean + gap, mean - gap]
