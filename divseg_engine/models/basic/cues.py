"""The input channels (cues) of the shape network. Training uses the same code.

The shipped weights were trained on exactly these channels, so a change to any number in this module
needs a new training.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from divseg_engine.core.compiled import kernel
from divseg_engine.core.regions import area
from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.geodesic import (
    geodesic_distances,
    relative_closeness,
    squared_differences,
)
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.prediction import OUTSIDE_LOGIT, Prediction
from divseg_engine.models.prompt import Prompt

SHAPE_CUES = 26
# The channels that the network pools its features over: closeness to the object strokes, closeness
# to the background strokes, and the current estimate.
POOLING_CUES = (3, 5, 7)

_NEAR, _FAR = 3.0, 24.0  # cells over which the two closeness maps fall off
_STEP_COST = 0.004  # the cost of a geodesic step within one colour
_NOISE = 0.04  # a colour change up to this is free, so that fine texture is no barrier
_SMOOTHING = cv2.getGaussianKernel(3, 0.7, cv2.CV_32F)
_BORDER_WEIGHT = 0.3  # of a border cell as a background sample; a stroked cell has 1


@dataclass(frozen=True, eq=False)
class PromptMaps:
    """The prompt and the last pass's prediction, as (H, W) maps. An absent map is zero."""

    objects: np.ndarray
    backgrounds: np.ndarray
    # The parts of the strokes that contradict the previous mask.
    added: np.ndarray
    removed: np.ndarray
    # These three run from -1 (outside) to 1 (inside).
    box: np.ndarray
    previous: np.ndarray
    last_pass: np.ndarray

    @classmethod
    def on(cls, view: View, prompt: Prompt, prediction: Prediction | None) -> "PromptMaps":
        box = previous = last_pass = np.zeros(view.shape, np.float32)
        if prompt.limiting_box is not None:
            box = view.box_mask(prompt.limiting_box) * np.float32(2) - 1
        if prompt.previous is not None:
            previous = 2 * view.coverage(prompt.previous) - 1
        if prediction is not None:
            last_pass = np.tanh(view.resample(prediction.logit, prediction.view, OUTSIDE_LOGIT) / 3)
        return cls(
            *prompt.strokes.on(view), *prompt.contradictions.on(view), box, previous, last_pass
        )

    @property
    def background_seeds(self) -> np.ndarray:
        """The cells that are known to be background."""
        return self.backgrounds | (self.box < 0)

    def estimate(self) -> np.ndarray | None:
        """Return the last pass's map, or else the previous mask's, or else None."""
        return next((plane for plane in (self.last_pass, self.previous) if plane.any()), None)

    @cached_property
    def object_seeds(self) -> np.ndarray:
        """The object strokes, or else the interior of the estimate or of the box."""
        if self.objects.any():
            return self.objects
        estimate = self.estimate()
        inside = self.box > 0 if estimate is None or estimate.max() <= 0 else estimate > 0
        depth = distance_to(~np.pad(inside, 1))[1:-1, 1:-1]
        return (depth >= 0.6 * depth.max()) & inside & ~self.backgrounds


class _ViewFeatures:
    """The features of a view that do not depend on the prompt, and so can be cached."""

    def __init__(self, pyramid: Pyramid, view: View) -> None:
        finer = pyramid.sample(View(view.region, (2 * view.shape[0], 2 * view.shape[1])))
        rgb = resize(finer, view.shape)
        self.colours = LabColours(rgb)
        self.step_costs = _step_costs(self.colours.planes)
        self.edges, self.texture = _edges(self.colours.planes), _texture(finer, rgb)


def shape_cues(pyramid: Pyramid, prompt: Prompt, view: View, marks: PromptMaps) -> np.ndarray:
    """Return the (SHAPE_CUES, H, W) float32 input, with each channel within about -1 to 1.

    It holds the Lab colour, closeness to each kind of stroke, the box, the previous mask, colour
    likelihood ratios, geodesic distances, edges, texture and the view's scale.
    """
    features = pyramid.cached(_ViewFeatures, view)
    colours, seeds, background_seeds = features.colours, marks.object_seeds, marks.background_seeds
    border, photo_edge = _border(view, prompt)
    by_strokes = colours.log_ratio(seeds, background_seeds + np.float32(_BORDER_WEIGHT) * border)
    from_object, from_background, from_border = geodesic_distances(
        [seeds, background_seeds, border & ~seeds], *features.step_costs
    )
    by_path = relative_closeness(from_object, np.minimum(from_background, from_border))
    estimate = marks.estimate()
    estimate = by_path if estimate is None else estimate
    by_estimate = colours.log_ratio(estimate.clip(0, 1) + seeds, -estimate.clip(-1, 0))
    evidence = (by_strokes + by_estimate)[None]
    zoom = math.log(area(view.region) / math.prod(prompt.shape))
    planes: list[np.ndarray | float] = [
        *colours.planes,
        *_closeness(marks.objects),
        *_closeness(marks.backgrounds),
        estimate,
        marks.last_pass,
        marks.previous,
        marks.box,
        _closeness(marks.added)[1],
        _closeness(marks.removed)[1],
        by_strokes,
        by_estimate,
        1 / (1 + from_object),
        1 / (1 + from_background),
        1 / (1 + from_border),
        by_path,
        relative_closeness(from_object, from_background) * background_seeds.any(),
        relative_closeness(*geodesics(evidence, [seeds, (background_seeds | border) & ~seeds])),
        features.edges,
        features.texture,
        photo_edge,
        max(zoom / 4, -1),
        min(max(math.log(view.cell[0] / view.cell[1]), -1), 1),
    ]
    cues = np.empty((SHAPE_CUES, *view.shape), np.float32)
    for cue, plane in zip(cues, planes, strict=True):
        cue[:] = plane
    return cues


def _closeness(cells: np.ndarray) -> np.ndarray:
    """Return (2, H, W) closeness to the true cells: at short range, and at long range."""
    return (
        _closeness_maps(distance_to(cells))
        if cells.any()
        else _closeness_without_strokes(cells.shape)
    )


@lru_cache(2)
def _closeness_without_strokes(shape: tuple[int, ...]) -> np.ndarray:
    return _closeness_maps(distance_to(np.zeros(shape, bool)))


@kernel
def _closeness_maps(distance: np.ndarray) -> np.ndarray:
    planes, one = np.empty((2, *distance.shape), np.float32), np.float32(1)
    for y in range(distance.shape[0]):
        for x in range(distance.shape[1]):
            near, far = distance[y, x] / np.float32(_NEAR), distance[y, x] / np.float32(_FAR)
            planes[0, y, x] = one - near if near < one else np.float32(0)
            planes[1, y, x] = one / (one + far * far + far)
    return planes


def _edges(planes: np.ndarray) -> np.ndarray:
    """Return the colour gradient on a log scale, so that faint edges show too."""
    right, down = squared_differences(planes)
    around = np.full(planes.shape[1:], _NOISE**2, np.float32)
    for cells, step in (
        (np.s_[:, 1:], right),
        (np.s_[:, :-1], right),
        (np.s_[1:], down),
        (np.s_[:-1], down),
    ):
        around[cells] += step
    return np.log(around) / 4 + 0.6


def _texture(finer: np.ndarray, rgb: np.ndarray) -> np.ndarray:
    """Return how much detail each cell loses by downsampling, which shows texture and focus."""
    fine, coarse = (cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY) for pixels in (finer, rgb))
    lost = cv2.absdiff(fine, resize(coarse, fine.shape)).astype(np.float32)
    return np.log1p(resize(lost, coarse.shape)) / 1.5 - 1


def geodesics(planes: np.ndarray, seed_sets: list[np.ndarray]) -> np.ndarray:
    """Return the geodesic distance from each set of seeds, through a (C, H, W) image."""
    return geodesic_distances(seed_sets, *_step_costs(planes))


def _step_costs(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost of a geodesic step to the right, and of a step down."""
    smooth = np.empty_like(planes)
    for plane, out in zip(planes, smooth, strict=True):
        cv2.sepFilter2D(plane, -1, _SMOOTHING, _SMOOTHING, dst=out)
    right, down = (
        np.maximum(np.sqrt(step), _NOISE) + (_STEP_COST - _NOISE)
        for step in squared_differences(smooth)
    )
    return right, down


def _border(view: View, prompt: Prompt) -> tuple[np.ndarray, np.ndarray]:
    """Return the view's outermost cells, and a map of the sides that lie on the photo's edge."""
    border, photo_edge = np.ones(view.shape, bool), np.zeros(view.shape, np.float32)
    border[1:-1, 1:-1] = False
    x0, y0, x1, y1 = view.region
    height, width = prompt.shape
    for ends, side in (
        (x0 == 0, np.s_[:, :4]),
        (y0 == 0, np.s_[:4]),
        (x1 == width, np.s_[:, -4:]),
        (y1 == height, np.s_[-4:]),
    ):
        if ends:
            photo_edge[side] = 1
    return border, photo_edge
