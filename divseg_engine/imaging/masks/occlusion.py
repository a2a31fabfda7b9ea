"""What is left of masks where other masks cover them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.imaging.masks.cleanup import components_touching
from divseg_engine.imaging.masks.mask import Mask, expand_ranges


@dataclass(frozen=True)
class SliverParameters:
    """How far two outlines of the same edge may differ. The smaller tolerance holds."""

    # A fraction of the photo's diagonal. DAVIS's boundary measure uses the same one.
    tolerance_of_diagonal: float = 0.008
    # A fraction of the square root of the removed area, since small objects differ by less.
    tolerance_of_side: float = 0.1


_PARAMS = SliverParameters()


def visible_parts(masks: Sequence[Mask]) -> list[Mask]:
    """Return each mask without the pixels of those after it. An uncovered one is returned as is."""
    edges = np.concatenate([np.empty(0, np.int64), *(mask.edges for mask in masks)])
    layer_of_run = np.repeat(np.arange(len(masks)), [len(mask.edges) // 2 for mask in masks])
    # The ends of all runs cut the photo into intervals, each of which has one topmost mask.
    ends, index = np.unique(edges, return_inverse=True)
    run, interval = expand_ranges(index[::2], index[1::2] - index[::2])
    layer, top = layer_of_run[run], np.zeros(len(ends), np.int64)
    np.maximum.at(top, interval, layer)
    is_visible = top[interval] == layer
    parts = list(masks)
    for covered in np.flatnonzero(np.bincount(layer[~is_visible])).tolist():
        own = slice(*np.searchsorted(layer, (covered, covered + 1)))
        kept = interval[own][is_visible[own]]
        parts[covered] = Mask.from_intervals(ends[kept], ends[kept + 1], masks[covered].shape)
    return parts


def cut_away(mask: Mask, taken: Mask) -> Mask:
    """Return `mask` without `taken`, and without the slivers that this leaves around `taken`.

    Two outlines of the same edge never agree exactly, so a plain difference leaves a thin rim.
    """
    rest, lost = mask - taken, mask & taken
    tolerance = min(
        _PARAMS.tolerance_of_diagonal * math.hypot(*mask.shape),
        _PARAMS.tolerance_of_side * math.sqrt(lost.area),
    )
    radius = math.ceil(tolerance)
    core = rest - lost.dilated(radius)
    # Twice the radius reaches back to the cut where it meets the outline at a sharp angle too.
    return components_touching(rest & core.dilated(2 * radius), core)
