"""Photos made by pasting objects over other photos, so that their outlines are exact."""

import cv2
import numpy as np

from divseg_engine.core.regions import bounding_box, crop, fit_shape, grow, region_shape
from divseg_engine.imaging.views import resize
from training.augment import recoloured
from training.figures import Figure, blended
from training.scenes import Scene, wholeness

_PIXELS = (260 * 260, 440 * 440)
_CROWD_PIXELS = (520 * 520, 900 * 900)
_CROWD, _CROWD_SHARES = 7, (0.14, 0.95)  # objects, and their squares' share of the shorter side
_CUTOUT_AREA = 4000  # pixels that an object needs to be worth pasting
_LEAST_AREA = 600  # pixels of an object that must stay in sight
_PLAIN_SHARE = 0.45  # of backgrounds that are one texture all over, such as grass or a wall
_PLAIN_TRIALS = 6

# An object's colours and alpha.
_Cutout = tuple[np.ndarray, np.ndarray]


class Compositor:
    """Pastes objects, and objects' shapes filled with other textures, over other photos."""

    def __init__(self, scenes: list[Scene]) -> None:
        self._photos = [scene.photo for scene in scenes]
        found = [
            (cutout, wholeness(mask))
            for scene in scenes
            for mask in scene.masks
            if mask.sum() >= _CUTOUT_AREA and (cutout := _cutout(scene.photo, mask)) is not None
        ]
        self._cutouts, weights = zip(*found, strict=True)
        self._odds = np.divide(weights, sum(weights))

    def scene(self, rng: np.random.Generator) -> Scene:
        """A photo whose first mask is its subject's."""
        shape = fit_shape((100, int(100 * rng.uniform(0.7, 1.5))), rng.uniform(*_PIXELS))
        photo = self._texture(shape, rng, _PLAIN_TRIALS if rng.random() < _PLAIN_SHARE else 1)
        masks: list[np.ndarray] = []
        unhidden = []
        neighbours = rng.choice([0, 0, 0, 1, 1, 2])
        subject = neighbours if rng.random() < 0.8 else 0
        colours, alpha = self._recoloured_cutout(rng)
        for index in range(neighbours + 1):
            # Some neighbours look just like the subject, as in a herd.
            if index and rng.random() < 0.75:
                colours, alpha = self._recoloured_cutout(rng)
            mask = self._paste(photo, colours, alpha, rng, central=index == subject)
            unhidden.append(mask.sum())
            masks = [*(below & ~mask for below in masks), mask]
        masks.insert(0, masks.pop(subject))
        if masks[0].sum() < max(_LEAST_AREA, unhidden[subject] / 2):
            return self.scene(rng)
        return Scene(_shot(photo, rng), [mask for mask in masks if mask.sum() >= _LEAST_AREA])

    def crowd(self, rng: np.random.Generator) -> Scene:
        """A larger photo with many objects of all sizes, so that its features serve many."""
        shape = fit_shape((100, int(100 * rng.uniform(0.7, 1.5))), rng.uniform(*_CROWD_PIXELS))
        photo = self._texture(shape, rng, _PLAIN_TRIALS if rng.random() < _PLAIN_SHARE else 1)
        masks: list[np.ndarray] = []
        unhidden, (least, most) = [], np.log(_CROWD_SHARES)
        for share in sorted(np.exp(rng.uniform(least, most, _CROWD)), reverse=True):
            side = int(share * min(shape))
            y, x = (rng.integers(length - side + 1) for length in shape)
            at, mask = np.s_[y : y + side, x : x + side], np.zeros(shape, bool)
            mask[at] = self._paste(photo[at], *self._recoloured_cutout(rng), rng, central=True)
            # What runs into the edge of its square ends in a line that no real thing has.
            unhidden.append(
                np.inf if mask[at].sum() > 1.002 * mask[at][1:-1, 1:-1].sum() + 6 else mask.sum()
            )
            masks = [*(below & ~mask for below in masks), mask]
        seen = zip(masks, unhidden, strict=True)
        kept = [mask for mask, area in seen if mask.sum() > max(_LEAST_AREA / 3, area / 2)]
        return Scene(_shot(photo, rng), kept) if kept else self.crowd(rng)

    def _recoloured_cutout(self, rng: np.random.Generator) -> _Cutout:
        colours, alpha = self._cutouts[rng.choice(len(self._cutouts), p=self._odds)]
        return recoloured(colours, rng), alpha

    def _texture(
        self, shape: tuple[int, int], rng: np.random.Generator, trials: int = 1
    ) -> np.ndarray:
        """A part of any photo: the most even of several."""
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
        transform = _placing(alpha, photo, min(scale * (0.75 if limbed else 1), 2.0), rng, central)
        if rng.random() < 0.12:
            colours = self._texture((height, width), rng, _PLAIN_TRIALS)
        else:
            colours = cv2.warpAffine(
                colours, transform, (width, height), borderMode=cv2.BORDER_REPLICATE
            )
        figure = Figure(colours, cv2.warpAffine(alpha, transform, (width, height)), rng)
        if figure.visible:
            _vary(figure, photo, limbed, rng)
        photo[:] = blended(figure.colours, photo, figure.alpha)
        return figure.alpha > 127


def _vary(figure: Figure, photo: np.ndarray, limbed: bool, rng: np.random.Generator) -> None:
    if limbed:
        figure.add_limbs()
    if rng.random() < 0.25:
        figure.repaint_part()
    if rng.random() < 0.3:
        figure.add_gaps()
    if rng.random() < 0.15:
        figure.roughen()
    if rng.random() < 0.35:
        figure.camouflage(photo)
    if rng.random() < (0.7 if limbed else 0.35):
        figure.shade()
    if rng.random() < 0.5:
        figure.cast_shadow(photo)


def _placing(
    alpha: np.ndarray, photo: np.ndarray, scale: float, rng: np.random.Generator, central: bool
) -> np.ndarray:
    """The affine transform from a cutout to its place in the photo."""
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
    """How much of a photo's variation lies between its parts rather than within them."""
    small = cv2.resize(photo, (32, 32), interpolation=cv2.INTER_NEAREST)
    means = cv2.resize(small, (4, 4), interpolation=cv2.INTER_AREA)
    return float(cv2.meanStdDev(means)[1].mean() / (cv2.meanStdDev(small)[1].mean() + 10))


def _shot(photo: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With a camera's blur and compression, which hide the seams."""
    if rng.random() < 0.5:
        photo = cv2.GaussianBlur(photo, (5, 5), rng.uniform(0.4, 1.0))
    if rng.random() < 0.6:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(60, 96))]
        photo = np.asarray(cv2.imdecode(cv2.imencode(".jpg", photo, quality)[1], 1))
    return photo


def _cutout(photo: np.ndarray, mask: np.ndarray) -> _Cutout | None:
    """Colours and alpha, pared so that none of the old background comes along."""
    box = bounding_box(mask)
    assert box is not None
    region = grow(box, 4, 4, mask.shape)
    pared = cv2.erode(crop(mask, region).view(np.uint8) * np.uint8(255), np.ones((5, 5), np.uint8))
    if pared.mean() < 25 or min(region_shape(region)) < 32:
        return None
    rounded = cv2.GaussianBlur(pared.astype(np.float32), (0, 0), 1.5)
    return crop(photo, region), np.clip(3 * (rounded - 127) + 127, 0, 255).astype(np.uint8)
