"""The holes and connected components of a mask, computed from its runs."""

import numpy as np

from divseg_engine.imaging.masks.mask import Mask, expand_ranges

# A component is a speck if its area is under this fraction of the largest component's.
SPECK_SHARE = 0.05


def holes(mask: Mask) -> Mask:
    """Return the background that the mask encloses."""
    x0, y0, x1, y1 = mask.box
    gaps = Mask.from_box(mask.box, mask.shape) - mask
    columns, tops, bottoms = gaps.runs
    component = _label_components(gaps, diagonal=False)
    at_border = (columns == x0) | (columns == x1 - 1) | (tops == y0) | (bottoms == y1)
    return _keep_runs(gaps, ~np.isin(component, component[at_border]))


def specks(mask: Mask, spared: Mask) -> Mask:
    """Return the mask's small components, except those that hold a pixel of `spared`."""
    if not mask:
        return mask
    _, tops, bottoms = mask.runs
    component = _label_components(mask, diagonal=True)
    areas = np.bincount(component, bottoms - tops)
    small = areas < SPECK_SHARE * areas.max()
    small[component[_runs_touching(mask, spared)]] = False
    return _keep_runs(mask, small[component])


def components(mask: Mask) -> list[Mask]:
    """Return the mask's 8-connected components, from left to right."""
    component = _label_components(mask, diagonal=True)
    order = np.argsort(component, kind="stable")
    groups = np.split(
        mask.edges.reshape(-1, 2)[order], np.flatnonzero(np.diff(component[order])) + 1
    )
    return [Mask(mask.shape, runs.ravel()) for runs in groups if runs.size]


def components_touching(mask: Mask, seeds: Mask) -> Mask:
    """Return the connected components of the mask that hold a pixel of `seeds`."""
    component = _label_components(mask, diagonal=True)
    return _keep_runs(mask, np.isin(component, component[_runs_touching(mask, seeds)]))


def component_at(mask: Mask, x: float, y: float) -> Mask:
    """Return the mask's 4-connected component at a point. It is empty if the point is outside."""
    if not mask.contains(x, y):
        return Mask(mask.shape)
    columns, tops, bottoms = mask.runs
    component = _label_components(mask, diagonal=False)
    return _keep_runs(
        mask, component == component[(columns == int(x)) & (tops <= y) & (y < bottoms)]
    )


def _runs_touching(mask: Mask, other: Mask) -> np.ndarray:
    """Return the indices of the runs of `mask` that share a pixel with `other`."""
    return np.searchsorted(mask.edges[::2], (mask & other).edges[::2], "right") - 1


def _keep_runs(mask: Mask, kept: np.ndarray) -> Mask:
    return Mask(mask.shape, mask.edges[np.repeat(kept, 2)])


def _label_components(mask: Mask, *, diagonal: bool) -> np.ndarray:
    """Label each run with the index of the first run of its connected component.

    Runs that touch in neighbouring columns are joined by a vectorised union-find. With `diagonal`,
    components are 8-connected, and otherwise 4-connected.
    """
    starts, ends = mask.edges[::2], mask.edges[1::2]
    next_column = mask.shape[0] + 1
    first = np.searchsorted(ends, starts + next_column - diagonal, "right")
    after = np.searchsorted(starts, ends + next_column + diagonal, "left")
    left, right = expand_ranges(first, after - first)
    root = np.arange(len(starts))
    while (root[left] != root[right]).any():
        pairs = np.sort([root[left], root[right]], axis=0)
        np.minimum.at(root, pairs[1], pairs[0])
        while (root[root] != root).any():
            root = root[root]
    return root
