"""A canvas on which synthetic photos are drawn together with their instance labels."""

import cv2
import numpy as np

from divseg_engine.imaging.views import resize
from training.data.scenes import Scene

_SIDES = (224, 800)  # pixels
_MIN_AREA = 40  # pixels
_SUPERSAMPLING = 4  # the factor by which shapes are drawn finer than the photo


class DrawnPhoto:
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
        """Return the photo as some instrument would record it, with up to 12 of its objects."""
        rng, pixels = self.rng, self.pixels
        if rng.random() < 0.25:  # Speckle, as in ultrasound and radar.
            pixels = pixels * np.exp(rng.uniform(0.1, 0.35) * self.noise(rng.uniform(1, 3), 0.6))
        if rng.random() < 0.4:  # Uneven light.
            pixels = pixels * np.exp(0.2 * self.noise(self.side / 2))
        if rng.random() < 0.25:  # Low contrast.
            pixels = pixels + rng.uniform(0.3, 0.6) * (pixels.mean((0, 1)) - pixels)
        grain = rng.uniform(0.01, 0.15) * pixels.std() * self.noise(1)
        photo = (pixels + grain).clip(0, 255).astype(np.uint8)
        labels = np.flatnonzero(np.bincount(self.labels.ravel())[1:] >= _MIN_AREA) + 1
        masks = [self.labels == label for label in rng.permutation(labels)[:12]]
        if rng.random() < 0.3:  # Some people draw their outlines just outside the edge.
            cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
            masks = [cv2.dilate(mask.view(np.uint8), cross).view(bool) for mask in masks]
        return Scene(photo, masks)


def ribbon(path: np.ndarray, widths: np.ndarray) -> np.ndarray:
    along = np.gradient(path, axis=0)
    across = along[:, ::-1] * (1, -1) / np.hypot(*along.T)[:, None] * widths[:, None] / 2
    return np.vstack([path + across, (path - across)[::-1]])


def random_colour(rng: np.random.Generator, light: float, saturation: float) -> np.ndarray:
    return light * np.exp(saturation * rng.normal(size=3))
