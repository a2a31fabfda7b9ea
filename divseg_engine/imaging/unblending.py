"""Restoring a mask's label values after resizing, anti-aliasing or JPEG has blended them.

The true values, called levels, are those that fill flat regions. A blended pixel lies on a gradient
or is isolated. It gets the most similar of the levels that surround it.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.rasters import flat_pixels

_DIRECTIONS = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]


@dataclass(frozen=True)
class UnblendingParameters:
    """The tuned numbers for restoring a mask's values.

    Where no reason is given, the value was set by hand.
    """

    # The distances in pixels at which nearby levels are sought. JPEG rings within 16 pixels.
    ray_steps: tuple[int, ...] = (1, 2, 3, 4, 6, 8, 11, 15, 20)
    # How far compression may move one sample of a flat region, in grey and in colour.
    grey_noise: int = 20
    colour_noise: int = 32
    # How far compression at the highest quality moves a sample.
    fine_noise: int = 3
    # How far compression may move a flat region as a whole.
    region_drift: int = 6
    # Compression does not give a wrong value to this many flat pixels.
    min_region_area: int = 400
    # After compression, components of up to this area are ringing, and become background.
    max_ringing_area: int = 4
    # A level without flat pixels needs this many pixels whose neighbourhood is nearly flat.
    min_smooth_pixels: int = 12
    # The most levels that can be told apart in a noisy image.
    max_noisy_levels: int = 64
    # An image is blended if, per pixel of outline, this many pixels have values that occur mostly
    # on edges, or this many edge pixels have the value of a distant region.
    min_edge_only_fraction: float = 0.15
    min_false_rim_fraction: float = 0.15


_PARAMS = UnblendingParameters()


class Blurred(InputError):
    """The true values cannot be recovered."""


class Speckled(InputError):
    """Many values occur only as single pixels."""


def unblend(samples: np.ndarray, *, lossy: bool) -> np.ndarray | None:
    """Return (H, W) greys or (H, W, 3) uint8 colours with only their true levels left.

    Return None if nothing has blended them. `lossy` says that the file's format is lossy. Raises
    `Blurred` or `Speckled` if the levels cannot be recovered.
    """
    image = _IndexedImage(samples)
    if len(image.shades) <= 2 and not lossy:
        return None
    if not (
        lossy or image.has_fine_noise or image.has_edge_only_values() or image.has_false_rims()
    ):
        return None
    tolerance = _PARAMS.grey_noise if samples.ndim == 2 else _PARAMS.colour_noise
    if lossy or image.has_fine_noise or image.is_noisy():
        return image.restored(image.noisy_levels(tolerance), tolerance)
    levels = image.exact_levels()
    try:
        return image.restored(levels, 0)
    except Blurred:  # a sharpening filter overshoots, which does no harm to levels far apart
        if not 1 < len(levels) <= _PARAMS.max_noisy_levels or levels.max() > 255:
            raise
        gaps = np.abs(levels[:, None] - levels).max(axis=2)[np.triu_indices(len(levels), 1)]
        if gaps.min() <= 2 * tolerance:
            raise
        return image.restored(levels, tolerance)


def pack_colours(colours: np.ndarray) -> np.ndarray:
    """Return 8-bit RGB triples as the integers 0xRRGGBB."""
    red, green, blue = np.moveaxis(colours, -1, 0)
    return red.astype(np.int32) << 16 | green.astype(np.int32) << 8 | blue


class _IndexedImage:
    """An image as indices into `shades`, the (N, channels) array of its distinct values.

    A pixel is flat if it equals its eight neighbours. The cores are the flat pixels with those
    neighbours. Only pixels outside the cores can be blended.
    """

    def __init__(self, samples: np.ndarray) -> None:
        self._samples = np.atleast_3d(samples)
        packed = samples if samples.ndim == 2 else pack_colours(samples)
        self._flat = flat_pixels(packed)
        self._core = dilate(self._flat, 1)
        # Each flat region's value also occurs on its border, which has far fewer pixels to sort.
        keys = np.unique(np.append(packed[~self._flat], packed[0, 0]))
        self._ids = np.searchsorted(keys, packed).astype(np.int32)
        shifts = [0] if samples.ndim == 2 else [16, 8, 0]
        self.shades = keys.astype(np.int64)[:, None] >> shifts & (255 if shifts[0] else -1)
        self._outline = max(1, int(np.count_nonzero(self._core & ~self._flat)) // 2)
        self._outside_cores = np.nonzero(~self._core)
        self._own = self._ids[self._outside_cores]
        self._on_gradient, self._isolated, self.has_fine_noise = self._classify_pixels()

    def _classify_pixels(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """Classify the pixels outside the cores.

        Return which lie on a gradient, which are isolated, and whether the image has fine noise.
        """
        weights = np.array([3, 5, 1][-self.shades.shape[1] :])
        tones = (self.shades @ weights / weights.sum()).astype(np.float32)
        own = tones[self._own]
        low, high, alike = own, own, np.zeros(len(own), np.uint8)
        for step in _DIRECTIONS:
            other = _values_at_offset(self._ids, self._outside_cores, step, 1)
            low, high = np.minimum(low, tones[other]), np.maximum(high, tones[other])
            alike += other == self._own
        on_gradient = (low < own) & (own < high)
        isolated = ~on_gradient & (alike <= 1)
        # Small values are class numbers, which may well differ by one.
        fine_noise = (
            isolated
            & (high - low <= _PARAMS.fine_noise)
            & (own > _PARAMS.grey_noise)
            & (own <= 255)
        )
        return on_gradient, isolated, int(fine_noise.sum()) >= max(6, self._outline / 100)

    def _count(self, ids: np.ndarray) -> np.ndarray:
        """Return how often each shade occurs among these indices."""
        return np.bincount(ids.ravel(), minlength=len(self.shades))

    def has_edge_only_values(self) -> bool:
        """Return whether several values occur mostly on gradients and in isolated pixels.

        The values of thin objects do neither.
        """
        soft = self._count(self._own[self._on_gradient | self._isolated])
        edge_only = 2 * soft > self._count(self._ids)
        return (
            edge_only.sum() >= 2
            and soft[edge_only].sum() >= _PARAMS.min_edge_only_fraction * self._outline
        )

    def has_false_rims(self) -> bool:
        """Return whether edges have other objects' values, such as 1 between 0 and 2."""
        if self.shades.shape[1] > 1:
            return False
        # Between values further apart, resizing would have left others too.
        follows = np.diff(self.shades[:, 0]) == 1
        between = np.r_[False, follows] & np.r_[follows, False]
        rim = self._on_gradient & (between & (self._count(self._ids[self._flat]) > 0))[self._own]
        fewest = _PARAMS.min_false_rim_fraction * self._outline
        if rim.sum() < fewest:
            return False
        pixels = self._outside_cores[0][rim], self._outside_cores[1][rim]
        seen = _cast_rays(np.where(self._core, self._ids, -1), pixels)
        return bool((seen != self._own[rim]).all(axis=0).sum() >= fewest)

    def is_noisy(self) -> bool:
        """Return whether an 8-bit image has more isolated pixels than smoothing would leave."""
        is_bytes = self.shades.max() <= 255
        return bool(
            is_bytes and 10 * np.count_nonzero(self._isolated) > np.count_nonzero(self._on_gradient)
        )

    def exact_levels(self) -> np.ndarray:
        """Return the levels of a noiseless image: shades that are often flat, or small cores."""
        cores, totals = self._count(self._ids[self._core]), self._count(self._ids)
        flats = self._count(self._ids[self._flat])
        return self.shades[
            (4 * flats >= totals) | ((cores > 0) & (totals < _PARAMS.min_region_area / 4))
        ]

    def noisy_levels(self, tolerance: int) -> np.ndarray:
        """Return the levels of a noisy image, by greedy clustering of its smooth regions."""
        flats = self._count(self._ids[self._flat])
        window = np.ones((5, 5), np.uint8)
        spread = cv2.morphologyEx(self._samples.astype(np.uint8), cv2.MORPH_GRADIENT, window)
        smooth = self._count(self._ids[np.atleast_3d(spread).max(axis=2) <= 2 * tolerance])
        levels: list[np.ndarray] = []
        merged, objects = 0, flats.sum() - flats.max()
        while len(levels) <= _PARAMS.max_noisy_levels:
            best = int(np.argmax(flats * 4 + smooth))
            gaps = np.abs(self.shades - self.shades[best]).max(axis=1)
            group = gaps <= tolerance
            if smooth[group].sum() < _PARAMS.min_smooth_pixels and flats[group].sum() < 4:
                return np.array(levels)
            # Near 0 lie class numbers. Elsewhere, compression leaves patches that are one off.
            close_levels = group & (
                gaps > (0 if self.shades[best].max() <= _PARAMS.region_drift else 2)
            )
            close_levels &= flats > max(_PARAMS.min_region_area, self._ids.size / 200)
            merged += flats[group & (gaps > _PARAMS.region_drift)].sum()
            if (self.shades.shape[1] == 1 and close_levels.any()) or merged > max(50, objects / 4):
                raise Blurred("compression has blurred values that lie close together")
            levels.append(self.shades[best])
            flats[group] = smooth[gaps <= 2 * tolerance] = 0
        raise Blurred("its shades do not form flat regions")

    def restored(self, levels: np.ndarray, tolerance: int) -> np.ndarray:
        """Return the image with each pixel set to its level."""
        if not len(levels):
            raise Blurred("its shades do not form flat regions")
        chosen = self._assign(levels, tolerance)
        if tolerance:
            levels = np.where(
                levels <= _PARAMS.region_drift,
                0,
                np.where(levels >= 255 - _PARAMS.region_drift, 255, levels),
            )
        pixels = levels.astype(self._samples.dtype)[chosen]
        return pixels[..., 0] if pixels.shape[2] == 1 else pixels

    def _assign(self, levels: np.ndarray, tolerance: int) -> np.ndarray:
        """Return the (H, W) index of each pixel's level.

        Regions within `tolerance` of one level keep it. Each other pixel takes the most similar of
        the levels that it finds in eight directions.
        """
        nearest, gaps = _nearest(self.shades, levels)
        chosen = np.where(gaps <= tolerance, nearest, -1).astype(np.int32)[self._ids]
        cores = np.where(dilate(flat_pixels(chosen), 1), chosen, -1)
        pixels = np.nonzero(cores < 0)
        shades, own = self.shades[self._ids[pixels]], nearest[self._ids[pixels]]
        seen = _cast_rays(cores, pixels)
        seen = np.where(seen < 0, seen.max(axis=0), seen)
        seen = np.where(seen < 0, own, seen)
        # Rays from a thin part find only background, and those from a thin gap only its object.
        alone = (seen == seen[0]).all(axis=0)
        far = np.abs(shades - levels[seen[0]]).max(axis=1) > tolerance
        is_dot = np.all(
            [_values_at_offset(cores, pixels, step, 1) >= 0 for step in _DIRECTIONS], axis=0
        )
        dots = np.count_nonzero(is_dot & alone & far)
        if dots >= max(8, 0.3 * np.count_nonzero(far)):
            raise Speckled(f"{dots:,} single pixels have values of their own")
        background = np.bincount(cores.ravel() + 1, minlength=2)[1:].argmax()
        seen[0] = np.where(alone, np.where(seen[0] == background, own, background), seen[0])
        choices = levels[seen]
        misfit = np.maximum(choices.min(axis=0) - shades, shades - choices.max(axis=0)).max(axis=1)
        is_lost = len(levels) == 1 and len(self.shades) > 1
        if is_lost or np.count_nonzero(misfit > 2 * tolerance) > 0.2 * len(misfit):
            raise Blurred("compression or smoothing has blurred its values")
        best = np.square(choices - shades).sum(axis=2).argmin(axis=0)
        cores[pixels] = np.take_along_axis(seen, best[None], axis=0)[0]
        if tolerance:  # ringing that is strong enough to pass for a level
            _, parts, stats, _ = cv2.connectedComponentsWithStats(
                (cores != background).view(np.uint8)
            )
            cores[(stats[:, cv2.CC_STAT_AREA] <= _PARAMS.max_ringing_area)[parts]] = background
        return cores


def _nearest(shades: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each shade's nearest level, and the distance to it."""
    nearest, gaps = np.zeros(len(shades), np.int32), np.full(len(shades), np.inf)
    for index, level in enumerate(levels):
        gap = np.abs(shades - level).max(axis=1)
        nearest[gap < gaps] = index
        gaps = np.minimum(gap, gaps)
    return nearest, gaps


def _cast_rays(cores: np.ndarray, pixels: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return (8, N): the first value of 0 or more that each pixel meets per direction, or -1."""
    seen = np.full((len(_DIRECTIONS), len(pixels[0])), -1, np.int32)
    for found, step in zip(seen, _DIRECTIONS, strict=True):
        for distance in _PARAMS.ray_steps:
            open_rays = np.flatnonzero(found < 0)
            found[open_rays] = _values_at_offset(
                cores, [axis[open_rays] for axis in pixels], step, distance
            )
    return seen


def _values_at_offset(
    plane: np.ndarray,
    pixels: tuple[np.ndarray, ...] | list[np.ndarray],
    step: tuple[int, int],
    distance: int,
) -> np.ndarray:
    rows = np.clip(pixels[0] + step[0] * distance, 0, plane.shape[0] - 1)
    return plane[rows, np.clip(pixels[1] + step[1] * distance, 0, plane.shape[1] - 1)]
