"""Finding the photos that show nearly the same picture: copies, bursts and neighbouring frames.

Each photo is compared with the next in order, and with its nearest neighbours by a coarse
descriptor. A comparison aligns two thumbnails, and measures how much of their detail agrees.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import Any

import cv2
import numpy as np

from divseg_engine.imaging.photo import Photo

_SIDE = 64  # pixels of a thumbnail; a large project holds one for each photo
_COLOUR_SIDE = 32
_KD_TREES: dict[str, Any] = {"algorithm": 1, "trees": 4}
_KD_SEARCH: dict[str, Any] = {"checks": 256}


# The points that are tracked from one thumbnail to the other.
_GRID = np.mgrid[6:_SIDE:10, 6:_SIDE:10].reshape(2, -1).T.astype(np.float32, order="C")


@dataclass(frozen=True)
class NearCopyParameters:
    """The tuned numbers for finding near copies.

    `benchmarks/project/near_copies.py` counts the errors that they give.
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
    # Detail can agree by chance, but then the colours do not. This is the most that aligned colours
    # may differ by, as a median in levels, where the texture has at least `clear_texture` levels.
    max_colour_error: int = 12
    clear_texture: float = 1.0
    # The same for fainter texture, such as gradients and JPEG's ringing.
    max_faint_colour_error: int = 2
    # Levels from this one up may be clipped, so they do not show how the tone was changed.
    clipped_level: int = 245
    # The camera stands still if no point moves further than this, in pixels of a thumbnail.
    max_still_motion: float = 0.5
    # An object has come or gone where a whole patch of this size changes by more than these levels.
    patch: tuple[int, int] = 4, 4
    max_patch_change: int = 30
    # The window of the Lucas-Kanade tracking that aligns two thumbnails.
    tracking_window: tuple[int, int] = 13, 13


_PARAMS = NearCopyParameters()


class Similarity(IntEnum):
    NONE = 0
    # A still camera shows the same background, with other objects or with objects elsewhere.
    SAME_BACKGROUND = 1
    # They differ by tone, a slight crop or a small motion.
    NEAR_COPY = 2
    # They differ only by compression or size.
    COPY = 3


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """A photo stretched to a small square: in grey, and at a lower resolution in colour."""

    grey: np.ndarray
    colour: np.ndarray

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Thumbnail":
        grey = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
        return cls(_square(grey, _SIDE), _square(pixels, _COLOUR_SIDE))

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


def similarity(one: Thumbnail, other: Thumbnail) -> Similarity:
    """Compare two photos as they are, and then under each candidate alignment."""
    gap = cv2.blur(one.grey.astype(np.float32) - other.grey, (2, 2))
    colour_gap = np.subtract(cv2.mean(one.colour), cv2.mean(other.colour))
    match_unaligned = (
        np.abs(gap).max() <= _PARAMS.max_difference * np.ptp(one.grey) + 1
        and np.abs(colour_gap).max() <= _PARAMS.max_colour_difference
    )
    if match_unaligned and np.median(np.abs(gap - np.median(gap))) <= _PARAMS.max_noise:
        return Similarity.COPY
    found = _aligned_similarity(one, other)
    return Similarity.COPY if match_unaligned and found else found


def _aligned_similarity(one: Thumbnail, other: Thumbnail) -> Similarity:
    first, second = _detail(one.grey), _detail(other.grey)
    texture = np.abs(one.grey - cv2.blur(one.grey.astype(np.float32), (3, 3)))
    found = Similarity.NONE
    for motion in _motions(first, second):
        detailed, agreeing = _compare(first, second, motion)
        agreement = agreeing.sum() / max(detailed.sum(), 1)
        if agreement < _PARAMS.min_agreement:
            continue
        spots_agree = (
            agreement >= _PARAMS.min_spot_agreement and _count_spots(one.grey) >= _PARAMS.min_spots
        )
        error, overlap = _colour_error(one, other, motion)
        if any(
            (spots_agree or (agreeing & (texture > strength)).mean() >= _PARAMS.min_texture)
            and np.median(error[overlap]) <= most_error
            for strength, most_error in (
                (_PARAMS.clear_texture, _PARAMS.max_colour_error),
                (_PARAMS.min_detail, _PARAMS.max_faint_colour_error),
            )
        ):
            moved = np.abs(cv2.transform(_GRID[None], motion) - _GRID).max()
            change = cv2.erode(error.max(axis=2) * overlap, np.ones(_PARAMS.patch, np.uint8)).max()
            # Once the background has matched in place, only a better fit can show a slow pan.
            if change <= _PARAMS.max_patch_change or (
                moved > _PARAMS.max_still_motion and not found
            ):
                return Similarity.NEAR_COPY
            found = Similarity.SAME_BACKGROUND
    return found


def _colour_error(
    one: Thumbnail, other: Thumbnail, motion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far the aligned colours differ once the tones match, and where they overlap."""
    first, second = (cv2.resize(x.colour.astype(np.float32), (_SIDE, _SIDE)) for x in (one, other))
    second, overlap = _warp(second, motion)
    dark, bright = sorted((first, second), key=lambda image: image[overlap].mean())
    if (fitted := overlap[..., None] & (bright < _PARAMS.clipped_level)).any():
        gain = bright[fitted].std() / (dark[fitted].std() + 1e-6)
        dark = np.clip((dark - dark[fitted].mean()) * gain + bright[fitted].mean(), 0, 255)
    return np.abs(bright - dark), overlap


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
    second, overlap = _warp(second, motion)
    first = first * overlap
    energy = np.abs(cv2.blur(first**2, _PARAMS.window) * cv2.blur(second**2, _PARAMS.window))
    correlated = cv2.blur(first * second, _PARAMS.window) > _PARAMS.min_correlation * np.sqrt(
        energy
    )
    detailed = overlap & (np.maximum(np.abs(first), np.abs(second)) > _PARAMS.min_detail)
    return detailed, detailed & correlated


def _warp(image: np.ndarray, motion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the second image in the frame of the first, and where it covers that frame."""
    flags, size = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, (_SIDE, _SIDE)
    covered = cv2.warpAffine(np.ones(size, np.float32), motion, size, flags=flags) > 0.99
    return cv2.warpAffine(image, motion, size, flags=flags), covered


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
