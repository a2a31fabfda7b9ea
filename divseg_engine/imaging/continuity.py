"""Telling the frames of a video from still photos, which are often numbered too."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import median

import cv2
import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.photo import Photo


@dataclass(frozen=True)
class ContinuityParameters:
    """The tuned numbers for telling video frames from stills.

    Where no reason is given, the value was set by hand.
    """

    # Where in the series a photo is compared with the next, as fractions of its length.
    sample_positions: tuple[float, float, float] = 0.2, 0.5, 0.8
    # The longer side at which the photos are decoded.
    thumbnail_side: int = 48
    # The size at which they are compared. It is so small that camera motion changes little.
    compared_size: tuple[int, int] = 12, 12
    # The median similarity, a correlation, above which the series is a video.
    min_similarity: float = 0.6


_PARAMS = ContinuityParameters()


def is_continuous(names: Sequence[str], photo_of: Callable[[str], Photo]) -> bool:
    """Return whether neighbouring photos look alike. It is true if no sample can be read."""
    scores = []
    for index in (int(share * (len(names) - 1)) for share in _PARAMS.sample_positions):
        with suppress(InputError):
            pair = (
                photo_of(name).thumbnail(_PARAMS.thumbnail_side)
                for name in names[index : index + 2]
            )
            scores.append(_similarity(*pair))
    return not scores or median(scores) > _PARAMS.min_similarity


def _similarity(one: np.ndarray, other: np.ndarray) -> float:
    if one.shape != other.shape:
        return 0.0
    first, second = _centred_thumbnail(one), _centred_thumbnail(other)
    # The constant makes two blank frames alike.
    return float(1 - np.mean((first - second) ** 2) / (np.mean(first**2 + second**2) + 4))


def _centred_thumbnail(pixels: np.ndarray) -> np.ndarray:
    small = cv2.resize(
        pixels.astype(np.float32), _PARAMS.compared_size, interpolation=cv2.INTER_AREA
    )
    return small - small.mean((0, 1))
