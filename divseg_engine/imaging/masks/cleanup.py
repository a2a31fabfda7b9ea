"""Finding a mask's holes, specks and parts, from its runs alone."""

import numpy as np

from divseg_engine.imaging.masks.mask import Mask, count_up

# A part is a speck if its area is under this share of the largest part's.
SPECK_SHARE = 0.05


def holes(mask: Mask) -> Mask:
    """The background that the mask encloses."""
    x0, y0, x1, y1 = mask.box
    gaps = Mask.from_box(mask.box, mask.shape) - mask
    columns, tops, bottoms = gaps.runs
    part = _parts(gaps, diagonal=False)
    at_rim = (columns == x0) | (columns == x1 - 1) | (tops == y0) | (bottoms == y1)
    return _keep_runs(gaps, ~np.isin(part, part[at_rim]))


def specks(mask: Mask, spared: Mask) -> Mask:
    """The mask's small separate parts, except those that hold a pixel of `spared`."""
    if not mask:
        return mask
    _, tops, bottoms = mask.runs
    part = _parts(mask, diagonal=True)
    areas = np.bincount(part, bottoms - tops)
    small = areas < SPECK_SHARE * areas.max()
    small[part[_runs_touching(mask, spared)]] = False
    return _keep_runs(mask, small[part])


def components_touching(mask: Mask, seeds: Mask) -> Mask:
    """Return the connected components of the mask that hold a pixel of `seeds`."""
    part = _parts(mask, diagonal=True)
    return _keep_runs(mask, np.isin(part, part[_runs_touching(mask, seeds)]))


def component_at(mask: Mask, x: float, y: float) -> Mask:
    """The part of the mask that is joined to a point, side by side. Empty if it lies outside."""
    if not mask.contains(x, y):
        return Mask(mask.shape)
    columns, tops, bottoms = mask.runs
    part = _parts(mask, diagonal=False)
    return _keep_runs(mask, part == part[(columns == int(x)) & (tops <= y) & (y < bottoms)])


def _runs_touching(mask: Mask, other: Mask) -> np.ndarray:
    return np.searchsorted(mask.edges[::2], (mask & other).edges[::2], "right") - 1


def _keep_runs(mask: Mask, kept: np.ndarray) -> Mask:
    return Mask(mask.shape, mask.edges[np.repeat(kept, 2)])


def _parts(mask: Mask, *, diagonal: bool) -> np.ndarray:
    """For each run, the first run of its connected part."""
    starts, ends = mask.edges[::2], mask.edges[1::2]
    next_column = mask.shape[0] + 1
    first = np.searchsorted(ends, starts + next_column - diagonal, "right")
    after = np.searchsorted(starts, ends + next_column + diagonal, "left")
    left, right = count_up(first, after - first)
    root = np.arange(len(starts))
    while (root[left] != root[right]).any():
        pairs = np.sort([root[left], root[right]], axis=0)
        np.minimum.at(root, pairs[1], pairs[0])
        while (root[root] != root).any():
            root = root[root]
    return root
