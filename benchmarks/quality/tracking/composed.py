"""Clips of cut-outs that cross, hide and leave, with the exact mask of each on every frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import Shape, bounding_box, crop


@dataclass(frozen=True, eq=False)
class Cutout:
    rgb: np.ndarray
    mask: np.ndarray

    @classmethod
    def of(cls, photo: np.ndarray, mask: np.ndarray) -> "Cutout":
        box = bounding_box(mask)
        assert box is not None
        return cls(crop(photo, box), crop(mask, box))


@dataclass(frozen=True, eq=False)
class Actor:
    """Its `path` has (x, y) stops, evenly spread over the clip. Lengths are shares of the frame."""

    cutout: Cutout
    path: Sequence[tuple[float, float]]
    size: float  # of its longer side, in the frame's height
    sway: float = 8.0  # degrees either way


def compose(
    backdrop: np.ndarray, actors: Sequence[Actor], count: int, shape: Shape
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The frames, and for each a map in which actor i is i + 1. Later actors are in front."""
    pairs = [composed_frame(backdrop, actors, index / (count - 1), shape) for index in range(count)]
    return [frame for frame, _ in pairs], [numbers for _, numbers in pairs]


def composed_frame(
    backdrop: np.ndarray, actors: Sequence[Actor], moment: float, shape: Shape
) -> tuple[np.ndarray, np.ndarray]:
    """`moment` runs from 0 to 1. The camera pans, the light changes, and there is noise."""
    height, width = shape
    wide = cv2.resize(backdrop, (width + width // 8, height), interpolation=cv2.INTER_AREA)
    left = round(moment * (width // 8))
    frame = wide[:, left : left + width].astype(np.float32)
    numbers = np.zeros(shape, np.uint8)
    for number, actor in enumerate(actors, 1):
        stops = np.linspace(0, 1, len(actor.path))
        position = [np.interp(moment, stops, axis) for axis in np.transpose(actor.path)]
        scale = actor.size * height / max(actor.cutout.mask.shape)
        planes: np.ndarray = np.dstack([actor.cutout.rgb, actor.cutout.mask]).astype(np.float32)
        planes = cv2.resize(planes, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        middle = np.array(planes.shape[1::-1]) / 2
        swing = actor.sway * np.sin(9 * moment + number)
        move = cv2.getRotationMatrix2D(middle.tolist(), swing, 1 + swing / 150)
        move[:, 2] += np.multiply(position, (width, height)) - middle
        placed = cv2.warpAffine(
            planes[..., :3], move, (width, height), None, 1, cv2.BORDER_REPLICATE
        )
        alpha = cv2.warpAffine(planes[..., 3], move, (width, height))
        frame += alpha[..., None] * (placed - frame)
        numbers[alpha > 0.5] = number
    noise = np.random.default_rng(round(moment * 1e6)).standard_normal(frame.shape, np.float32)
    return (frame * (1 - 0.1 * moment) + 2 * noise).clip(0, 255).astype(np.uint8), numbers


def scenes(cast: Sequence[Cutout], wall: np.ndarray) -> dict[str, tuple[list[Actor], int]]:
    """Each scene's actors, and how many of the first are to be tracked. `cast` has five."""
    one, two = cast[:2]
    slab = cv2.resize(wall, (144, 320), interpolation=cv2.INTER_AREA)
    pillar = Actor(Cutout(slab, np.ones(slab.shape[:2], bool)), [(0.5, 0.5)], 1.2, sway=0)
    rightwards, leftwards = [(0.14, 0.45), (0.86, 0.55)], [(0.86, 0.56), (0.14, 0.46)]
    away = [(0.6, 0.3), (1.25, 0.3), (1.25, 0.75), (0.8, 0.75), (0.5, 0.7)]
    spots = [(0.14, 0.27), (0.5, 0.25), (0.86, 0.3), (0.3, 0.74), (0.7, 0.72)]
    five = [
        Actor(cutout, [spot, after], 0.3)
        for cutout, spot, after in zip(cast, spots, [*spots[2:], *spots[:2]], strict=True)
    ]
    return {
        "two cross": ([Actor(one, rightwards, 0.38), Actor(two, leftwards, 0.42)], 2),
        "twins cross": ([Actor(one, rightwards, 0.38), Actor(one, leftwards, 0.38)], 2),
        "behind a pillar": ([Actor(two, rightwards, 0.34), pillar], 1),
        "leaves and returns": ([Actor(one, away, 0.36), Actor(two, [(0.2, 0.6)], 0.36)], 1),
        "five mingle": (five, 5),
    }
