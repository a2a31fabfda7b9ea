"""Whether numbered photos are the frames of a film. Many a set of stills is numbered too."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from statistics import median

import cv2
import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.photo import Photo

_PLACES = 0.2, 0.5, 0.8  # in the series, where a photo is compared with the next
_GLANCE = 12, 12  # cells, so few that a moving camera changes little
_THUMBNAIL_SIDE = 48
_ALIKE = 0.6  # correlation


def is_continuous(names: Sequence[str], photo_of: Callable[[str], Photo]) -> bool:
    """Whether each photo mostly shows what the one before does. Those that cannot be read may."""
    scores = []
    for place in (int(share * (len(names) - 1)) for share in _PLACES):
        with suppress(InputError):
            pair = (photo_of(name).thumbnail(_THUMBNAIL_SIDE) for name in names[place : place + 2])
            scores.append(_likeness(*pair))
    return not scores or median(scores) > _ALIKE


def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    if one.shape != other.shape:
        return 0.0
    first, second = _glance(one), _glance(other)
    # The constant makes two blank frames alike.
    return float(1 - np.mean((first - second) ** 2) / (np.mean(first**2 + second**2) + 4))


def _glance(pixels: np.ndarray) -> np.ndarray:
    small = cv2.resize(pixels.astype(np.float32), _GLANCE, interpolation=cv2.INTER_AREA)
    return small - small.mean((0, 1))
