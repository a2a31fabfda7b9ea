"""What is compared between a mask and the examples: its size, its form and its look."""

import math
from typing import Generic, NamedTuple, TypeVar

import cv2
import numpy as np

from divseg_engine.images.views import View, resize
from divseg_engine.learning.grids import depth, mean_vector
from divseg_engine.learning.scene import Scene
from divseg_engine.learning.texture import colours
from divseg_engine.masks.mask import Mask
from divseg_engine.models.prompt import Point
from divseg_engine.regions import Region, Shape, area, fit_shape, grow, region_shape

_MARGIN = 0.2  # around a mask, as a share of its longer side
_CELLS = 96 * 96  # at most
_LEAST_CELLS = 32 * 32

Value = TypeVar("Value", float, np.ndarray)


class Traits(NamedTuple, Generic[Value]):
    """Of one mask, or arrays of those of several."""

    # Logarithms of: its share of the photo; how well it fills its ellipse of inertia; its height
    # over its width; and its greatest depth over the root of its area.
    size: Value
    fullness: Value
    tallness: Value
    thickness: Value
    # Its mean hue, and how much lighter it is than its surroundings, as `texture` takes them.
    colour: np.ndarray
    look: np.ndarray


def view_around(region: Region, shape: Shape, cells: float = _CELLS) -> View:
    margin = 3 + _MARGIN * max(region_shape(region))
    wider = grow(region, margin, margin, shape)
    return View(wider, fit_shape(region_shape(wider), np.clip(area(wider), _LEAST_CELLS, cells)))


def cells_of(mask: Mask, view: View) -> np.ndarray:
    """The share of each of the view's cells that the mask covers."""
    pixels = mask.pixels(view.region, max(1, int(min(view.cell) / 2)))
    return resize(pixels.astype(np.float32), view.shape)


def deepest(view: View, inside: np.ndarray) -> Point:
    y, x = np.unravel_index(depth(inside).argmax(), inside.shape)
    return pixel_of(view, int(x), int(y))


def pixel_of(view: View, x: int, y: int) -> Point:
    return (
        view.region[0] + int((x + 0.5) * view.cell[0]),
        view.region[1] + int((y + 0.5) * view.cell[1]),
    )


def traits_of(scene: Scene, view: View, inside: np.ndarray) -> Traits[float]:
    """`inside` is not empty."""
    cells = np.argwhere(inside)
    inertia = np.cov(cells.T, bias=True) + np.eye(2) / 12
    return Traits(
        math.log(len(cells) * math.prod(view.cell) / scene.pixels),
        math.log(len(cells) / (4 * math.pi * math.sqrt(np.linalg.det(inertia)))),
        math.log(inertia[0, 0] / inertia[1, 1]) / 2,
        math.log(depth(inside).max() / len(cells) ** 0.5),
        _colour(scene, view, inside),
        mean_vector(scene.descriptors.patches, view, inside, scene.shape),
    )


def _colour(scene: Scene, view: View, inside: np.ndarray) -> np.ndarray:
    planes = cv2.merge(colours(scene.pyramid.sample(view)))
    light, *hues, _ = cv2.mean(planes, inside.view(np.uint8))
    around = light if inside.all() else cv2.mean(planes, (~inside).view(np.uint8))[0]
    return np.array([*hues, np.tanh(light - around) / 2])
