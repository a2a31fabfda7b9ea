"""What a set of masks has in common. One alone cannot tell ground, void and classes apart."""

from collections import Counter, defaultdict
from statistics import fmean

import numpy as np

from divseg_engine.formats.masks.regions import (
    WHITE,
    MaskImage,
    MaskValue,
    border_share,
)
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import dilate

MIDDLE_GREYS = MaskValue.grey(127), MaskValue.grey(128)

# Beside values below this, the highest is void. Beside larger ones alone, it is one of the greys.
_SMALL_VALUE = 50
_MANY = 32  # more unnamed classes than these are likelier to be objects
_BAND_REACH = 3  # pixels


class MaskStatistics:
    def __init__(self) -> None:
        # In how many masks each shade occurs.
        self.shades: Counter[MaskValue] = Counter()
        self._borders: list[dict[MaskValue, float]] = []
        self._beside_small: set[int] = set()
        self._counted_up: list[bool] = []
        self._bands: list[bool] = []
        self.declares_no_data = False

    def add(self, image: MaskImage) -> None:
        regions = image.regions
        self.declares_no_data |= image.no_data is not None
        self.shades.update(regions.keys())
        self._borders.append({shade: border_share(mask) for shade, mask in regions.items()})
        if numbers := sorted(shade.number for shade in regions if shade.number):
            self._beside_small |= {numbers[-1]} if numbers[0] < _SMALL_VALUE else set()
            self._counted_up.append(len(numbers) >= 0.8 * numbers[-1])
        if len(regions) <= 3:
            greys = [regions[shade] for shade in MIDDLE_GREYS if shade in regions]
            self._bands += [WHITE in regions and _is_band(grey, regions[WHITE]) for grey in greys]

    @property
    def numbers(self) -> set[int]:
        return {shade.number for shade in self.shades if shade.number is not None}

    @property
    def most_shades(self) -> int:
        """In any one mask."""
        return max(map(len, self._borders), default=0)

    def borders(self) -> dict[MaskValue, float]:
        """Each shade's mean share of the border, in the masks that show more than one shade."""
        telling = [shares for shares in self._borders if len(shares) > 1] or self._borders
        means: dict[MaskValue, float] = defaultdict(float)
        for shares in telling:
            for shade, share in shares.items():
                means[shade] += share / len(telling)
        return means

    @property
    def void(self) -> int | None:
        top = max(self.numbers, default=0)
        is_apart = top in self._beside_small and top - 1 not in self.numbers
        return top if top in (255, 65535) and is_apart else None

    @property
    def has_undecided_band(self) -> bool:
        is_trimap = self.numbers <= {0, 127, 128, 255}
        return is_trimap and bool(self._bands) and fmean(self._bands) >= 0.5

    @property
    def numbers_objects(self) -> bool:
        """Whether there are very many shades, which count up in each mask or never come again."""
        if len(self.shades) <= _MANY + 1:
            return False
        if self._counted_up and fmean(self._counted_up) >= 0.8:
            return True
        once = sum(count == 1 for count in self.shades.values())
        return once >= 0.9 * len(self.shades) and (len(self._borders) > 1 or not self.numbers)


def _is_band(grey: Mask, white: Mask) -> bool:
    """Whether the grey runs along the white's outline, and is no object beside it."""
    greys, whites = grey.to_array(), white.to_array()
    rim = dilate(whites, 1) & ~whites
    lines_the_rim = 2 * np.count_nonzero(greys & rim) >= np.count_nonzero(rim)
    hugs = 2 * np.count_nonzero(greys & dilate(whites, _BAND_REACH)) >= grey.area
    return bool(lines_the_rim or hugs)
