"""A level map stored as its vertical transitions, so that reading a mask never scans the photo."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from divseg_engine.core.regions import Region, Shape
from divseg_engine.imaging.masks.cleanup import component_at
from divseg_engine.imaging.masks.mask import Mask


class NestedMasks:
    """`masks[k]` is `levels <= k`, placed at `region`. Building is slow, and reading is fast."""

    def __init__(self, levels: np.ndarray, region: Region, shape: Shape, count: int) -> None:
        # Imported late, so that the window can open before numba loads.
        from divseg_engine.imaging.masks.kernels import Transitions

        self._shape = shape
        _, edges, self._above, self._below = Transitions.of(levels, outside=count)
        columns, rows = np.divmod(edges, len(levels) + 1)
        self._rows, self._columns = rows + region[1], columns + region[0]
        self._masks: list[Mask | None] = [None] * count
        ends = np.bincount(self._above, rows, count + 1) - np.bincount(self._below, rows, count + 1)
        self.areas = np.cumsum(ends[:count]).astype(np.int64)

    def __len__(self) -> int:
        return len(self._masks)

    def __getitem__(self, index: int) -> Mask:
        mask = self._masks[index]
        if mask is None:
            crossed = (self._above <= index) != (self._below <= index)
            columns, rows = self._columns[crossed], self._rows[crossed]
            mask = Mask.from_runs(columns[::2], rows[::2], rows[1::2], self._shape)
            self._masks[index] = mask
        return mask

    def read_all(self) -> list[Mask]:
        """Return all masks. They are cached, so a worker can do this ahead of the window."""
        return [self[index] for index in range(len(self))]

    def nearest(self, area: int) -> int:
        """Return the index of the first mask whose area is closest."""
        return int(np.abs(self.areas - area).argmin())

    def piece_at(self, x: float, y: float) -> Mask | None:
        """Return the connected piece between two successive masks that holds this point."""
        ring = next((ring for ring in self._rings if ring.contains(x, y)), None)
        return component_at(ring, x, y) if ring else None

    @cached_property
    def _rings(self) -> list[Mask]:
        return [outer - inner for inner, outer in pairwise(self.read_all())]
