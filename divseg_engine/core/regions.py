"""Rectangles of a photo's pixels."""

import math

import numpy as np

# (x0, y0, x1, y1) in photo pixels, end exclusive.
Region = tuple[int, int, int, int]
# (height, width).
Shape = tuple[int, int]


def whole(shape: tuple[int, ...]) -> Region:
    """Return the region that covers a whole image of this shape."""
    return 0, 0, shape[1], shape[0]


def region_shape(region: Region) -> Shape:
    return region[3] - region[1], region[2] - region[0]


def crop(array: np.ndarray, region: Region) -> np.ndarray:
    """Return a view of an (H, W, ...) array inside the region."""
    return array[region[1] : region[3], region[0] : region[2]]


def bounding_box(mask: np.ndarray) -> Region | None:
    """Return the bounding box of an (H, W) mask's true pixels, or None if it has none."""
    rows = np.flatnonzero(mask.any(axis=1))
    if not rows.size:
        return None
    columns = np.flatnonzero(mask[rows[0] : rows[-1] + 1].any(axis=0))
    return int(columns[0]), int(rows[0]), int(columns[-1]) + 1, int(rows[-1]) + 1


def union(*regions: Region | None) -> Region | None:
    """Return the bounding box of the regions that are not None, or None if all are."""
    given = [region for region in regions if region is not None]
    if not given:
        return None
    x0, y0, x1, y1 = zip(*given, strict=True)
    return min(x0), min(y0), max(x1), max(y1)


def intersection(first: Region, second: Region | None) -> Region | None:
    """Return the pixels that lie in both regions, or None if there are none."""
    if second is None:
        return None
    x0, y0 = max(first[0], second[0]), max(first[1], second[1])
    x1, y1 = min(first[2], second[2]), min(first[3], second[3])
    return (x0, y0, x1, y1) if x0 < x1 and y0 < y1 else None


def relative(region: Region, outer: Region) -> Region:
    """Return the region in coordinates that start at the top left corner of `outer`."""
    return region[0] - outer[0], region[1] - outer[1], region[2] - outer[0], region[3] - outer[1]


def area(region: Region) -> int:
    return math.prod(region_shape(region))


def grow(region: Region, across: float, down: float, shape: tuple[int, ...]) -> Region:
    """Return the region with margins in pixels, clipped to a photo of this shape."""
    return (
        max(0, math.floor(region[0] - across)),
        max(0, math.floor(region[1] - down)),
        min(shape[1], math.ceil(region[2] + across)),
        min(shape[0], math.ceil(region[3] + down)),
    )


def fit_shape(shape: Shape, pixels: float) -> Shape:
    """Return a shape with about this many pixels and the same aspect ratio. No side is 0."""
    scale = math.sqrt(pixels / (shape[0] * shape[1]))
    height, width = (min(max(1, round(side * scale)), int(pixels)) for side in shape)
    return height, width
