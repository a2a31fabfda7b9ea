"""Synthetic photos of cells, blobs, plants and surface defects.

They teach the ranking which network to trust on small, faint, thin and touching objects.
"""

from collections.abc import Callable

import cv2
import numpy as np

from divseg_engine.imaging.views import resize
from training.data.scenes import Scene

_SIDES = (256, 1000)  # pixels
_MIN_AREA = 50  # pixels
_SUPERSAMPLING = 4  # the factor by which shapes are drawn finer than the photo


def synthetic_scene(rng: np.random.Generator) -> Scene:
    """Return a photo of many objects of one type, with exact masks."""
    canvas = _Canvas(rng)
    kinds: tuple[Callable[[_Canvas], None], ...] = _blobs, _cells, _rosettes, _defects
    kinds[rng.integers(len(kinds))](canvas)
    scene = canvas.to_scene()
    return scene if scene.masks else synthetic_scene(rng)


class _Canvas:
    """An image that is being drawn, and the instance label of each pixel."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        side = np.exp(rng.uniform(*np.log(_SIDES)))
        self.shape = int(side * rng.uniform(0.7, 1)), int(side)
        self.side = side
        self.pixels = np.zeros((*self.shape, 3), np.float32)
        self.labels = np.zeros(self.shape, np.int32)

    def noise(self, grain: float, stretch: float = 1) -> np.ndarray:
        """Return (H, W, 1) smooth noise of about unit variance, with features of `grain` pixels."""
        cells = int(self.shape[0] / grain / stretch) + 2, int(self.shape[1] / grain) + 2
        values = self.rng.normal(size=cells).astype(np.float32)
        return cv2.resize(values, self.shape[::-1], interpolation=cv2.INTER_CUBIC)[..., None]

    def texture_map(self, colour: np.ndarray, roughness: float) -> np.ndarray:
        grains = np.exp(self.rng.uniform(np.log(1.5), np.log(self.side / 8), 3))
        texture = sum(self.noise(grain) for grain in grains)
        return (colour * (1 + roughness / 2 * texture)).astype(np.float32)

    def place(self) -> np.ndarray:
        return self.rng.uniform(0, 1, 2) * self.shape[::-1]

    def blob(self, centre: np.ndarray, radius: float, wobble: float, thin: float) -> np.ndarray:
        """Return the (64, 2) vertices of an ellipse with a random wavy outline."""
        rng, angles = self.rng, np.linspace(0, 2 * np.pi, 64, endpoint=False)
        waves = sum(rng.normal() / k * np.cos(k * angles + rng.uniform(0, 7)) for k in range(2, 12))
        reach = radius * np.exp(wobble * waves)
        outline = np.c_[reach * np.cos(angles) / thin**0.5, reach * np.sin(angles) * thin**0.5]
        return centre + outline @ cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 180), 1)[:, :2]

    def stem(self, start: np.ndarray, length: float, heading: float, wander: float) -> np.ndarray:
        angles = heading + np.cumsum(self.rng.normal(0, wander, 12))
        return start + np.cumsum(length / 12 * np.c_[np.cos(angles), np.sin(angles)], axis=0)

    def paint(
        self,
        shapes: list[np.ndarray],
        texture_map: np.ndarray,
        softness: float,
        label: int | None = None,
    ) -> None:
        """Fill polygons, and give them the label unless that is None. 0 is the background."""
        corners = np.vstack(shapes)
        x0, y0 = np.maximum(corners.min(0) - 3 * softness - 2, 0).astype(int)
        x1, y1 = np.minimum(corners.max(0) + 3 * softness + 2, self.shape[::-1]).astype(int)
        if x1 <= x0 or y1 <= y0:
            return
        fine = np.zeros(((y1 - y0) * _SUPERSAMPLING, (x1 - x0) * _SUPERSAMPLING), np.uint8)
        for shape in shapes:
            cv2.fillPoly(fine, [((shape - (x0, y0)) * _SUPERSAMPLING).astype(np.int32)], 255)
        alpha, at = resize(fine, (y1 - y0, x1 - x0)) / np.float32(255), np.s_[y0:y1, x0:x1]
        if label is not None:
            self.labels[at][alpha > 0.5] = label
        alpha = cv2.GaussianBlur(alpha, (0, 0), softness)[..., None]
        self.pixels[at] += alpha * (self.rng.uniform(0.8, 1.2) * texture_map[at] - self.pixels[at])

    def to_scene(self) -> Scene:
        grain = self.rng.uniform(0.01, 0.1) * self.pixels.std() * self.noise(1)
        photo = (self.pixels + grain).clip(0, 255).astype(np.uint8)
        labels = np.flatnonzero(np.bincount(self.labels.ravel())[1:] >= _MIN_AREA) + 1
        return Scene(photo, [self.labels == label for label in self.rng.permutation(labels)[:12]])


def _ribbon(path: np.ndarray, widths: np.ndarray) -> np.ndarray:
    along = np.gradient(path, axis=0)
    across = along[:, ::-1] * (1, -1) / np.hypot(*along.T)[:, None] * widths[:, None] / 2
    return np.vstack([path + across, (path - across)[::-1]])


def _colour(rng: np.random.Generator, light: float, saturation: float) -> np.ndarray:
    return light * np.exp(saturation * rng.normal(size=3))


def _blobs(canvas: _Canvas) -> None:
    """Draw bright or stained spots, some of which touch."""
    rng, saturation = canvas.rng, canvas.rng.choice([0, 0, 0.4])
    light = np.exp(rng.uniform(np.log(30), np.log(200)))
    ground = light * rng.uniform(0.05, 0.5) if rng.random() < 0.75 else min(2 * light + 40, 240)
    canvas.pixels[:] = canvas.texture_map(_colour(rng, ground, saturation / 3), 0.06)
    texture_map = canvas.texture_map(_colour(rng, light, saturation), rng.uniform(0.05, 0.25))
    radius, centre = max(5, canvas.side * rng.uniform(0.015, 0.05)), canvas.place()
    softness = rng.uniform(0.5, 1 + radius / 15)
    for label in range(1, rng.integers(12, 60)):
        turn = rng.uniform(0, 7)
        beside = centre + 1.9 * radius * np.array([np.cos(turn), np.sin(turn)])
        centre = beside if rng.random() < 0.35 else canvas.place()
        shape = canvas.blob(centre, radius * rng.uniform(0.7, 1.3), 0.1, rng.uniform(0.55, 1))
        canvas.paint([shape], texture_map, softness, label)


def _cells(canvas: _Canvas) -> None:
    """Draw cells with nuclei, among unlabelled plain cells."""
    rng, radius = canvas.rng, canvas.side * canvas.rng.uniform(0.07, 0.2)
    canvas.pixels[:] = canvas.texture_map(_colour(rng, rng.uniform(170, 230), 0.08), 0.01)
    plain, body, core = (
        canvas.texture_map(_colour(rng, rng.uniform(*lights), saturation), roughness)
        for lights, saturation, roughness in (
            ((130, 200), 0.15, 0.02),
            ((130, 190), 0.12, 0.05),
            ((50, 120), 0.35, 0.12),
        )
    )
    for _ in range(rng.integers(5, 40)):
        canvas.paint([canvas.blob(canvas.place(), 0.6 * radius, 0.06, 0.9)], plain, 1.2, 0)
    for label in range(1, int(0.7 * canvas.side / radius)):
        centre, size = canvas.place(), radius * rng.uniform(0.7, 1.2)
        canvas.paint([canvas.blob(centre, size, rng.uniform(0.05, 0.2), 0.9)], body, 1.0, label)
        lobes, share = rng.choice([1, 1, 2, 3]), rng.uniform(0.45, 0.8)
        places = centre + rng.normal(0, 0.35 * size * (1 - share), (lobes, 2)) * lobes**0.5
        cores = [canvas.blob(at, share * size / lobes**0.5, 0.15, 0.8) for at in places]
        canvas.paint(cores, core, 1.0, label)


def _rosettes(canvas: _Canvas) -> None:
    """Draw plants with broad or feathered leaves, on rough ground."""
    rng = canvas.rng
    canvas.pixels[:] = canvas.texture_map(
        _colour(rng, rng.uniform(60, 140), 0.1), rng.uniform(0.1, 0.2)
    )
    texture_map = canvas.texture_map(_colour(rng, rng.uniform(70, 140), 0.45), 0.2)
    for label in range(1, rng.integers(6, 16)):
        plant_centre, size = canvas.place(), max(25, canvas.side * rng.uniform(0.03, 0.14))
        is_feathered, leaves = rng.random() < 0.5, []
        for heading in rng.uniform(0, 2 * np.pi, rng.integers(2, 9)):
            path = canvas.stem(plant_centre, size * rng.uniform(0.5, 1.1), heading, 0.08)
            leaves.append(_ribbon(np.vstack([plant_centre, path]), np.full(13, 1.5 + size / 40)))
            for joint in path[4:] if is_feathered else ():
                leaflet = canvas.stem(
                    joint, size * rng.uniform(0.1, 0.3), heading + rng.normal(), 0.1
                )
                leaves.append(_ribbon(leaflet, np.full(12, 2 + size / 25)))
            if not is_feathered:
                blade = np.sin(np.linspace(0.1, 3.05, 9)) * size * rng.uniform(0.15, 0.45)
                leaves.append(_ribbon(path[3:], blade))
        canvas.paint(leaves, texture_map, rng.uniform(0.5, 1.2), label)


def _defects(canvas: _Canvas) -> None:
    """Draw pits, stains and cracks on a streaked surface."""
    rng = canvas.rng
    surface = canvas.texture_map(_colour(rng, rng.uniform(60, 180), rng.choice([0, 0, 0.2])), 0.12)
    canvas.pixels[:] = surface * (1 + rng.uniform(0, 0.1) * canvas.noise(rng.uniform(1, 4), 40))
    for label in range(1, rng.integers(6, 12)):
        size = np.exp(rng.uniform(np.log(4), np.log(canvas.side / 14)))
        if rng.random() < 0.35:
            path = canvas.stem(canvas.place(), 7 * size, rng.uniform(0, 7), rng.uniform(0.03, 0.3))
            shape = _ribbon(path, rng.uniform(2, 6) * rng.uniform(0.6, 1.4, 12))
        else:
            shape = canvas.blob(canvas.place(), size, rng.uniform(0.1, 0.4), rng.uniform(0.25, 1))
        shade = rng.uniform(0.3, 0.7) if rng.random() < 0.8 else rng.uniform(1.35, 1.8)
        canvas.paint([shape], shade * surface, rng.uniform(0.6, 1.8), label)
