"""A score that falls with the geodesic distance to a region's strokes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from divseg_engine.imaging.geodesic import geodesic_distance, squared_differences
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.segment.partitioning.problem import CellGraph, relative_size

_BLOCKED = 1e3  # the cost of a step that leaves the pixels to be divided
_CACHED_REGIONS = 32


@dataclass(frozen=True)
class NearnessParameters:
    """The values were chosen on the scene sets."""

    # The score falls by this factor times the logarithm of the distance.
    weight: float = 0.5
    # This is added to the distance, which counts steps across a mean colour difference.
    min_distance: float = 5.0
    # Beyond this distance, a stroke says nothing.
    max_distance: float = 200.0
    # A step costs at least this, so that the nearer stroke wins where the colour does not change.
    min_step: float = 0.1
    # A step's cost is divided by its distance from the outline, so that borders settle in necks.
    slow_necks: bool = False


_PARAMS = NearnessParameters()
# For regions that look alike. These values were chosen on pairs of touching nuclei and plants, with
# one click on each.
_ALIKE = NearnessParameters(weight=0.15, min_distance=0.3, min_step=4, slow_necks=True)


class Nearness:
    """`of(strokes)` returns the (H, W) scores. A further stroke computes only its own region's."""

    def __init__(self, graph: CellGraph) -> None:
        self.graph = graph
        view, inside, parameters = graph.view, graph.inside, _ALIKE if graph.alike else _PARAMS
        changes = squared_differences(np.moveaxis(graph.pyramid.sample(view), 2, 0))
        mean = np.sqrt(np.concatenate([*(change.ravel() for change in changes), [1]])).mean()
        is_open = inside[:, 1:] & inside[:, :-1], inside[1:] & inside[:-1]
        speeds: tuple[float | np.ndarray, ...] = (relative_size(view),) * 2
        if parameters.slow_necks:
            depth = distance_to(~inside).clip(1, max(inside.shape))
            speeds = np.minimum(depth[:, 1:], depth[:, :-1]), np.minimum(depth[1:], depth[:-1])
        unit = max(float(mean), 1) ** 2
        right, down = (
            np.where(passes, (change / unit + parameters.min_step) / speed, _BLOCKED)
            for passes, change, speed in zip(is_open, changes, speeds, strict=True)
        )

        @lru_cache(_CACHED_REGIONS)
        def of(strokes: Mask) -> np.ndarray:
            distances = geodesic_distance(view.touched(strokes), right, down)
            clipped = distances.clip(max=parameters.max_distance)
            return -parameters.weight * np.log(clipped + parameters.min_distance)

        self.of = of
