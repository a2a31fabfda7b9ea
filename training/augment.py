"""New photos from few: turned, recoloured, and composited so that the outline is exact."""

import cv2
import numpy as np

from divseg_engine.segment.views import bounding_box, crop, fit_shape, grow, region_shape, resize
from training.scenes import Scene, frame_around

_COMPOSITE_PIXELS = (300 * 300, 480 * 480)
_CUTOUT_AREA = 4000  # pixels that an object needs to be worth pasting


def recoloured(photo: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Other hues, saturation, contrast and brightness."""
    grey = np.full((3, 3), 1 / 3)
    saturation = 0.0 if rng.random() < 0.04 else rng.uniform(0.6, 1.5)
    mix = grey + saturation * (np.eye(3) - grey) + rng.normal(0, 0.04, (3, 3))
    if rng.random() < 0.4:
        mix = mix[rng.permutation(3)]
    contrast = rng.uniform(0.65, 1.25)
    offset = np.full((3, 1), 110 * (1 - contrast) + rng.uniform(-25, 25))
    return cv2.transform(photo, np.hstack([contrast * mix, offset]))


def reframed(
    photo: np.ndarray, mask: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The object in a photo that is mirrored, tilted and cropped anew."""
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


class Compositor:
    """Pastes objects, and objects' shapes filled with other textures, over other photos."""

    def __init__(self, scenes: list[Scene]) -> None:
        self._photos = [scene.photo for scene in scenes]
        self._cutouts = [
            cutout
            for scene in scenes
            for mask in scene.masks
            if mask.sum() >= _CUTOUT_AREA and (cutout := _cutout(scene.photo, mask)) is not None
        ]

    def scene(self, rng: np.random.Generator) -> Scene:
        """A photo whose first mask is its subject's."""
        shape = fit_shape((100, int(100 * rng.uniform(0.7, 1.5))), rng.uniform(*_COMPOSITE_PIXELS))
        photo = self._texture(shape, rng)
        masks: list[np.ndarray] = []
        neighbours = rng.choice([0, 0, 1, 1, 2])
        subject = neighbours if rng.random() < 0.8 else 0
        for index in range(neighbours + 1):
            mask = self._paste(photo, rng, central=index == subject)
            masks = [*(below & ~mask for below in masks), mask]
        masks.insert(0, masks.pop(subject))
        if masks[0].sum() < 600:
            return self.scene(rng)
        if rng.random() < 0.5:
            photo = cv2.GaussianBlur(photo, (5, 5), rng.uniform(0.4, 1.0))
        if rng.random() < 0.6:
            quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(60, 96))]
            photo = np.asarray(cv2.imdecode(cv2.imencode(".jpg", photo, quality)[1], 1))
        return Scene(photo, [mask for mask in masks if mask.sum() >= 600])

    def _texture(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        photo = self._photos[rng.integers(len(self._photos))]
        fit = min(photo.shape[0] / shape[0], photo.shape[1] / shape[1]) * rng.uniform(0.25, 1)
        height, width = (max(1, int(side * fit)) for side in shape)
        y, x = rng.integers(photo.shape[0] - height + 1), rng.integers(photo.shape[1] - width + 1)
        return recoloured(resize(photo[y : y + height, x : x + width], shape), rng)

    def _paste(self, photo: np.ndarray, rng: np.random.Generator, central: bool) -> np.ndarray:
        colours, alpha = self._cutouts[rng.integers(len(self._cutouts))]
        height, width = photo.shape[:2]
        scale = min(height, width) * rng.uniform(0.4, 1.05) / max(alpha.shape)
        angle = rng.normal(0, 12) if rng.random() < 0.7 else rng.uniform(0, 360)
        middle = np.array(alpha.shape[::-1]) / 2
        transform = cv2.getRotationMatrix2D(tuple(middle), angle, min(scale, 2.0))
        place = rng.uniform(0.35, 0.65, 2) if central else rng.uniform(0.05, 0.95, 2)
        transform[:, 2] += place * (width, height) - middle
        if rng.random() < 0.5:
            transform[0] = (0, 0, width - 1) - transform[0]
        alpha = cv2.warpAffine(alpha, transform, (width, height))
        if rng.random() < 0.2:
            colours = self._texture((height, width), rng)
        else:
            colours = cv2.warpAffine(
                recoloured(colours, rng), transform, (width, height), borderMode=cv2.BORDER_REFLECT
            )
        if rng.random() < 0.3:
            _add_limbs(colours, alpha, rng)
        if rng.random() < 0.4:
            _cast_shadow(photo, alpha, rng)
        share = alpha.astype(np.float32) / 255
        photo[:] = cv2.blendLinear(colours, photo, share, 1 - share)
        return alpha > 127


def _cutout(photo: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Colours and alpha, pared so that none of the old background comes along."""
    box = bounding_box(mask)
    assert box is not None
    region = grow(box, 4, 4, mask.shape)
    pared = cv2.erode(crop(mask, region).view(np.uint8) * np.uint8(255), np.ones((5, 5), np.uint8))
    if pared.mean() < 25 or min(region_shape(region)) < 32:
        return None
    rounded = cv2.GaussianBlur(pared.astype(np.float32), (0, 0), 1.5)
    return crop(photo, region), np.clip(3 * (rounded - 127) + 127, 0, 255).astype(np.uint8)


def _add_limbs(colours: np.ndarray, alpha: np.ndarray, rng: np.random.Generator) -> None:
    """Thin parts and holes, which polygons mostly leave out."""
    ys, xs = np.nonzero(alpha[::4, ::4] == 255)
    for index in rng.integers(len(ys), size=rng.integers(1, 5)) if len(ys) else ():
        start = 4 * np.array([xs[index], ys[index]])
        if rng.random() < 0.25:
            axes = tuple(int(axis) for axis in rng.integers(4, 24, 2))
            cv2.ellipse(alpha, (start.tolist(), axes, rng.uniform(0, 180)), 0, -1, cv2.LINE_AA)
            continue
        steps = rng.normal(0, 14, 2) + np.cumsum(rng.normal(0, 4, (6, 2)), axis=0)
        points = [np.vstack([start, start + np.cumsum(steps, axis=0)]).astype(np.int32)]
        limb, width = np.zeros_like(alpha), int(rng.integers(2, 12))
        cv2.polylines(limb, points, False, 255, width, cv2.LINE_AA)
        colours[(limb > 0) & (alpha < 255)] = colours[start[1], start[0]]
        np.maximum(alpha, limb, out=alpha)


def _cast_shadow(photo: np.ndarray, alpha: np.ndarray, rng: np.random.Generator) -> None:
    shift = np.array([[1, 0, rng.normal(0, 10)], [0, 1, rng.normal(6, 10)]])
    softness = int(rng.integers(3, 25))
    shadow = cv2.blur(cv2.warpAffine(alpha, shift, alpha.shape[::-1]), (softness, softness))
    light = 255 - cv2.convertScaleAbs(shadow, alpha=rng.uniform(0.2, 0.7))
    photo[:] = cv2.multiply(photo, cv2.merge([light] * 3), scale=1 / 255)
