"""Finding the photos that show nearly the same picture: copies, bursts and neighbouring frames.

Each photo is compared with the next in order, and with its nearest neighbours by a coarse
descriptor. A comparison aligns two thumbnails, and measures how much of their detail agrees.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import cv2
import numpy as np

from divseg_engine.imaging.photo import Photo

_SIDE = 64  # pixels of a thumbnail; a large project holds one for each photo
_KD_TREES: dict[str, Any] = {"algorithm": 1, "trees": 4}
_KD_SEARCH: dict[str, Any] = {"checks": 256}


# The points that are tracked from one thumbnail to the other.
_GRID = np.mgrid[6:_SIDE:10, 6:_SIDE:10].reshape(2, -1).T.astype(np.float32, order="C")


@dataclass(frozen=True)
class NearCopyParameters:
    """The tuned numbers for finding near copies.

    `benchmarks/near_copies.py` counts the errors that they give.
    """

    # The descriptor is a thumbnail of this side, so coarse that a slight crop changes little.
    descriptor_side: int = 8
    # How many nearest neighbours each photo is compared with.
    neighbours: int = 6
    # Detail is a difference of Gaussians. The fine one hides compression and sensor noise.
    fine_sigma: float = 0.7
    # The coarse one removes the lighting and layout that unrelated photos of one set share.
    coarse_sigma: float = 1.6
    # The grey levels from which a pixel has detail. Rounding to 8 bits makes less.
    min_detail: float = 0.3
    # Detail agrees where its correlation in this window exceeds `min_correlation`.
    window: tuple[int, int] = 5, 5
    min_correlation: float = 0.7
    # The fraction of the overlapping detail that must agree. The rest may be a moving object.
    min_agreement: float = 0.6
    # The fraction of the thumbnail that agreeing texture must cover, because the outlines of a few
    # plain shapes can be aligned by chance.
    min_texture: float = 0.2
    # Less texture is enough for this many separate spots, such as nuclei on black, if
    # `min_spot_agreement` of the detail agrees.
    min_spots: int = 4
    min_spot_agreement: float = 0.75
    # Plainer photos must match without alignment, apart from compression. This is their largest
    # difference, as a fraction of the contrast.
    max_difference: float = 0.12
    # The median absolute deviation of that difference, in grey levels.
    max_noise: float = 0.3
    # The difference of their mean colours, in 8-bit levels.
    max_colour_difference: int = 2
    # The window of the Lucas-Kanade tracking that aligns two thumbnails.
    tracking_window: tuple[int, int] = 13, 13


_PARAMS = NearCopyParameters()


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """A photo in grey, stretched to a small square, with its mean colour."""

    grey: np.ndarray
    colour: np.ndarray

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Thumbnail":
        grey = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
        return cls(_square(grey, _SIDE), np.array(cv2.mean(pixels)))

    @classmethod
    def read(cls, photo: Photo) -> "Thumbnail":
        """Raises `InputError` if the photo cannot be decoded."""
        return cls.of(photo.thumbnail(4 * _SIDE))


def candidate_pairs(thumbnails: Sequence[Thumbnail]) -> Iterator[tuple[int, int]]:
    """Yield the indices of the pairs that are worth comparing, a few for each photo."""
    if len(thumbnails) < 2:
        return
    yield from pairwise(range(len(thumbnails)))
    descriptors = np.stack([_descriptor(each) for each in thumbnails])
    cv2.setRNGSeed(0)  # The trees are random, and a split must be repeatable.
    index = cv2.flann.Index(descriptors, _KD_TREES)
    count = min(_PARAMS.neighbours + 1, len(thumbnails))
    nearest, _ = index.knnSearch(descriptors, count, params=_KD_SEARCH)
    for one, others in enumerate(nearest.tolist()):
        yield from ((min(one, other), max(one, other)) for other in others if other != one)


def are_near_copies(one: Thumbnail, other: Thumbnail) -> bool:
    """Return whether two photos differ only by compression, size, tone, or a small crop or motion.

    Each candidate alignment is tried in turn, until enough of the detail agrees.
    """
    if _are_equal(one, other):
        return True
    first, second = _detail(one.grey), _detail(other.grey)
    textured = np.abs(one.grey - cv2.blur(one.grey.astype(np.float32), (3, 3))) > _PARAMS.min_detail
    for motion in _motions(first, second):
        detailed, agreeing = _compare(first, second, motion)
        agreement = agreeing.sum() / max(detailed.sum(), 1)
        if (
            agreement >= _PARAMS.min_agreement
            and (agreeing & textured).mean() >= _PARAMS.min_texture
        ):
            return True
        if agreement >= _PARAMS.min_spot_agreement and _count_spots(one.grey) >= _PARAMS.min_spots:
            return True
    return False


def _are_equal(one: Thumbnail, other: Thumbnail) -> bool:
    difference = cv2.blur(one.grey.astype(np.float32) - other.grey, (2, 2))
    return bool(
        np.abs(difference).max() <= _PARAMS.max_difference * np.ptp(one.grey) + 1
        and np.median(np.abs(difference - np.median(difference))) <= _PARAMS.max_noise
        and np.abs(one.colour - other.colour).max() <= _PARAMS.max_colour_difference
    )


def _count_spots(grey: np.ndarray) -> int:
    """Count the separate regions that are brighter, or darker, than what surrounds them."""
    _, bright = cv2.threshold(grey, 0, 1, cv2.THRESH_OTSU)
    return max(cv2.connectedComponents(each)[0] for each in (bright, 1 - bright)) - 1


def _motions(first: np.ndarray, second: np.ndarray) -> Iterator[np.ndarray]:
    """Yield affine maps that may take the first detail image onto the second."""
    yield np.eye(2, 3)
    source, target = _equalised(first), _equalised(second)
    pan, _ = cv2.phaseCorrelate(source.astype(np.float32), target.astype(np.float32))
    # Phase correlation finds a wide pan, but a change of scale misleads it.
    for shift in ((0, 0), pan):
        moved, found, _ = cv2.calcOpticalFlowPyrLK(
            source,
            target,
            _GRID,
            _GRID + np.array(shift, np.float32),
            winSize=_PARAMS.tracking_window,
            criteria=(cv2.TERM_CRITERIA_COUNT, 8, 0),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        if (kept := found.ravel() > 0).sum() >= 3:
            motion, _ = cv2.estimateAffine2D(
                _GRID[kept], moved[kept], ransacReprojThreshold=1, maxIters=100
            )
            if motion is not None:
                yield motion


def _compare(
    first: np.ndarray, second: np.ndarray, motion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where the aligned images overlap and have detail, and where that detail agrees."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    second = cv2.warpAffine(second, motion, first.shape, flags=flags)
    overlap = cv2.warpAffine(np.ones_like(first), motion, first.shape, flags=flags) > 0.99
    first = first * overlap
    energy = np.abs(cv2.blur(first**2, _PARAMS.window) * cv2.blur(second**2, _PARAMS.window))
    correlated = cv2.blur(first * second, _PARAMS.window) > _PARAMS.min_correlation * np.sqrt(
        energy
    )
    detailed = overlap & (np.maximum(np.abs(first), np.abs(second)) > _PARAMS.min_detail)
    return detailed, detailed & correlated


def _detail(grey: np.ndarray) -> np.ndarray:
    levels = grey.astype(np.float32)
    fine, coarse = (
        cv2.GaussianBlur(levels, (0, 0), x) for x in (_PARAMS.fine_sigma, _PARAMS.coarse_sigma)
    )
    return fine - coarse


def _equalised(detail: np.ndarray) -> np.ndarray:
    """Return bytes with the same contrast everywhere, since tracking assumes equal brightness."""
    contrast = np.sqrt(cv2.blur(detail**2, _PARAMS.tracking_window) + 1)
    return np.clip(128 + 50 * detail / contrast, 0, 255).astype(np.uint8)


def _descriptor(thumbnail: Thumbnail) -> np.ndarray:
    cells = _square(thumbnail.grey.astype(np.float32), _PARAMS.descriptor_side).ravel()
    cells -= cells.mean()
    return cells / (np.linalg.norm(cells) + 1e-6)


def _square(pixels: np.ndarray, side: int) -> np.ndarray:
    return cv2.resize(pixels, (side, side), interpolation=cv2.INTER_AREA)
