"""Finds a template on a frame by the layout of its colours.

Each cell's evidence is bounded, so a part that is occluded or has moved costs only its own share. A
cell that another object covers, or that lies outside the frame, gives no evidence.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import grow, region_shape
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.tracking.flow.template import (
    PlacedTemplate,
    Template,
    kmeans_centres,
    squared_distances,
)
from divseg_engine.tracking.optical_flow import scaled_lab


@dataclass(frozen=True)
class MatchingParameters:
    """The tuned numbers for template matching.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # The number of colour clusters of an object.
    colours: int = 6
    # The resolution of the search: the side of a square of the object's area, in cells.
    cells_across: int = 16
    # The most cells along the object's longer side.
    max_cells_along: int = 48
    # The largest search radius, in cells.
    max_radius: int = 220
    # The probability that a part shows another colour than its own.
    outlier_probability: float = 0.05
    # The usual affinity of a part to its own colour cluster.
    typical_affinity: float = 0.7
    # Evidence is divided by that of an ideal match, which counts as at least this.
    min_ideal_evidence: float = 0.4
    # The penalty for the object's colours in a ring just outside the object.
    ring_weight: float = 0.5
    # The most that a position's score loses for being far from the expected one.
    distance_penalty: float = 0.35
    # The loss of score per unit of log scale away from the expected scale.
    scale_penalty: float = 0.25


_PARAMS = MatchingParameters()


@dataclass(frozen=True)
class SearchPrior:
    """The expected position of an object's centre, in pixels."""

    centre: np.ndarray
    spread: float  # the likely error
    reach: float  # the search radius


def match_template(
    photo: Pyramid, template: Template, expected: SearchPrior, scales: Sequence[float], taken: Mask
) -> tuple[PlacedTemplate, float]:
    """Return the best placement, and its score: the similarity minus the penalties.

    The first of `scales` is the expected one.
    """
    extent = max(region_shape(template.box)) * scales[0]
    cell = max(
        math.sqrt(template.area) * scales[0] / _PARAMS.cells_across,
        extent / _PARAMS.max_cells_along,
        1,
    )
    x, y = np.clip(expected.centre, 0, np.array(taken.shape[::-1]) - 1).astype(int).tolist()
    reach = min(expected.reach, _PARAMS.max_radius * cell) + extent * 0.6
    region = grow((x, y, x + 1, y + 1), reach, reach, taken.shape)
    height, width = (max(1, round(side / cell)) for side in region_shape(region))
    view = View(region, (height, width))

    layout = _ColourLayout(template, cell / scales[0])
    affinity = layout.affinity(scaled_lab(photo.sample(view)))
    base_rate = affinity.mean((0, 1)) + _PARAMS.outlier_probability
    evidence = np.log((affinity + _PARAMS.outlier_probability) / base_rate)
    if taken:
        evidence *= 1 - view.interpolated(taken)[..., None]
    typical = np.log((_PARAMS.typical_affinity + _PARAMS.outlier_probability) / base_rate)
    ideal = max(float(layout.shares @ typical), _PARAMS.min_ideal_evidence)

    xs, ys = (
        region[axis] + (np.arange(view.shape[1 - axis]) + 0.5) * view.cell[axis] for axis in (0, 1)
    )
    distance = np.hypot(xs - expected.centre[0], ys[:, None] - expected.centre[1])
    cost = _PARAMS.distance_penalty * distance / (distance + expected.spread)
    found = []
    for scale in scales:
        similarities = layout.similarities(evidence, scale / np.array(view.cell)) / ideal
        np.minimum(similarities, 1, out=similarities)
        scores = similarities - cost - _PARAMS.scale_penalty * abs(math.log(scale / scales[0]))
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        place = PlacedTemplate(
            template, np.array([xs[column], ys[row]]), scale, float(similarities[row, column])
        )
        found.append((place, float(scores[row, column])))
    return max(found, key=lambda pair: pair[1])


class _ColourLayout:
    """One filter per colour cluster of an object, which says where the object has that colour."""

    def __init__(self, template: Template, cell: float) -> None:
        self._template = template
        height, width = (max(1, round(side / cell)) for side in region_shape(template.view.region))
        colours, inside = (resize(a, (height, width)) for a in (template.colours, template.inside))
        self._palette = kmeans_centres(colours[inside >= 0.6 * inside.max()], _PARAMS.colours)
        affinity = self.affinity(colours) + 1e-6
        parts = affinity**2 / (affinity**2).sum(-1, keepdims=True) * inside[..., None]
        self.shares = parts.sum((0, 1)) / max(float(inside.sum()), 1e-6)
        ring = np.maximum(cv2.dilate(inside, np.ones((5, 5), np.uint8)) - inside, 0)
        self._weights = (
            parts - _PARAMS.ring_weight * (ring * (1 - affinity.max(-1)))[..., None] * self.shares
        )
        self._inside = inside

    def affinity(self, colours: np.ndarray) -> np.ndarray:
        return np.exp(-squared_distances(colours, self._palette))

    def similarities(self, evidence: np.ndarray, zoom: np.ndarray) -> np.ndarray:
        """Return the (H, W) mean evidence for the object's centre being at each cell.

        `evidence` is (H, W, colours), and `zoom` is the number of cells per pixel of the template.
        """
        region = self._template.view.region
        size = np.maximum(np.rint(np.array(region_shape(region)[::-1]) * zoom).astype(int), 1)
        weights = resize(self._weights, (size[1], size[0]))
        weights /= max(float(self._inside.mean()) * size.prod(), 1e-6)
        anchor = np.clip(((self._template.centre - region[:2]) * zoom).astype(int), 0, size - 1)
        return sum(
            cv2.filter2D(plane, -1, kernel, anchor=anchor.tolist(), borderType=cv2.BORDER_CONSTANT)
            for plane, kernel in zip(cv2.split(evidence), cv2.split(weights), strict=True)
        )  # type: ignore[return-value]
