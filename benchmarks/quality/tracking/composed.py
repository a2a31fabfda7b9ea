"""Synthetic clips of cutouts that cross, hide and leave, with exact masks on every frame."""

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
class MovingObject:
    """A cutout on a `path` of (x, y) shares of the frame, spread evenly over the clip."""

    cutout: Cutout
    path: Sequence[tuple[float, float]]
    size: float  # its longer side, as a share of the frame's height
    max_rotation: float = 8.0  # degrees either way


def compose(
    background: np.ndarray, objects: Sequence[MovingObject], count: int, shape: Shape
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the frames, and for each an (H, W) map in which object i has the value i + 1.

    Later objects are drawn in front of earlier ones.
    """
    pairs = [
        composed_frame(background, objects, index / (count - 1), shape) for index in range(count)
    ]
    return [frame for frame, _ in pairs], [numbers for _, numbers in pairs]


def composed_frame(
    background: np.ndarray, objects: Sequence[MovingObject], moment: float, shape: Shape
) -> tuple[np.ndarray, np.ndarray]:
    """Return the frame and the map at a `moment` from 0 to 1, with panning, dimming and noise."""
    height, width = shape
    wide = cv2.resize(background, (width + width // 8, height), interpolation=cv2.INTER_AREA)
    left = round(moment * (width // 8))
    frame = wide[:, left : left + width].astype(np.float32)
    numbers = np.zeros(shape, np.uint8)
    for number, item in enumerate(objects, 1):
        stops = np.linspace(0, 1, len(item.path))
        position = [np.interp(moment, stops, axis) for axis in np.transpose(item.path)]
        scale = item.size * height / max(item.cutout.mask.shape)
        planes: np.ndarray = np.dstack([item.cutout.rgb, item.cutout.mask]).astype(np.float32)
        planes = cv2.resize(planes, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        middle = np.array(planes.shape[1::-1]) / 2
        angle = item.max_rotation * np.sin(9 * moment + number)
        move = cv2.getRotationMatrix2D(middle.tolist(), angle, 1 + angle / 150)
        move[:, 2] += np.multiply(position, (width, height)) - middle
        placed = cv2.warpAffine(
            planes[..., :3], move, (width, height), None, 1, cv2.BORDER_REPLICATE
        )
        alpha = cv2.warpAffine(planes[..., 3], move, (width, height))
        frame += alpha[..., None] * (placed - frame)
        numbers[alpha > 0.5] = number
    noise = np.random.default_rng(round(moment * 1e6)).standard_normal(frame.shape, np.float32)
    return (frame * (1 - 0.1 * moment) + 2 * noise).clip(0, 255).astype(np.uint8), numbers


def scenes(
    cutouts: Sequence[Cutout], background: np.ndarray
) -> dict[str, tuple[list[MovingObject], int]]:
    """Return each scene's objects, and how many of the first are tracked. Give five cutouts."""
    one, two = cutouts[:2]
    texture = cv2.resize(background, (144, 320), interpolation=cv2.INTER_AREA)
    pillar = MovingObject(
        Cutout(texture, np.ones(texture.shape[:2], bool)), [(0.5, 0.5)], 1.2, max_rotation=0
    )
    rightwards, leftwards = [(0.14, 0.45), (0.86, 0.55)], [(0.86, 0.56), (0.14, 0.46)]
    away = [(0.6, 0.3), (1.25, 0.3), (1.25, 0.75), (0.8, 0.75), (0.5, 0.7)]
    spots = [(0.14, 0.27), (0.5, 0.25), (0.86, 0.3), (0.3, 0.74), (0.7, 0.72)]
    five = [
        MovingObject(cutout, [spot, after], 0.3)
        for cutout, spot, after in zip(cutouts, spots, [*spots[2:], *spots[:2]], strict=True)
    ]
    return {
        "two cross": ([MovingObject(one, rightwards, 0.38), MovingObject(two, leftwards, 0.42)], 2),
        "twins cross": (
            [MovingObject(one, rightwards, 0.38), MovingObject(one, leftwards, 0.38)],
            2,
        ),
        "behind a pillar": ([MovingObject(two, rightwards, 0.34), pillar], 1),
        "leaves and returns": (
            [MovingObject(one, away, 0.36), MovingObject(two, [(0.2, 0.6)], 0.36)],
            1,
        ),
        "five mingle": (five, 5),
    }
