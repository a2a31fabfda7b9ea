"""Data augmentation: random crops, rotations and colour changes."""

import cv2
import numpy as np

from divseg_engine.core.regions import crop
from training.data.scenes import frame_around


def recoloured(photo: np.ndarray, rng: np.random.Generator, strength: float = 1) -> np.ndarray:
    """Return the photo with random hue, saturation, contrast and brightness."""
    grey = np.full((3, 3), 1 / 3)
    saturation = 0.0 if rng.random() < 0.04 else rng.uniform(0.6, 1.5)
    mix = grey + saturation * (np.eye(3) - grey) + rng.normal(0, 0.04 * strength, (3, 3))
    if rng.random() < 0.3:
        mix = mix[rng.permutation(3)]
    contrast = rng.uniform(0.65, 1.25)
    offset = np.full((3, 1), 110 * (1 - contrast) + strength * rng.uniform(-25, 25))
    return cv2.transform(photo, np.hstack([contrast * mix, offset]))


def reframed(
    photo: np.ndarray, mask: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the photo and the mask, randomly cropped, rotated and mirrored."""
    if rng.random() < 0.6:
        region = frame_around(mask, rng)
        photo, mask = crop(photo, region), crop(mask, region)
    height, width = mask.shape
    angle = rng.normal(0, 12) if rng.random() < 0.6 else 0.0
    transform = cv2.getRotationMatrix2D((width / 2, height / 2), angle, 1 + abs(angle) / 80)
    if rng.random() < 0.5:
        transform[0] = (0, 0, width - 1) - transform[0]
    turned = cv2.warpAffine(mask.view(np.uint8) * np.uint8(255), transform, (width, height)) > 127
    if turned.sum() < 0.6 * mask.sum():
        return np.ascontiguousarray(photo), np.ascontiguousarray(mask)
    photo = cv2.warpAffine(photo, transform, (width, height), borderMode=cv2.BORDER_REFLECT)
    if rng.random() < 0.12:
        return np.ascontiguousarray(np.rot90(photo)), np.ascontiguousarray(np.rot90(turned))
    return photo, turned
