"""The planes that the shape network reads. Training calls the same code."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from divseg_engine.compiled import kernel
from divseg_engine.images.colour import LabColours
from divseg_engine.images.geodesic import geodesics_from, nearer, squared_steps
from divseg_engine.images.views import Pyramid, View, resize
from divseg_engine.masks.morphology import distance_to
from divseg_engine.models.prediction import OUTSIDE_LOGIT, Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.regions import area

SHAPE_CUES = 26
# The planes near the object strokes and the background strokes, and of the estimate so far.
POOLING_CUES = (3, 5, 7)

_NEAR, _FAR = 3.0, 24.0  # cells over which the two closeness planes fall off
_STEP_COST = 0.004  # of a geodesic step where nothing changes
_NOISE = 0.04  # colour change a step that is free, so that fine texture is no barrier
_SMOOTHING = cv2.getGaussianKernel(3, 0.7, cv2.CV_32F)
_RIM_WEIGHT = 0.3  # of a rim cell as a background sample; a stroked cell has 1


@dataclass(frozen=True, eq=False)
class Marks:
    """The prompt, and the prediction so far, on a view's cells. Absent planes are zero."""

    objects: np.ndarray
    backgrounds: np.ndarray
    # The parts of the strokes that contradict the previous mask.
    added: np.ndarray
    removed: np.ndarray
    # These run from -1, outside, to 1, inside.
    box: np.ndarray
    previous: np.ndarray
    guess: np.ndarray

    @classmethod
    def on(cls, view: View, prompt: Prompt, prediction: Prediction | None) -> "Marks":
        box = previous = guess = np.zeros(view.shape, np.float32)
        if prompt.limiting_box is not None:
            box = view.box_mask(prompt.limiting_box) * np.float32(2) - 1
        if prompt.previous is not None:
            previous = 2 * view.coverage(prompt.previous_runs) - 1
        if prediction is not None:
            guess = np.tanh(view.resample(prediction.logit, prediction.view, OUTSIDE_LOGIT) / 3)
        return cls(*prompt.strokes.on(view), *prompt.contradictions.on(view), box, previous, guess)

    @property
    def against(self) -> np.ndarray:
        """The cells that are known to be background."""
        return self.backgrounds | (self.box < 0)

    def estimate(self) -> np.ndarray | None:
        """The best idea of the object so far."""
        return next((plane for plane in (self.guess, self.previous) if plane.any()), None)

    @cached_property
    def object_seeds(self) -> np.ndarray:
        """The object strokes, or else the core of whatever shows the object."""
        if self.objects.any():
            return self.objects
        estimate = self.estimate()
        inside = self.box > 0 if estimate is None or estimate.max() <= 0 else estimate > 0
        depth = distance_to(~np.pad(inside, 1))[1:-1, 1:-1]
        return (depth >= 0.6 * depth.max()) & inside & ~self.backgrounds


class _Look:
    """What a view shows of the photo, whatever the strokes."""

    def __init__(self, pyramid: Pyramid, view: View) -> None:
        finer = pyramid.sample(View(view.region, (2 * view.shape[0], 2 * view.shape[1])))
        rgb = resize(finer, view.shape)
        self.colours = LabColours(rgb)
        self.step_costs = _step_costs(self.colours.planes)
        self.edges, self.grain = _edges(self.colours.planes), _grain(finer, rgb)


def shape_cues(pyramid: Pyramid, prompt: Prompt, view: View, marks: Marks) -> np.ndarray:
    """(SHAPE_CUES, H, W) float32, each plane within about -1 to 1."""
    look = pyramid.kept(_Look, view)
    colours, seeds, against = look.colours, marks.object_seeds, marks.against
    rim, photo_edge = _rim(view, prompt)
    by_strokes = colours.log_ratio(seeds, against + np.float32(_RIM_WEIGHT) * rim)
    inward, outward, from_rim = geodesics_from([seeds, against, rim & ~seeds], *look.step_costs)
    by_path = nearer(inward, np.minimum(outward, from_rim))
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
        marks.guess,
        marks.previous,
        marks.box,
        _closeness(marks.added)[1],
        _closeness(marks.removed)[1],
        by_strokes,
        by_estimate,
        1 / (1 + inward),
        1 / (1 + outward),
        1 / (1 + from_rim),
        by_path,
        nearer(inward, outward) * against.any(),
        nearer(*geodesics(evidence, [seeds, (against | rim) & ~seeds])),
        look.edges,
        look.grain,
        photo_edge,
        max(zoom / 4, -1),
        min(max(math.log(view.cell[0] / view.cell[1]), -1), 1),
    ]
    cues = np.empty((SHAPE_CUES, *view.shape), np.float32)
    for cue, plane in zip(cues, planes, strict=True):
        cue[:] = plane
    return cues


def _closeness(cells: np.ndarray) -> np.ndarray:
    return _falling_off(distance_to(cells)) if cells.any() else _far_from_all(cells.shape)


@lru_cache(2)
def _far_from_all(shape: tuple[int, ...]) -> np.ndarray:
    return _falling_off(distance_to(np.zeros(shape, bool)))


@kernel
def _falling_off(distance: np.ndarray) -> np.ndarray:
    planes, one = np.empty((2, *distance.shape), np.float32), np.float32(1)
    for y in range(distance.shape[0]):
        for x in range(distance.shape[1]):
            near, far = distance[y, x] / np.float32(_NEAR), distance[y, x] / np.float32(_FAR)
            planes[0, y, x] = one - near if near < one else np.float32(0)
            planes[1, y, x] = one / (one + far * far + far)
    return planes


def _edges(planes: np.ndarray) -> np.ndarray:
    """The colour change around each cell, on a scale on which faint edges show too."""
    right, down = squared_steps(planes)
    around = np.full(planes.shape[1:], _NOISE**2, np.float32)
    for cells, step in (
        (np.s_[:, 1:], right),
        (np.s_[:, :-1], right),
        (np.s_[1:], down),
        (np.s_[:-1], down),
    ):
        around[cells] += step
    return np.log(around) / 4 + 0.6


def _grain(finer: np.ndarray, rgb: np.ndarray) -> np.ndarray:
    """How much detail each cell averages away, which tells textures and focus apart."""
    fine, coarse = (cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY) for pixels in (finer, rgb))
    lost = cv2.absdiff(fine, resize(coarse, fine.shape)).astype(np.float32)
    return np.log1p(resize(lost, coarse.shape)) / 1.5 - 1


def geodesics(planes: np.ndarray, seed_sets: list[np.ndarray]) -> np.ndarray:
    return geodesics_from(seed_sets, *_step_costs(planes))


def _step_costs(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    smooth = np.empty_like(planes)
    for plane, out in zip(planes, smooth, strict=True):
        cv2.sepFilter2D(plane, -1, _SMOOTHING, _SMOOTHING, dst=out)
    right, down = (
        np.sqrt(step).clip(_NOISE, np.inf) + (_STEP_COST - _NOISE) for step in squared_steps(smooth)
    )
    return right, down


def _rim(view: View, prompt: Prompt) -> tuple[np.ndarray, np.ndarray]:
    """The view's outer cells, and the sides on which the photo ends, so the object may too."""
    rim, photo_edge = np.ones(view.shape, bool), np.zeros(view.shape, np.float32)
    rim[1:-1, 1:-1] = False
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
    return rim, photo_edge
