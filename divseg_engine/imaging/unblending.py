"""Giving a mask its own values back, after resizing, anti-aliasing or JPEG has mixed them.

A mask's true values, its levels, fill flat patches. A mixed pixel lies on a slope or is a speck,
and gets the most similar of the levels that surround it.
"""

import cv2
import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.rasters import flat_pixels

_AROUND = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
_RAY_STEPS = (1, 2, 3, 4, 6, 8, 11, 15, 20)  # pixels; JPEG rings within a block of 16
_GREY_NOISE, _COLOUR_NOISE = 20, 32  # how far compression moves a sample of a flat patch
_GRAIN = 3  # how far the finest compression does
_DRIFT = 6  # how far it moves the patch as a whole
_PLATEAU = 400  # flat pixels; more than compression makes of a wrong value
_RINGING_PIXELS = 4
_LEAST_CALM = 12  # pixels of a level that has no flat ones
_MOST_NOISY_LEVELS = 64
# Of the length of all outlines: mixed pixels with values of their own, and with levels' values.
_FOREIGN_SHARE, _STRAY_SHARE = 0.15, 0.15


class Blurred(InputError):
    """The true values cannot be told any more."""


class Speckled(InputError):
    """Many values occur only as single pixels."""


def unblend(samples: np.ndarray, *, lossy: bool) -> np.ndarray | None:
    """Greys or 8-bit colours with only their levels left. None if nothing has mixed them."""
    picture = _Shades(samples)
    if len(picture.shades) <= 2 and not lossy:
        return None
    if not (lossy or picture.is_grainy or picture.has_foreign_values() or picture.has_stray_rims()):
        return None
    tolerance = _GREY_NOISE if samples.ndim == 2 else _COLOUR_NOISE
    if lossy or picture.is_grainy or picture.is_noisy():
        return picture.mended(picture.noisy_levels(tolerance), tolerance)
    levels = picture.exact_levels()
    try:
        return picture.mended(levels, 0)
    except Blurred:  # a sharpening filter overshoots, which does no harm to levels far apart
        if not 1 < len(levels) <= _MOST_NOISY_LEVELS or levels.max() > 255:
            raise
        gaps = np.abs(levels[:, None] - levels).max(axis=2)[np.triu_indices(len(levels), 1)]
        if gaps.min() <= 2 * tolerance:
            raise
        return picture.mended(levels, tolerance)


def pack_colours(colours: np.ndarray) -> np.ndarray:
    """8-bit RGB triples as the integers 0xRRGGBB."""
    red, green, blue = np.moveaxis(colours, -1, 0)
    return red.astype(np.int32) << 16 | green.astype(np.int32) << 8 | blue


class _Shades:
    """An image as numbers of its distinct shades, and how each pixel lies among its neighbours."""

    def __init__(self, samples: np.ndarray) -> None:
        self._samples = np.atleast_3d(samples)
        packed = samples if samples.ndim == 2 else pack_colours(samples)
        self._flat = flat_pixels(packed)
        self._core = dilate(self._flat, 1)
        # A flat pixel's value is that of a pixel at its patch's rim too, which are far fewer.
        keys = np.unique(np.append(packed[~self._flat], packed[0, 0]))
        self._ids = np.searchsorted(keys, packed).astype(np.int32)
        shifts = [0] if samples.ndim == 2 else [16, 8, 0]
        self.shades = keys.astype(np.int64)[:, None] >> shifts & (255 if shifts[0] else -1)
        self._outline = max(1, int(np.count_nonzero(self._core & ~self._flat)) // 2)
        self._loose = np.nonzero(~self._core)
        self._own = self._ids[self._loose]
        self._slope, self._speck, self.is_grainy = self._surroundings()

    def _surroundings(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """Which loose pixels lie on slopes, which are specks, and whether patches have grain."""
        weights = np.array([3, 5, 1][-self.shades.shape[1] :])
        tones = (self.shades @ weights / weights.sum()).astype(np.float32)
        own = tones[self._own]
        low, high, alike = own, own, np.zeros(len(own), np.uint8)
        for step in _AROUND:
            other = _at(self._ids, self._loose, step, 1)
            low, high = np.minimum(low, tones[other]), np.maximum(high, tones[other])
            alike += other == self._own
        slope = (low < own) & (own < high)
        speck = ~slope & (alike <= 1)
        # Small values are class numbers, which may well differ by one.
        grain = speck & (high - low <= _GRAIN) & (own > _GREY_NOISE) & (own <= 255)
        return slope, speck, int(grain.sum()) >= max(6, self._outline / 100)

    def _count(self, ids: np.ndarray) -> np.ndarray:
        return np.bincount(ids.ravel(), minlength=len(self.shades))

    def has_foreign_values(self) -> bool:
        """Whether several values occur only on slopes and as specks. Thin objects do neither."""
        soft = self._count(self._own[self._slope | self._speck])
        foreign = 2 * soft > self._count(self._ids)
        return foreign.sum() >= 2 and soft[foreign].sum() >= _FOREIGN_SHARE * self._outline

    def has_stray_rims(self) -> bool:
        """Whether objects have rims in the values of others, as resizing gives to 0, 1, 2."""
        if self.shades.shape[1] > 1:
            return False
        # Between values further apart, resizing would have left others too.
        follows = np.diff(self.shades[:, 0]) == 1
        between = np.r_[False, follows] & np.r_[follows, False]
        rim = self._slope & (between & (self._count(self._ids[self._flat]) > 0))[self._own]
        fewest = _STRAY_SHARE * self._outline
        if rim.sum() < fewest:
            return False
        places = self._loose[0][rim], self._loose[1][rim]
        seen = _look_around(np.where(self._core, self._ids, -1), places)
        return bool((seen != self._own[rim]).all(axis=0).sum() >= fewest)

    def is_noisy(self) -> bool:
        is_bytes = self.shades.max() <= 255
        return bool(is_bytes and 10 * np.count_nonzero(self._speck) > np.count_nonzero(self._slope))

    def exact_levels(self) -> np.ndarray:
        cores, totals = self._count(self._ids[self._core]), self._count(self._ids)
        flats = self._count(self._ids[self._flat])
        return self.shades[(4 * flats >= totals) | ((cores > 0) & (totals < _PLATEAU / 4))]

    def noisy_levels(self, tolerance: int) -> np.ndarray:
        flats = self._count(self._ids[self._flat])
        window = np.ones((5, 5), np.uint8)
        spread = cv2.morphologyEx(self._samples.astype(np.uint8), cv2.MORPH_GRADIENT, window)
        calm = self._count(self._ids[np.atleast_3d(spread).max(axis=2) <= 2 * tolerance])
        levels: list[np.ndarray] = []
        merged, objects = 0, flats.sum() - flats.max()
        while len(levels) <= _MOST_NOISY_LEVELS:
            best = int(np.argmax(flats * 4 + calm))
            gaps = np.abs(self.shades - self.shades[best]).max(axis=1)
            group = gaps <= tolerance
            if calm[group].sum() < _LEAST_CALM and flats[group].sum() < 4:
                return np.array(levels)
            # Near 0 lie class numbers. Elsewhere, compression leaves patches that are one off.
            rivals = group & (gaps > (0 if self.shades[best].max() <= _DRIFT else 2))
            rivals &= flats > max(_PLATEAU, self._ids.size / 200)
            merged += flats[group & (gaps > _DRIFT)].sum()
            if (self.shades.shape[1] == 1 and rivals.any()) or merged > max(50, objects / 4):
                raise Blurred("compression has blurred values that lie close together")
            levels.append(self.shades[best])
            flats[group] = calm[gaps <= 2 * tolerance] = 0
        raise Blurred("its shades do not form flat regions")

    def mended(self, levels: np.ndarray, tolerance: int) -> np.ndarray:
        if not len(levels):
            raise Blurred("its shades do not form flat regions")
        chosen = self._assign(levels, tolerance)
        if tolerance:
            levels = np.where(levels <= _DRIFT, 0, np.where(levels >= 255 - _DRIFT, 255, levels))
        pixels = levels.astype(self._samples.dtype)[chosen]
        return pixels[..., 0] if pixels.shape[2] == 1 else pixels

    def _assign(self, levels: np.ndarray, tolerance: int) -> np.ndarray:
        """The index of each pixel's level."""
        nearest, gaps = _nearest(self.shades, levels)
        chosen = np.where(gaps <= tolerance, nearest, -1).astype(np.int32)[self._ids]
        cores = np.where(dilate(flat_pixels(chosen), 1), chosen, -1)
        places = np.nonzero(cores < 0)
        shades, own = self.shades[self._ids[places]], nearest[self._ids[places]]
        seen = _look_around(cores, places)
        seen = np.where(seen < 0, seen.max(axis=0), seen)
        seen = np.where(seen < 0, own, seen)
        # A thin part sees only the ground, and a thin gap only its object.
        alone = (seen == seen[0]).all(axis=0)
        far = np.abs(shades - levels[seen[0]]).max(axis=1) > tolerance
        is_dot = np.all([_at(cores, places, step, 1) >= 0 for step in _AROUND], axis=0)
        dots = np.count_nonzero(is_dot & alone & far)
        if dots >= max(8, 0.3 * np.count_nonzero(far)):
            raise Speckled(f"{dots:,} single pixels have values of their own")
        ground = np.bincount(cores.ravel() + 1, minlength=2)[1:].argmax()
        seen[0] = np.where(alone, np.where(seen[0] == ground, own, ground), seen[0])
        choices = levels[seen]
        misfit = np.maximum(choices.min(axis=0) - shades, shades - choices.max(axis=0)).max(axis=1)
        is_lost = len(levels) == 1 and len(self.shades) > 1
        if is_lost or np.count_nonzero(misfit > 2 * tolerance) > 0.2 * len(misfit):
            raise Blurred("compression or smoothing has blurred its values")
        best = np.square(choices - shades).sum(axis=2).argmin(axis=0)
        cores[places] = np.take_along_axis(seen, best[None], axis=0)[0]
        if tolerance:  # ringing that is strong enough to pass for a level
            _, parts, facts, _ = cv2.connectedComponentsWithStats((cores != ground).view(np.uint8))
            cores[(facts[:, cv2.CC_STAT_AREA] <= _RINGING_PIXELS)[parts]] = ground
        return cores


def _nearest(shades: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nearest, gaps = np.zeros(len(shades), np.int32), np.full(len(shades), np.inf)
    for index, level in enumerate(levels):
        gap = np.abs(shades - level).max(axis=1)
        nearest[gap < gaps] = index
        gaps = np.minimum(gap, gaps)
    return nearest, gaps


def _look_around(cores: np.ndarray, places: tuple[np.ndarray, ...]) -> np.ndarray:
    """The first value from 0 up that each place meets in each of eight directions, or else -1."""
    seen = np.full((len(_AROUND), len(places[0])), -1, np.int32)
    for found, step in zip(seen, _AROUND, strict=True):
        for distance in _RAY_STEPS:
            open_rays = np.flatnonzero(found < 0)
            found[open_rays] = _at(cores, [axis[open_rays] for axis in places], step, distance)
    return seen


def _at(
    plane: np.ndarray,
    places: tuple[np.ndarray, ...] | list[np.ndarray],
    step: tuple[int, int],
    distance: int,
) -> np.ndarray:
    rows = np.clip(places[0] + step[0] * distance, 0, plane.shape[0] - 1)
    return plane[rows, np.clip(places[1] + step[1] * distance, 0, plane.shape[1] - 1)]
