"""Statistics of a set of masks. One mask alone cannot show what its values mean."""

from collections import Counter, defaultdict
from statistics import fmean

import numpy as np

from divseg_engine.formats.masks.parameters import PARAMS
from divseg_engine.formats.masks.regions import WHITE, MaskImage, MaskValue, border_share
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import dilate

MIDDLE_GREYS = MaskValue.grey(127), MaskValue.grey(128)


class MaskStatistics:
    """Counts which values occur in the masks, and how much of the border they cover."""

    def __init__(self) -> None:
        # The number of masks in which each value occurs.
        self.value_counts: Counter[MaskValue] = Counter()
        self._borders: list[dict[MaskValue, float]] = []
        self._beside_small: set[int] = set()
        self._consecutive: list[bool] = []
        self._bands: list[bool] = []
        self.declares_no_data = False

    def add(self, image: MaskImage) -> None:
        regions = image.regions
        self.declares_no_data |= image.no_data is not None
        self.value_counts.update(regions.keys())
        self._borders.append({value: border_share(mask) for value, mask in regions.items()})
        if numbers := sorted(value.number for value in regions if value.number):
            self._beside_small |= {numbers[-1]} if numbers[0] < PARAMS.small_value else set()
            self._consecutive.append(len(numbers) >= PARAMS.min_consecutive * numbers[-1])
        if len(regions) <= 3:
            greys = [regions[value] for value in MIDDLE_GREYS if value in regions]
            self._bands += [WHITE in regions and _is_band(grey, regions[WHITE]) for grey in greys]

    @property
    def numbers(self) -> set[int]:
        return {value.number for value in self.value_counts if value.number is not None}

    @property
    def max_values_per_mask(self) -> int:
        """The largest number of values in any one mask."""
        return max(map(len, self._borders), default=0)

    def borders(self) -> dict[MaskValue, float]:
        """Return each value's mean share of the border, over the masks with more than one value."""
        informative = [shares for shares in self._borders if len(shares) > 1] or self._borders
        means: dict[MaskValue, float] = defaultdict(float)
        for shares in informative:
            for value, share in shares.items():
                means[value] += share / len(informative)
        return means

    @property
    def void(self) -> int | None:
        """The value 255 or 65535, if it occurs beside small values and so marks void."""
        top = max(self.numbers, default=0)
        is_apart = top in self._beside_small and top - 1 not in self.numbers
        return top if top in (255, 65535) and is_apart else None

    @property
    def has_undecided_band(self) -> bool:
        """Whether the masks are trimaps, with middle grey along the outlines of white objects."""
        is_trimap = self.numbers <= {0, 127, 128, 255}
        return is_trimap and bool(self._bands) and fmean(self._bands) >= 0.5

    @property
    def has_object_ids(self) -> bool:
        """Whether the values are object ids: they are many, and consecutive or used only once."""
        if len(self.value_counts) <= PARAMS.max_unnamed_classes + 1:
            return False
        if self._consecutive and fmean(self._consecutive) >= PARAMS.min_consecutive:
            return True
        once = sum(count == 1 for count in self.value_counts.values())
        are_unique = once >= PARAMS.min_unique * len(self.value_counts)
        return are_unique and (len(self._borders) > 1 or not self.numbers)


def _is_band(grey: Mask, white: Mask) -> bool:
    """Return whether the grey runs along the white region's outline, and is not an object."""
    greys, whites = grey.to_array(), white.to_array()
    outline = dilate(whites, 1) & ~whites
    covers_outline = 2 * np.count_nonzero(greys & outline) >= np.count_nonzero(outline)
    is_near_outline = 2 * np.count_nonzero(greys & dilate(whites, PARAMS.band_width)) >= grey.area
    return bool(covers_outline or is_near_outline)
