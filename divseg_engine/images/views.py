"""Views: a region of the photo, sampled on a grid of another size."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from divseg_engine.compiled import kernel
from divseg_engine.regions import Region, Shape, area, bounding_box, crop, fit_shape, region_shape

_NATIVE_PIXELS = 420_000  # up to which a region is cut at full size at once
_WORKING_CELLS = 160_000  # of a larger one, whose outlines are then cut again


def resize(array: np.ndarray, shape: Shape) -> np.ndarray:
    """Interpolate, and average first where that would skip pixels."""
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
        """The grid on which an energy is solved: the region's own pixels, if they are few."""
        shape = region_shape(region)
        if area(region) > _NATIVE_PIXELS:
            shape = fit_shape(shape, _WORKING_CELLS)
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

    def coverage(self, codes: np.ndarray, code: int = 1) -> np.ndarray:
        """The share of each cell's pixels that hold `code`, in a full-size bool or uint8 array."""
        if self.native:
            return (crop(codes, self.region).view(np.uint8) == code).astype(np.float32)
        shares = np.empty(self.shape, np.float32)
        pixels = codes.view(np.uint8).view()
        # Read-only and writable arrays would each be compiled for.
        pixels.flags.writeable = False
        _pool(pixels, code, *self.region, shares)
        return shares

    def box_mask(self, box: Region) -> np.ndarray:
        """The cells that the box touches."""
        (x0, y0, _, _), (across, down) = self.region, self.cell
        xs = x0 + across * np.arange(self.shape[1])
        ys = y0 + down * np.arange(self.shape[0])
        return np.outer(
            (ys + down > box[1]) & (ys < box[3]), (xs + across > box[0]) & (xs < box[2])
        )

    def region_of(self, cells: np.ndarray) -> Region | None:
        """The region of the photo that holds the true cells."""
        box = bounding_box(cells)
        if box is None:
            return None
        (x0, y0, x1, y1), (across, down) = self.region, self.cell
        return (
            x0 + math.floor(box[0] * across),
            y0 + math.floor(box[1] * down),
            min(x1, x0 + math.ceil(box[2] * across)),
            min(y1, y0 + math.ceil(box[3] * down)),
        )

    def resample(
        self, values: np.ndarray, source: "View", outside: float | None = None
    ) -> np.ndarray:
        """Carry values over from another view. Beyond it they are `outside`, or its rim's."""
        transform = np.zeros((2, 3))
        for axis in (0, 1):
            step = self.cell[axis] / source.cell[axis]
            shift = (self.region[axis] - source.region[axis]) / source.cell[axis]
            transform[axis, axis], transform[axis, 2] = step, shift + (step - 1) / 2
        sampled = cv2.warpAffine(
            values,
            transform,
            self.shape[::-1],
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )
        if outside is not None:
            sampled[~self.box_mask(source.region)] = outside
        return sampled


class Pyramid:
    """A photo at halving sizes, so that a view costs the same whatever the photo's size."""

    _SMALLEST = 1 << 19  # pixels

    def __init__(self, photo: np.ndarray) -> None:
        self.photo = photo

    @cached_property
    def _levels(self) -> list[np.ndarray]:
        levels = [photo := self.photo]
        while photo.shape[0] * photo.shape[1] > self._SMALLEST and min(photo.shape[:2]) > 1:
            photo = resize(photo, ((photo.shape[0] + 1) // 2, (photo.shape[1] + 1) // 2))
            levels.append(photo)
        return levels

    def sample(self, view: View) -> np.ndarray:
        """The view's RGB pixels."""
        # A level four times as fine as the view, so that rounding the crop shifts nothing visibly.
        depth = int(np.clip(math.log2(min(view.cell)) - 2, 0, len(self._levels) - 1))
        level = self._levels[depth]
        across, down = (level.shape[axis] / self.photo.shape[axis] for axis in (1, 0))
        x0, y0, x1, y1 = view.region
        region = round(x0 * across), round(y0 * down), round(x1 * across), round(y1 * down)
        return resize(crop(level, region), view.shape)


@kernel
def _pool(
    codes: np.ndarray, code: int, x0: int, y0: int, x1: int, y1: int, shares: np.ndarray
) -> None:
    rows, columns = shares.shape
    height, width = y1 - y0, x1 - x0
    starts, ends = _spans(width, columns)
    tops, bottoms = _spans(height, rows)
    counts = np.empty(width, np.int32)
    wanted = np.uint8(code)
    for row in range(rows):
        counts[:] = 0
        for y in range(tops[row], bottoms[row]):
            line = codes[y0 + y, x0:x1]
            for x in range(width):
                counts[x] += line[x] == wanted
        for column in range(columns):
            total = 0
            for x in range(starts[column], ends[column]):
                total += counts[x]
            pixels = (ends[column] - starts[column]) * (bottoms[row] - tops[row])
            shares[row, column] = total / pixels


@kernel
def _spans(pixels: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's pixels: those whose centres it holds, or else the one under its own centre."""
    starts, ends = np.empty(cells, np.uint32), np.empty(cells, np.uint32)
    for cell in range(cells):
        if pixels >= cells:
            starts[cell] = (2 * cell * pixels + cells - 1) // (2 * cells)
            ends[cell] = (2 * (cell + 1) * pixels + cells - 1) // (2 * cells)
        else:
            starts[cell] = (2 * cell + 1) * pixels // (2 * cells)
            ends[cell] = starts[cell] + 1
    return starts, ends
