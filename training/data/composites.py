"""Copy-paste composites, whose outlines are exact, unlike COCO's polygons."""

from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import bounding_box, crop, fit_shape, grow, region_shape
from divseg_engine.imaging.views import resize
from training.data.augment import recoloured
from training.data.pasted_object import PastedObject, blended
from training.data.scenes import Scene, completeness

# An object's colours and alpha.
_Cutout = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class CompositeParameters:
    """The tuned numbers of the composites.

    Where no reason is given, the value was chosen by trial on `coco-dev`.
    """

    # The range of a photo's pixel count.
    pixels: tuple[int, int] = (260 * 260, 440 * 440)
    # The same for a photo of many objects.
    crowd_pixels: tuple[int, int] = (520 * 520, 900 * 900)
    # The number of objects on such a photo.
    crowd_objects: int = 7
    # The range of their sizes, as shares of the photo's shorter side.
    crowd_sizes: tuple[float, float] = (0.14, 0.95)
    # Only objects with this many pixels are pasted.
    min_cutout_area: int = 4000
    # This many pixels of an object must stay visible.
    min_visible_area: int = 600
    # The share of backgrounds that have one texture, such as grass or a wall.
    plain_share: float = 0.45
    # Such a background is the most uniform of this many crops.
    plain_trials: int = 6


_PARAMS = CompositeParameters()


class Compositor:
    """Pastes objects, and objects' shapes filled with other textures, over other photos."""

    def __init__(self, scenes: list[Scene]) -> None:
        self._photos = [scene.photo for scene in scenes]
        found = [
            (cutout, completeness(mask))
            for scene in scenes
            for mask in scene.masks
            if mask.sum() >= _PARAMS.min_cutout_area
            and (cutout := _cutout(scene.photo, mask)) is not None
        ]
        self._cutouts, weights = zip(*found, strict=True)
        self._probabilities = np.divide(weights, sum(weights))

    def scene(self, rng: np.random.Generator) -> Scene:
        """Return a composite whose first mask is that of its main object."""
        shape = fit_shape((100, int(100 * rng.uniform(0.7, 1.5))), rng.uniform(*_PARAMS.pixels))
        photo = self._texture(
            shape, rng, _PARAMS.plain_trials if rng.random() < _PARAMS.plain_share else 1
        )
        masks: list[np.ndarray] = []
        full_areas = []
        neighbours = rng.choice([0, 0, 0, 1, 1, 2])
        subject = neighbours if rng.random() < 0.8 else 0
        colours, alpha = self._recoloured_cutout(rng)
        for index in range(neighbours + 1):
            # Some neighbours look just like the subject, as in a herd.
            if index and rng.random() < 0.75:
                colours, alpha = self._recoloured_cutout(rng)
            mask = self._paste(photo, colours, alpha, rng, central=index == subject)
            full_areas.append(mask.sum())
            masks = [*(below & ~mask for below in masks), mask]
        masks.insert(0, masks.pop(subject))
        if masks[0].sum() < max(_PARAMS.min_visible_area, full_areas[subject] / 2):
            return self.scene(rng)
        return Scene(
            _with_camera_artefacts(photo, rng),
            [mask for mask in masks if mask.sum() >= _PARAMS.min_visible_area],
        )

    def crowd(self, rng: np.random.Generator) -> Scene:
        """Return a larger composite with many objects, which share the cost of its features."""
        shape = fit_shape(
            (100, int(100 * rng.uniform(0.7, 1.5))), rng.uniform(*_PARAMS.crowd_pixels)
        )
        photo = self._texture(
            shape, rng, _PARAMS.plain_trials if rng.random() < _PARAMS.plain_share else 1
        )
        masks: list[np.ndarray] = []
        full_areas, (least, most) = [], np.log(_PARAMS.crowd_sizes)
        for share in sorted(np.exp(rng.uniform(least, most, _PARAMS.crowd_objects)), reverse=True):
            side = int(share * min(shape))
            y, x = (rng.integers(length - side + 1) for length in shape)
            at, mask = np.s_[y : y + side, x : x + side], np.zeros(shape, bool)
            mask[at] = self._paste(photo[at], *self._recoloured_cutout(rng), rng, central=True)
            # An object that its square cuts off has an unnatural straight edge, and is not used.
            full_areas.append(
                np.inf if mask[at].sum() > 1.002 * mask[at][1:-1, 1:-1].sum() + 6 else mask.sum()
            )
            masks = [*(below & ~mask for below in masks), mask]
        seen = zip(masks, full_areas, strict=True)
        kept = [
            mask for mask, area in seen if mask.sum() > max(_PARAMS.min_visible_area / 3, area / 2)
        ]
        return Scene(_with_camera_artefacts(photo, rng), kept) if kept else self.crowd(rng)

    def _recoloured_cutout(self, rng: np.random.Generator) -> _Cutout:
        colours, alpha = self._cutouts[rng.choice(len(self._cutouts), p=self._probabilities)]
        return recoloured(colours, rng), alpha

    def _texture(
        self, shape: tuple[int, int], rng: np.random.Generator, trials: int = 1
    ) -> np.ndarray:
        """Return a recoloured crop of a random photo: the most uniform of `trials` crops."""
        part = min((self._part(shape, rng) for _ in range(trials)), key=_unevenness)
        return recoloured(resize(part, shape), rng)

    def _part(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        photo = self._photos[rng.integers(len(self._photos))]
        fit = min(photo.shape[0] / shape[0], photo.shape[1] / shape[1]) * rng.uniform(0.3, 1)
        height, width = (max(1, int(side * fit)) for side in shape)
        y, x = rng.integers(photo.shape[0] - height + 1), rng.integers(photo.shape[1] - width + 1)
        return photo[y : y + height, x : x + width]

    def _paste(
        self,
        photo: np.ndarray,
        colours: np.ndarray,
        alpha: np.ndarray,
        rng: np.random.Generator,
        central: bool,
    ) -> np.ndarray:
        height, width = photo.shape[:2]
        limbed = rng.random() < (0.45 if central else 0.15)
        scale = min(height, width) * rng.uniform(0.45, 1.05) / max(alpha.shape)
        transform = _placement(
            alpha, photo, min(scale * (0.75 if limbed else 1), 2.0), rng, central
        )
        if rng.random() < 0.12:
            colours = self._texture((height, width), rng, _PARAMS.plain_trials)
        else:
            colours = cv2.warpAffine(
                colours, transform, (width, height), borderMode=cv2.BORDER_REPLICATE
            )
        pasted = PastedObject(colours, cv2.warpAffine(alpha, transform, (width, height)), rng)
        if pasted.visible:
            _vary(pasted, photo, limbed, rng)
        photo[:] = blended(pasted.colours, photo, pasted.alpha)
        return pasted.alpha > 127


def _vary(pasted: PastedObject, photo: np.ndarray, limbed: bool, rng: np.random.Generator) -> None:
    if limbed:
        pasted.add_limbs()
    if rng.random() < 0.25:
        pasted.repaint_part()
    if rng.random() < 0.3:
        pasted.add_gaps()
    if rng.random() < 0.15:
        pasted.roughen()
    if rng.random() < 0.35:
        pasted.camouflage(photo)
    if rng.random() < (0.7 if limbed else 0.35):
        pasted.shade()
    if rng.random() < 0.5:
        pasted.cast_shadow(photo)


def _placement(
    alpha: np.ndarray, photo: np.ndarray, scale: float, rng: np.random.Generator, central: bool
) -> np.ndarray:
    """Return a random affine transform from a cutout to the photo."""
    height, width = photo.shape[:2]
    angle = rng.normal(0, 12) if rng.random() < 0.7 else rng.uniform(0, 360)
    middle = np.array(alpha.shape[::-1]) / 2
    transform = cv2.getRotationMatrix2D(tuple(middle), angle, scale)
    place = rng.uniform(0.35, 0.65, 2) if central else rng.uniform(0.05, 0.95, 2)
    transform[:, 2] += place * (width, height) - middle
    if rng.random() < 0.5:
        transform[0] = (0, 0, width - 1) - transform[0]
    return transform


def _unevenness(photo: np.ndarray) -> float:
    """Return the ratio of the variation between the photo's blocks to its whole variation."""
    small = cv2.resize(photo, (32, 32), interpolation=cv2.INTER_NEAREST)
    means = cv2.resize(small, (4, 4), interpolation=cv2.INTER_AREA)
    return float(cv2.meanStdDev(means)[1].mean() / (cv2.meanStdDev(small)[1].mean() + 10))


def _with_camera_artefacts(photo: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add blur and JPEG compression, which hide the seams."""
    if rng.random() < 0.5:
        photo = cv2.GaussianBlur(photo, (5, 5), rng.uniform(0.4, 1.0))
    if rng.random() < 0.6:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(60, 96))]
        photo = np.asarray(cv2.imdecode(cv2.imencode(".jpg", photo, quality)[1], 1))
    return photo


def _cutout(photo: np.ndarray, mask: np.ndarray) -> _Cutout | None:
    """Return an object's colours and alpha, eroded so that they hold none of the old background."""
    box = bounding_box(mask)
    assert box is not None
    region = grow(box, 4, 4, mask.shape)
    eroded = cv2.erode(crop(mask, region).view(np.uint8) * np.uint8(255), np.ones((5, 5), np.uint8))
    if eroded.mean() < 25 or min(region_shape(region)) < 32:
        return None
    rounded = cv2.GaussianBlur(eroded.astype(np.float32), (0, 0), 1.5)
    return crop(photo, region), np.clip(3 * (rounded - 127) + 127, 0, 255).astype(np.uint8)
