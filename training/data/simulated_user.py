"""A simulated user, who clicks, scribbles, draws boxes and corrects masks."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import Region, bounding_box, fit_shape, grow, region_shape
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.masks.scribbles import ScribbleMasks
from divseg_engine.imaging.views import View
from divseg_engine.models.prompt import Prompt

_TURNS = np.linspace(-0.7, 0.7, 7)  # the changes of direction that a step may make, in radians


@dataclass(frozen=True)
class UserParameters:
    """The tuned numbers of the simulated user.

    Where no reason is given, the value was chosen by trial on `coco-dev`.
    """

    # Strokes are planned on a grid of this many cells.
    planning_cells: int = 96 * 96
    # The pen's width is one of these, in pixels.
    widths: tuple[int, ...] = (2, 3, 4, 5, 6, 6, 8, 11)
    # The length of one step of a stroke, in cells.
    step: float = 2.5
    # The shares of first prompts that are a click, a short stroke, long strokes and a box.
    first_prompt_shares: tuple[float, ...] = (0.22, 0.38, 0.28, 0.12)
    # A correcting click is drawn with a probability of the error's depth to one of these powers.
    click_powers: tuple[int, ...] = (200, 200, 200, 10, 2)
    # Its greatest radius, in pixels.
    click_radius: int = 3


_PARAMS = UserParameters()


def first_prompt(
    truth: np.ndarray,
    rng: np.random.Generator,
    first_prompt_shares: tuple[float, ...] = _PARAMS.first_prompt_shares,
    max_width: int = _PARAMS.widths[-1],
) -> Prompt:
    """Return a random first prompt for the true mask."""
    box = bounding_box(truth)
    assert box is not None
    size = max(region_shape(box))
    pen = _Pen(
        np.zeros(truth.shape, np.uint8), truth, grow(box, size, size, truth.shape), rng, max_width
    )
    inside = pen.view.coverage(truth)
    depth = _depth(inside >= min(0.5, inside.max()))
    cells = size / pen.view.cell[0]
    prompt_type = rng.choice(4, p=first_prompt_shares)
    if prompt_type == 0:
        pen.draw([_sample(depth, rng.choice([2, 30]), rng)], OBJECT)
    elif prompt_type == 1:
        length = cells * rng.uniform(0.12, 0.6)
        pen.draw(_ridge_path(depth, _sample(depth, 4, rng), length, 3.0, rng), OBJECT)
    elif prompt_type == 2:
        for power in (4, 1, 0.5)[: rng.choice([1, 1, 2, 3])]:
            length = cells * rng.uniform(0.6, 1.6)
            pen.draw(_ridge_path(depth, _sample(depth, power, rng), length, 0.25, rng), OBJECT)
    if rng.random() < (0.1, 0.6, 0.75, 0.1)[prompt_type]:
        _draw_background(pen, distance_to(inside > 0), cells, close=prompt_type == 2)
    if prompt_type == 3 or not (pen.scribbles == OBJECT).any():
        return Prompt.of(truth.shape, pen.scribbles, _jittered(box, truth.shape, rng))
    return Prompt.of(truth.shape, pen.scribbles)


def corrected(
    prompt: Prompt,
    pick: np.ndarray,
    truth: np.ndarray,
    rng: np.random.Generator,
    max_width: int = _PARAMS.widths[-1],
) -> Prompt | None:
    """Return the prompt with one more mark in the pick's largest error, or None without errors."""
    region = bounding_box(pick != truth)
    if region is None or not prompt.has_scribbles or not pick.any():
        return None
    pen = _Pen(prompt.strokes.to_array(), truth, region, rng, max_width)
    error = pen.view.coverage(truth) - pen.view.coverage(pick)
    depths = {OBJECT: _depth(error > 0.5), BACKGROUND: _depth(error < -0.5)}
    code = max(depths, key=lambda side: depths[side].max())
    depth = depths[code]
    if not depth.any():
        return None
    path = [_sample(depth, rng.choice([4, 30]), rng)]
    if rng.random() < 0.3:
        path = _ridge_path(depth, path[0], rng.uniform(8, 50), 1.0, rng)
    pen.draw(path, code)
    return Prompt.of(truth.shape, pen.scribbles, prompt.box, pick)


def clicked(prompt: Prompt, pick: Mask, truth: Mask, rng: np.random.Generator) -> Prompt | None:
    """Return the prompt with one more click in the pick's largest error, or None without errors.

    Most clicks lie at the error's deepest point, and the others anywhere in it.
    """
    errors = [(error, _depth(error.crop)) for error in (truth - pick, pick - truth) if error]
    if not errors or not pick:
        return None
    error, depth = max(errors, key=lambda pair: pair[1].max())
    x, y = _sample(depth, rng.choice(_PARAMS.click_powers), rng).astype(int).tolist()
    radius = min(_PARAMS.click_radius, math.ceil(depth[y, x]) - 1)
    dot = cv2.circle(np.zeros((2 * radius + 1,) * 2, np.uint8), (radius, radius), radius, 1, -1)
    left, top = error.box[0] + x - radius, error.box[1] + y - radius
    mark = Mask.from_crop(dot.view(bool), left, top, prompt.shape)
    objects, backgrounds = prompt.strokes
    strokes = ScribbleMasks(objects | (mark & truth), backgrounds | (mark - truth))
    return Prompt(prompt.shape, strokes, prompt.box, pick)


class _Pen:
    """Draws paths that were planned on a coarse view. It never marks the wrong side."""

    def __init__(
        self,
        scribbles: np.ndarray,
        truth: np.ndarray,
        region: Region,
        rng: np.random.Generator,
        max_width: int,
    ) -> None:
        self.scribbles, self.truth, self.rng = scribbles, truth, rng
        self.view = View(region, fit_shape(region_shape(region), _PARAMS.planning_cells))
        self.width = min(int(rng.choice(_PARAMS.widths)), max_width)

    def draw(self, path: list[np.ndarray], code: int) -> None:
        points = (np.array([path[0], *path]) + 0.5) * self.view.cell + self.view.region[:2]
        ink = np.zeros_like(self.scribbles)
        cv2.polylines(ink, [points.astype(np.int32)], False, 1, self.width)
        self.scribbles[ink.view(bool) & (self.truth == (code == OBJECT))] = code


def _draw_background(pen: _Pen, clearance: np.ndarray, cells: float, close: bool) -> None:
    rng = pen.rng
    for _ in range(rng.integers(1, 5)):
        gap = 1 + cells * rng.uniform(*((0.03, 0.3) if close else (0.08, 0.7)))
        lane = (clearance > 0) * (0.3 + np.exp(-(((clearance - gap) / (0.5 * gap)) ** 2)))
        if lane.any():
            length = cells * rng.uniform(0.2, 1.2) * (rng.random() > 0.1)
            stiffness = rng.choice([0.1, 3.0])
            pen.draw(_ridge_path(lane, _sample(lane, 6, rng), length, stiffness, rng), BACKGROUND)


def _depth(cells: np.ndarray) -> np.ndarray:
    return distance_to(~np.pad(cells, 1))[1:-1, 1:-1]


def _sample(score: np.ndarray, power: float, rng: np.random.Generator) -> np.ndarray:
    """Return a random (x, y) cell, with a probability proportional to `score ** power`."""
    cells = np.flatnonzero(score)
    cumulative = np.cumsum((score.ravel()[cells] / score.max()).astype(float) ** power)
    y, x = divmod(cells[np.searchsorted(cumulative, rng.random() * cumulative[-1])], score.shape[1])
    return np.array([x, y], float)


def _ridge_path(
    score: np.ndarray, start: np.ndarray, length: float, stiffness: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return a path along the ridge of the score, in both directions from the start."""
    padded = np.pad(score / score.max(), 12)

    def ahead(point: np.ndarray, angles: np.ndarray, reach: float) -> np.ndarray:
        xs, ys = point[0] + reach * np.cos(angles), point[1] + reach * np.sin(angles)
        return padded[(ys + 12.5).astype(int), (xs + 12.5).astype(int)]

    angles = rng.uniform(0, np.pi) + np.linspace(0, np.pi, 8, endpoint=False)
    first = angles[np.argmax(ahead(start, angles, 8) + ahead(start, angles, -8))]
    floor, path = rng.uniform(0.1, 0.35) * ahead(start, angles, 0)[0], [start]
    for heading in (first, first + np.pi):
        path.reverse()
        point, bend = start, rng.normal(0, 0.04)
        for _ in range(int(length / 2 / _PARAMS.step + rng.random())):
            options = heading + bend + _TURNS
            heading = options[
                np.argmax(ahead(point, options, 2 * _PARAMS.step) - stiffness * _TURNS**2)
            ]
            if ahead(point, np.array([heading]), _PARAMS.step)[0] <= floor:
                break
            point = point + _PARAMS.step * np.array([np.cos(heading), np.sin(heading)])
            path.append(point)
    return path


def _jittered(box: Region, shape: tuple[int, ...], rng: np.random.Generator) -> Region:
    height, width = region_shape(box)
    slack = rng.uniform(0, rng.choice([0.03, 0.12, 0.3]), 4) * (-width, -height, width, height)
    x0, y0, x1, y1 = (int(edge) for edge in np.round(box + slack))
    return grow((x0, y0, x1, y1), 0, 0, shape)
