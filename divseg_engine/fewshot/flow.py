"""Splitting a component of the heatmap into objects, by following the directions to their centres.

Cells that arrive at the same place are one object, as in Cellpose (Stringer and others 2021).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import fit_shape
from divseg_engine.fewshot.grids import average_pool, soft_unit_vectors
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.views import View


@dataclass(frozen=True)
class FlowParameters:
    # The directions are blurred by each of these shares of a typical object's side. A small blur
    # separates small objects, and a large one keeps large objects whole.
    sigma_shares: tuple[float, ...] = (0.06, 0.14, 0.3)
    # That side has at most this many cells, which bounds the time.
    max_side: float = 24
    # A step is this many cells long, and shorter where the directions are weaker than `weak`.
    step: float = 2
    weak: float = 0.05


_PARAMS = FlowParameters()
_DOUBLINGS = 7  # Each doubles the number of steps that a cell has taken.


def flow_splits(heatmap: ClassHeatmap, view: View, component: np.ndarray) -> Iterator[np.ndarray]:
    """Yield maps on the view that number each cell's object, from the finest split on."""
    scale = min(_PARAMS.max_side / heatmap.typical_side(view), 1)
    small = View(view.region, fit_shape(view.shape, max(component.size * scale**2, 1)))
    shares = average_pool(component, small.shape)
    directions = heatmap.direction_on(small) * shares[..., None]
    for share in _PARAMS.sigma_shares:
        flow = cv2.GaussianBlur(directions, (0, 0), share * heatmap.typical_side(small))
        ends = _end_points(_PARAMS.step * soft_unit_vectors(flow, _PARAMS.weak))
        sinks = np.zeros(small.shape, bool)
        sinks.flat[ends[shares > 0]] = True
        labels = cv2.connectedComponents(dilate(sinks, 1).view(np.uint8))[1].take(ends)
        yield cv2.resize(labels, view.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)


def _end_points(steps: np.ndarray) -> np.ndarray:
    """Return the flat index at which each cell arrives by (H, W, 2) steps in x and y."""
    rows, columns = np.indices(steps.shape[:2])
    targets = np.rint([rows + steps[..., 1], columns + steps[..., 0]]).astype(int)
    ends = np.asarray(np.ravel_multi_index(tuple(targets), rows.shape, mode="clip"))
    for _ in range(_DOUBLINGS):
        ends = ends.take(ends)
    return ends
