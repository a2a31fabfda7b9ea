"""Views: a region of the photo, sampled on a grid of another size."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import cv2
import numpy as np

from divseg_engine.core.regions import (
    Region,
    Shape,
    area,
    crop,
    fit_shape,
    region_shape,
    relative,
    whole,
)
from divseg_engine.imaging.masks.kernels import cell_coverage, encode
from divseg_engine.imaging.masks.mask import Mask

T = TypeVar("T")


@dataclass(frozen=True)
class WorkingSizeParameters:
    """The size of the grid on which an energy is solved. It trades accuracy for time."""

    # A region of up to this many pixels is cut at full size.
    max_native_pixels: int = 420_000
    # A larger one is cut on this many cells, and its outlines are then fitted to its pixels.
    working_cells: int = 160_000


_PARAMS = WorkingSizeParameters()


def resize(array: np.ndarray, shape: Shape) -> np.ndarray:
    """Resize bilinearly to (height, width), halving repeatedly first to avoid aliasing."""
    while array.shape[0] > 2 * shape[0] or array.shape[1] > 2 * shape[1]:
        height, width = (
            (side + 1) // 2 if side > 2 * wanted else side
            for side, wanted in zip(array.shape, shape, strict=False)
        )
        array = cv2.resize(array, (width, height))
    return cv2.resize(array, shape[::-1])


@dataclass(frozen=True)
class View:
    """A grid of `shape` cells laid over `region`."""

    region: Region
    shape: Shape

    @classmethod
    def working(cls, region: Region) -> "View":
        """Return the grid on which an energy is solved. For a small region, cells are pixels."""
        shape = region_shape(region)
        if area(region) > _PARAMS.max_native_pixels:
            shape = fit_shape(shape, _PARAMS.working_cells)
        return cls(region, shape)

    @property
    def native(self) -> bool:
        """Whether each cell is a pixel."""
        return self.shape == region_shape(self.region)

    @property
    def cell(self) -> tuple[float, float]:
        """A cell's width and height in photo pixels."""
        height, width = region_shape(self.region)
        return width / self.shape[1], height / self.shape[0]

    @property
    def cell_side(self) -> float:
        """The side of a square with a cell's area, in photo pixels."""
        return math.sqrt(math.prod(self.cell))

    def coverage(self, mask: Mask | np.ndarray) -> np.ndarray:
        """Return the fraction of each cell that a mask, or a photo-sized bool array, covers."""
        runs = mask if isinstance(mask, Mask) else encode(mask)
        return cell_coverage(runs, self.region, self.shape)

    def interpolated(self, mask: Mask) -> np.ndarray:
        """Return the mask resized as a photo is, with softer edges than `coverage` gives.

        The trackers are tuned to this form. A large mask is subsampled first.
        """
        pixels = mask.pixels(self.region, max(1, int(min(self.cell) / 3)))
        return resize(pixels.astype(np.float32), self.shape)

    def touched(self, mask: Mask) -> np.ndarray:
        """Return the cells that hold any pixel of the mask."""
        return self.coverage(mask) > 0 if mask else np.zeros(self.shape, bool)

    def mask_of(self, cells: np.ndarray, shape: Shape) -> Mask:
        """Return the pixels of the true cells, in a photo of this shape."""
        left, top = self.region[:2]
        columns, tops, bottoms = encode(cells).resized(region_shape(self.region)).runs
        return Mask.from_runs(columns + left, tops + top, bottoms + top, shape)

    def box_mask(self, box: Region) -> np.ndarray:
        """Return a mask of the cells that the box overlaps."""
        mask = np.zeros(self.shape, bool)
        crop(mask, self._cells_of(box))[:] = True
        return mask

    def _cells_of(self, box: Region) -> Region:
        """Return the box of the cells that a box of pixels overlaps."""
        (x0, y0, x1, y1), (rows, columns) = relative(box, self.region), self.shape
        height, width = region_shape(self.region)
        return (
            max(math.floor(x0 * columns / width), 0),
            max(math.floor(y0 * rows / height), 0),
            max(math.ceil(x1 * columns / width), 0),
            max(math.ceil(y1 * rows / height), 0),
        )

    def region_of(self, cells: np.ndarray) -> Region | None:
        """Return the bounding box of the true cells in photo pixels, or None without any."""
        left, top, width, height = cv2.boundingRect(cells.view(np.uint8))
        if not width:
            return None
        (x0, y0, x1, y1), (across, down) = self.region, self.cell
        return (
            x0 + math.floor(left * across),
            y0 + math.floor(top * down),
            min(x1, x0 + math.ceil((left + width) * across)),
            min(y1, y0 + math.ceil((top + height) * down)),
        )

    def resample(
        self, values: np.ndarray, source: "View", outside: float | None = None
    ) -> np.ndarray:
        """Interpolate values from the grid of `source` onto this grid.

        Cells beyond `source` get the value `outside`. If that is None, its border is replicated.
        """
        if source == self:
            return values.copy()
        (across, down), (width, height) = self.cell, source.cell
        left, top, _, _ = relative(self.region, source.region)
        transform = np.array(
            [
                (across / width, 0, left / width + (across / width - 1) / 2),
                (0, down / height, top / height + (down / height - 1) / 2),
            ]
        )
        sampled = cv2.warpAffine(
            values,
            transform,
            self.shape[::-1],
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )
        if outside is not None:
            x0, y0, x1, y1 = self._cells_of(source.region)
            sampled[:y0] = sampled[y1:] = sampled[:, :x0] = sampled[:, x1:] = outside
        return sampled


class Pyramid:
    """An image pyramid, so that sampling a view costs the same for any size of photo."""

    _SMALLEST_LEVEL = 1 << 15  # pixels
    _DIRECT_PIXELS = 1 << 19  # A region this small is read as quickly from the photo itself.
    _OVERVIEW_PIXELS, _OVERVIEW_SIDE = 1 << 24, 1024
    _CACHED_RESULTS = 8  # This is what two strokes need.

    def __init__(self, photo: np.ndarray) -> None:
        self.photo = photo
        self._cache: dict[tuple, Any] = {}
        self._cache_lock = threading.Lock()

    def cached(self, make: Callable[..., T], *arguments: Any) -> T:
        """Return `make(self, *arguments)` from a small LRU cache. Never modify the result."""
        key = make, *arguments
        with self._cache_lock:
            found = self._cache.get(key)
        if found is None:
            found = make(self, *arguments)
        with self._cache_lock:
            self._cache.pop(key, None)
            self._cache[key] = found
            if len(self._cache) > self._CACHED_RESULTS:
                del self._cache[next(iter(self._cache))]
        return found

    def clear_cache(self) -> None:
        with self._cache_lock:
            self._cache.clear()

    @cached_property
    def _levels(self) -> list[np.ndarray]:
        """The levels. Each drops an odd last row or column, so that the scale is exactly 2."""
        levels = [photo := self.photo]
        while photo.shape[0] * photo.shape[1] > self._SMALLEST_LEVEL and min(photo.shape[:2]) > 1:
            height, width = photo.shape[0] // 2, photo.shape[1] // 2
            levels.append(photo := cv2.resize(photo[: 2 * height, : 2 * width], (width, height)))
        return levels

    @property
    def overview(self) -> np.ndarray:
        """The whole photo for an encoder, which need not read or hash more than 16 megapixels."""
        level, depth = self.photo, 0
        while level[..., 0].size > self._OVERVIEW_PIXELS:
            if min(level.shape[:2]) < 2 * self._OVERVIEW_SIDE:
                break
            level = self._levels[depth := depth + 1]
        return level

    def sample(self, view: View) -> np.ndarray:
        """Return the view's (H, W, 3) RGB pixels."""
        if area(view.region) <= self._DIRECT_PIXELS or min(view.cell) < 2:
            return resize(crop(self.photo, view.region), view.shape)
        depth = min(int(math.log2(min(view.cell))), len(self._levels) - 1)
        level = self._levels[depth]
        height, width = level.shape[:2]
        source = View(whole((height << depth, width << depth)), (height, width))
        # Oversample along an axis on which the view's cells would skip pixels of the level.
        across, down = (math.ceil(side / (2 << depth)) for side in view.cell)
        finer = View(view.region, (view.shape[0] * down, view.shape[1] * across))
        return resize(finer.resample(level, source), view.shape)
